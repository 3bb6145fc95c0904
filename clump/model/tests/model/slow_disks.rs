//! Disks that are bound by their requests or by their seeks.

use clump_model::{DiskCosts, DiskMeter, Fetch, Shares, Trigger};
use fastrand::Rng;

use crate::host::Host;

const PROGRAM: Trigger = Trigger(1 << 16);
const MS: u32 = 1_000_000;
const FEW_REQUESTS: DiskCosts = DiskCosts {
    request_ns: MS,
    page_ns: 40_000,
    seek_ns: 0,
    request_pages: Some(31),
};
const ROTATING: DiskCosts = DiskCosts {
    seek_ns: 8 * MS,
    ..FEW_REQUESTS
};

/// 1,000 pages that are `spacing` apart, in random order.
fn places(spacing: u64) -> Vec<u64> {
    let mut pages = Vec::from_iter((0..1000).map(|at| at * spacing));
    Rng::with_seed(1).shuffle(&mut pages);
    pages
}

/// A host that has just opened the trigger of a list that it knows well.
fn launched(pages: &[u64], costs: DiskCosts, room: Option<u32>) -> Host {
    let mut host = Host::default();
    (0..3).for_each(|_| _ = host.launch(PROGRAM, pages));
    host.model.set_disk_costs(costs);
    host.start_cold();
    host.request.reader.room = room;
    host.set_off(PROGRAM);
    host
}

fn take(host: &mut Host, most: usize) -> Vec<Fetch> {
    let next = || {
        let fetch = host.model.next_fetch(Shares::ALL)?;
        host.fetch(&fetch);
        Some(fetch)
    };
    std::iter::from_fn(next).take(most).collect()
}

fn predicted(fetches: &[Fetch]) -> Vec<u64> {
    (fetches.iter().flat_map(Fetch::predicted).flatten()).collect()
}

#[test]
fn small_gaps_are_read_to_save_requests() {
    let mut pages = places(5);
    let fetches = take(&mut launched(&pages, FEW_REQUESTS, None), usize::MAX);
    assert!(fetches.len() < 250, "{}", fetches.len());
    assert!(fetches.iter().all(|fetch| fetch.pages <= 31));
    assert!(predicted(&fetches[..2]).contains(&pages[1]));

    let mut fetched = predicted(&fetches);
    fetched.sort_unstable();
    pages.sort_unstable();
    assert_eq!(fetched, pages);
}

#[test]
fn a_gap_that_takes_longer_than_a_request_is_left_out() {
    let fetches = take(&mut launched(&places(28), FEW_REQUESTS, None), usize::MAX);
    assert_eq!(fetches.len(), 1000);
    assert!(fetches.iter().all(|fetch| fetch.pages == 1));
}

#[test]
fn only_a_disk_that_seeks_is_swept() {
    let pages = places(100);
    let order = |costs| predicted(&take(&mut launched(&pages, costs, None), usize::MAX));
    assert_eq!(order(FEW_REQUESTS), pages);
    let swept = order(ROTATING);
    assert_eq!(swept.len(), pages.len());
    assert!(swept[1..].is_sorted());
}

#[test]
fn the_host_is_told_which_fetches_need_no_seek() {
    let groups = |page: &u64| page + (page / 10_000) * (1 << 20);
    let pages = Vec::from_iter(places(100).iter().map(groups));
    let fetches = take(&mut launched(&pages, ROTATING, None), usize::MAX);
    let seeks = fetches
        .iter()
        .filter(|fetch| !fetch.continues_sweep)
        .count();
    assert!((10..=11).contains(&seeks), "{seeks}");
    for pair in fetches.windows(2).filter(|pair| pair[1].continues_sweep) {
        assert!((100..=200).contains(&(pair[1].first.0 - pair[0].first.0)));
    }
}

#[test]
fn a_fast_disk_and_short_memory_keep_the_order_of_need() {
    let pages = places(5);
    for (costs, room) in [(DiskCosts::default(), None), (ROTATING, Some(3000))] {
        let fetches = take(&mut launched(&pages, costs, room), 500);
        assert_eq!(predicted(&fetches), pages[..500]);
        assert!(fetches.iter().all(|fetch| fetch.gaps == 0));
    }
}

#[test]
fn a_sweep_stops_when_its_reader_ends_or_goes_another_way() {
    let pages = places(100);
    let mut host = launched(&pages, ROTATING, None);
    take(&mut host, 10);
    host.observe(pages[0], 1);
    host.model.exited(host.request.reader.task);
    assert!(take(&mut host, 10).is_empty());

    let mut host = launched(&pages, ROTATING, None);
    take(&mut host, 10);
    (pages.iter().take(30)).for_each(|page| host.observe(page + (1 << 30), 1));
    assert!(take(&mut host, 10).is_empty());
}

#[test]
fn a_reader_that_overtakes_a_sweep_does_not_discredit_its_list() {
    let pages = places(100);
    let mut host = launched(&pages, ROTATING, None);
    take(&mut host, 10);
    pages[..900].iter().for_each(|page| host.observe(*page, 1));
    host.drain();
    host.read_all(&pages[900..]);

    host.start_cold();
    host.open(PROGRAM);
    assert_eq!(host.tally.fetched, pages.len());
}

/// `latency_us` is that of a read which fills a queue of `depth`, given its pages.
fn measured(depth: u32, lone_ns: u32, latency_us: impl Fn(u32) -> u32) -> DiskCosts {
    let (mut meter, mut dice) = (DiskMeter::default(), Rng::with_seed(1));
    meter.note_lone(lone_ns / 1000);
    for _ in 0..200 {
        let pages = depth * dice.u32(1..=32);
        meter.note(depth, pages, latency_us(pages));
        meter.note_stretch(pages, latency_us(pages));
    }
    meter.costs()
}

#[test]
fn the_meter_tells_requests_from_bytes_and_seeks() {
    let fast = measured(24, MS / 2, |_| 500);
    let narrow = measured(4, 4 * MS, |pages| pages * 200);
    assert_eq!((fast.gap(), narrow.gap()), (0, 0), "{fast:?} {narrow:?}");

    let shallow = measured(4, 4 * MS, |_| 4000);
    assert!((25..35).contains(&shallow.gap()), "{shallow:?}");
    assert_eq!(shallow.reach(), 0);
    assert_eq!(measured(4, 0, |_| 4000).gap(), shallow.gap());

    let rotating = measured(8, 9 * MS, |pages| 8 * 5000 + pages * 50);
    assert!((45_000..55_000).contains(&rotating.page_ns), "{rotating:?}");
    assert!((150..200).contains(&rotating.reach()), "{rotating:?}");
}

#[test]
fn seeks_between_large_files_are_not_taken_for_the_time_of_their_pages() {
    let mut meter = DiskMeter::default();
    (0..10).for_each(|_| meter.note_lone(9000));
    for turn in 0..1000 {
        // Small files lie side by side, and each large one takes a seek.
        let (pages, us) = [(30, 2000), (500, 150_000)][turn / 40 % 2];
        meter.note(24, pages, us);
        if turn % 4 == 0 {
            meter.note_stretch(if turn % 100 == 0 { 2500 } else { 400 }, 100_000);
        }
        assert!(
            turn < 200 || meter.costs().gap() >= 16,
            "{turn}: {:?}",
            meter.costs()
        );
    }
}

#[test]
fn a_sweep_is_finished_before_another_launch_gets_the_disk() {
    const OTHER: Trigger = Trigger(2 << 16);
    let (own, others) = (
        places(100),
        Vec::from_iter(places(100).iter().map(|page| page + (1 << 30))),
    );
    let mut host = Host::default();
    for _ in 0..3 {
        host.launch(PROGRAM, &own);
        host.launch(OTHER, &others);
    }
    host.model.set_disk_costs(ROTATING);
    host.start_cold();
    for trigger in [PROGRAM, OTHER] {
        host.request.reader.task += 1;
        host.set_off(trigger);
    }
    let pages = predicted(&take(&mut host, usize::MAX));
    let changes = pages
        .windows(2)
        .filter(|pair| pair[0] >> 30 != pair[1] >> 30);
    assert_eq!(pages.len(), 2000);
    assert!(changes.count() < 10);
}

#[test]
fn one_read_that_waits_for_a_token_bucket_is_no_sign_of_a_seek() {
    let mut meter = DiskMeter::default();
    meter.note_lone(17_000);
    for _ in 0..100 {
        meter.note(16, 256, 51_200);
        assert_eq!(meter.costs().gap(), 0);
    }
}

#[test]
fn long_requests_under_a_token_bucket_are_not_taken_for_dear_ones() {
    let (mut meter, mut dice) = (DiskMeter::default(), Rng::with_seed(1));
    let (mut now_us, mut tokens, mut stretch_us, mut arrived) = (0, 100, 0, 0);
    for _ in 0..5000 {
        let (pages, sent_us) = (if dice.u8(..20) == 0 { 20 } else { 16 }, now_us);
        if tokens < pages {
            (now_us, tokens) = (u32::next_multiple_of(now_us + 1, 20_000), tokens + 100);
        }
        (now_us, tokens) = (now_us + 500, tokens - pages);
        meter.note(1, pages, now_us - sent_us);
        meter.note_lone(now_us - sent_us);
        arrived += pages;
        if now_us - stretch_us >= 100_000 {
            meter.note_stretch(arrived, now_us - stretch_us);
            (stretch_us, arrived) = (now_us, 0);
        }
        assert!(now_us < 100_000 || meter.costs().gap() == 0);
    }
}
