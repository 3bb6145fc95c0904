//! Where each page that is fetched pushes out another, none is fetched too late or too early.

use clump_model::{Handle, Kind, Page, Run, Shares, Strategy, Trigger};

use crate::host::{scattered, Host};

const PROGRAM: Trigger = Trigger(0xc0ffee);
const ROOM: u32 = 40;

#[test]
fn a_walker_that_was_overtaken_fetches_nothing_behind_its_reader() {
    let (mut host, pages) = (Host::default(), scattered(1, 300));
    host.run(&pages);
    host.start_cold();
    host.request.reader.room = Some(ROOM);
    host.read_all(&pages[..10]);
    pages[10..290]
        .iter()
        .for_each(|page| host.observe(*page, 1));
    let fetches = std::iter::from_fn(|| host.model.next_fetch(Shares::ALL));
    let fetched = Vec::from_iter(fetches.map(|fetch| fetch.first.0));
    assert!(!fetched.is_empty() && pages[290..].starts_with(&fetched));
}

fn launched_in_a_corner(pages: &[u64]) -> Host {
    let mut host = Host::default();
    for _ in 0..2 {
        host.launch(PROGRAM, pages);
    }
    host.request.reader.room = Some(ROOM);
    host.launch(PROGRAM, &[]);
    host
}

#[test]
fn a_launch_and_its_walkers_share_the_room() {
    let pages = scattered(1, 1000);
    let tally = launched_in_a_corner(&pages).read_all(&pages);
    assert_eq!(tally.misses, 0);
    assert!(tally.lead <= ROOM as usize, "{tally:?}");
}

#[test]
fn a_launch_gets_no_further_ahead_when_its_pages_are_evicted() {
    let pages = scattered(1, 1000);
    let mut host = launched_in_a_corner(&pages);
    for (at, page) in pages.iter().enumerate() {
        if at % 50 == 49 {
            host.evict(*page);
        }
        host.read(*page);
        let far = pages.get(at + 1 + ROOM as usize);
        assert!(!far.is_some_and(|far| host.fetched.contains(far)), "{at}");
    }
    assert_eq!(host.tally.misses, 20);
}

#[test]
fn evicted_pages_are_brought_back_unless_room_is_short_and_the_list_is_in_doubt() {
    for (room, needed, skips) in [(ROOM, 10, false), (ROOM, 7, true), (100_000, 7, false)] {
        let (mut host, pages) = (Host::default(), scattered(1, 1000));
        let some = pages.chunks(10).flat_map(|ten| &ten[..needed]);
        for pages in [&pages, &pages, &some.copied().collect()] {
            host.launch(PROGRAM, pages);
        }
        host.start_cold();
        host.request.reader.room = Some(room);
        assert!((host.model).opened(PROGRAM, &host.request.reader, host.request.now));
        let fetch = host.model.next_fetch(Shares::ALL).unwrap();
        assert_eq!(fetch.skips_evicted, skips, "{room}, {needed}");
    }
}

#[test]
fn metadata_that_was_read_ahead_is_learned_only_where_there_is_room_for_it() {
    for (room, steps) in [(ROOM, 0), (100_000, 4)] {
        let mut host = Host::default();
        (host.request.file, host.request.reader.room) = (Handle::METADATA, Some(room));
        for page in 0..5 {
            let kind = if page == 0 {
                Kind::Miss
            } else {
                Kind::ReadAhead
            };
            let (first, pages) = (Page(page), 1);
            host.model
                .observe(&host.request, [Run { first, pages, kind }]);
        }
        assert_eq!(host.predict(0, Strategy::Greedy, 8).len(), steps);
    }
}

#[test]
fn random_reads_of_a_file_that_does_not_fit_are_not_taken_for_a_repeat() {
    for (pages, reads) in [(1, 3000), (16, 400)] {
        let (mut host, mut rng) = (Host::default(), fastrand::Rng::with_seed(1));
        (host.capacity, host.request.reader.room) = (1400, Some(175));
        host.request.fault = pages > 1;
        let runs = [(); 8].map(|()| {
            host.launch(PROGRAM, &[]);
            for _ in 0..reads {
                host.observe(rng.u64(..4096 / pages) * pages, pages);
                host.drain();
            }
            host.tally
        });
        let fetched: usize = runs.iter().map(|run| run.fetched).sum();
        let missed: usize = runs.iter().map(|run| run.misses).sum();
        assert!(fetched < missed / 25, "{fetched} beside {missed}");
    }
}

#[test]
fn slices_that_are_mapped_in_a_new_order_are_left_to_linux() {
    let (mut host, mut rng) = (Host::default(), fastrand::Rng::with_seed(1));
    (host.capacity, host.request.reader.room) = (8000, Some(1000));
    host.request.fault = true;
    let runs = [(); 3].map(|()| {
        host.start_cold();
        for slice in std::iter::repeat_with(|| rng.u64(..200)).take(500) {
            for first in (slice * 256..).step_by(16).take(8) {
                host.observe(first, 16);
                host.drain();
            }
        }
        host.tally
    });
    assert!(
        runs.iter().all(|run| run.fetched < run.misses / 10),
        "{runs:?}"
    );
}
