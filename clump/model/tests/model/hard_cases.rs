//! What `adaptive` must get right, with the default settings unless a test says otherwise.

use clump_model::{Settings, Shares, Strategy};
use fastrand::Rng;

use crate::host::{scattered, Host, Tally};

#[test]
fn a_repeat_is_followed_at_full_depth_after_one_run() {
    for strategy in [Strategy::Greedy, Strategy::Path, Strategy::Amortized] {
        let mut host = Host::with(Settings {
            strategy,
            ..Settings::default()
        });
        let pages = scattered(1, 3000);
        assert_eq!(host.run(&pages).fetched, 0);
        let expected = Tally {
            misses: 1,
            fetched: 2999,
            used: 2999,
            lead: 512,
        };
        assert_eq!(host.run(&pages), expected, "{strategy:?}");
    }
}

#[test]
fn depth_and_the_readers_room_each_bound_the_lead() {
    for (depth, room, lead) in [(7, None, 7), (512, Some(20), 20), (512, Some(0), 0)] {
        let mut host = Host::with(Settings {
            depth,
            ..Settings::default()
        });
        host.request.reader.room = room;
        let pages = scattered(1, 500);
        host.run(&pages);
        assert_eq!(host.run(&pages).lead, lead);
    }
}

#[test]
fn good_prefetch_does_not_erase_its_own_chain() {
    let (mut host, pages) = (Host::default(), scattered(1, 500));
    host.run(&pages);
    for run in 0..30 {
        assert_eq!(host.run(&pages).misses, 1, "run {run}");
    }
}

#[test]
fn runs_that_find_some_pages_cached_do_not_unlearn_them() {
    let (mut host, pages) = (Host::default(), scattered(1, 500));
    host.run(&pages);
    for _ in 0..10 {
        host.start_cold();
        pages
            .iter()
            .skip(1)
            .step_by(3)
            .for_each(|page| host.warm(*page));
        host.read_all(&pages);
    }
    assert_eq!(host.run(&pages).misses, 1);
}

#[test]
fn a_chunk_that_many_programs_pass_through_costs_each_one_miss() {
    const HUB: u64 = 77;
    let programs = Vec::from_iter((1..=10).map(|seed| {
        let mut pages = scattered(seed, 300);
        pages.insert(150, HUB);
        pages
    }));
    let mut host = Host::default();
    for round in 0..5 {
        for pages in &programs {
            let tally = host.run(pages);
            assert!(round == 0 || tally.misses <= 2, "round {round}: {tally:?}");
            // The start of each way that the hub's row knows, and not the whole of it.
            assert!(tally.wasted() <= 3 * 33, "round {round}: {tally:?}");
        }
    }
}

#[test]
fn both_ways_of_an_even_fork_are_fetched() {
    let ways = [2, 3].map(|seed| [scattered(1, 20), scattered(seed, 20)].concat());
    let mut host = Host::default();
    for run in 0..20 {
        let tally = host.run(&ways[run % 2]);
        assert!(run < 2 || tally.misses == 1, "run {run}: {tally:?}");
    }
}

#[test]
fn a_way_that_is_never_taken_stops_being_fetched_and_comes_back_with_one_miss() {
    let [usual, rare] = [2, 3].map(|seed| [scattered(1, 20), scattered(seed, 20)].concat());
    let mut host = Host::default();
    host.run(&rare);
    for _ in 0..10 {
        host.run(&usual);
    }
    assert_eq!(host.tally.wasted(), 0);
    assert_eq!(host.run(&rare).misses, 2);
}

#[test]
fn a_new_read_between_two_known_ones_does_not_cut_the_chain() {
    let (mut host, pages) = (Host::default(), scattered(1, 1000));
    host.run(&pages);
    for seed in 2..8 {
        let news = scattered(seed, 20);
        let parts = pages.chunks(50).zip(&news);
        let detours = Vec::from_iter(parts.flat_map(|(known, new)| [known, &[*new]].concat()));
        assert_eq!(host.run(&detours).misses, 1 + news.len(), "seed {seed}");
    }
    assert_eq!(host.run(&pages).misses, 1);
}

#[test]
fn a_cycle_is_walked_once() {
    for length in [2, 3, 40] {
        let (mut host, pages) = (Host::default(), scattered(1, length));
        for _ in 0..10 {
            host.run(&pages);
            // The same task goes round again.
            host.request.reader.task -= 1;
        }
        host.start_cold();
        host.observe(pages[0], 1);
        let fetches = std::iter::from_fn(|| host.model.next_fetch(Shares::ALL));
        let fetches = fetches.take(1000).count() as u64;
        assert!(
            (length - 1..=length).contains(&fetches),
            "{fetches} for {length}"
        );
    }
}

#[test]
fn a_reader_that_outruns_the_host_leaves_no_backlog() {
    let (mut host, pages) = (Host::default(), scattered(1, 300));
    host.run(&pages);
    host.start_cold();
    pages[..290].iter().for_each(|page| host.observe(*page, 1));
    let fetches = std::iter::from_fn(|| host.model.next_fetch(Shares::ALL));
    let fetched = Vec::from_iter(fetches.map(|fetch| fetch.first.0));
    assert!(!fetched.is_empty() && pages[290..].starts_with(&fetched));
    assert_eq!(host.model.usage().dropped, 0);
}

#[test]
fn a_reader_that_keeps_overtaking_its_walkers_leaves_only_the_last() {
    let (mut host, pages) = (Host::default(), scattered(1, 3000));
    host.run(&pages);
    host.start_cold();
    for part in pages[..2000].chunks(10) {
        part.iter().for_each(|page| host.observe(*page, 1));
        assert_eq!(host.model.accounts_with_work().count(), 1);
        let fetch = host.model.next_fetch(Shares::ALL).unwrap();
        host.fetch(&fetch);
    }
}

#[test]
fn a_reader_that_has_overtaken_its_walker_does_not_start_from_scratch() {
    let (mut host, pages) = (Host::default(), scattered(1, 3000));
    host.run(&pages);
    host.start_cold();
    pages[..48].iter().for_each(|page| host.observe(*page, 1));
    host.drain();
    assert!(host.fetched.len() > 50 && pages[48..].starts_with(&host.fetched));
}

#[test]
fn reads_that_never_repeat_cost_nothing() {
    let mut host = Host::default();
    for seed in 1..5 {
        assert_eq!(host.run(&scattered(seed, 5000)).fetched, 0);
    }
}

#[test]
fn rows_that_are_noise_cost_less_than_a_twentieth() {
    for pages in [1, 4, 16] {
        let (mut host, mut rng) = (Host::default(), Rng::with_seed(pages));
        let mut wasted = 0;
        for _ in 0..10 {
            host.start_cold();
            for _ in 0..4000 / pages {
                host.observe(rng.u64(..32_768), pages);
                host.drain();
            }
            wasted += host.tally.wasted();
        }
        assert!(wasted < 40_000 / 20, "{wasted} in reads of {pages}");
    }
}

#[test]
fn a_changed_pattern_is_relearned_within_three_runs() {
    let (mut host, mut pages) = (Host::default(), scattered(1, 1000));
    for _ in 0..20 {
        host.run(&pages);
    }
    Rng::with_seed(9).shuffle(&mut pages);
    for _ in 0..3 {
        host.run(&pages);
    }
    let tally = host.run(&pages);
    assert!(tally.misses <= 10, "{tally:?}");
}

#[test]
fn interleaved_tasks_both_learn() {
    let (mut host, mut rng) = (Host::default(), Rng::with_seed(1));
    for expected_misses in [1000, 2] {
        host.start_cold();
        let first_task = host.request.reader.task + 10;
        let mut left = [scattered(1, 500), scattered(2, 500)];
        while left.iter().any(|pages| !pages.is_empty()) {
            let task = rng.usize(..2);
            host.request.reader.task = first_task + task as u32;
            left[task].pop().inspect(|page| host.read(*page));
        }
        assert_eq!(host.tally.misses, expected_misses);
    }
}

#[test]
fn a_new_task_continues_from_its_parent() {
    let (mut host, pages) = (Host::default(), scattered(1, 100));
    for expected_misses in [100, 1] {
        host.start_cold();
        host.request.reader.ancestors = [host.request.reader.task, 0];
        for part in pages.chunks(10) {
            host.request.reader.task += 1;
            host.read_all(part);
        }
        assert_eq!(host.tally.misses, expected_misses);
    }
}

#[test]
fn sequential_ground_without_rows_is_guessed_unless_the_reader_calls_itself_random() {
    let stretches = scattered(1, 300)
        .into_iter()
        .flat_map(|first| first..first + 20);
    let pages = Vec::from_iter(stretches);
    let tally = Host::default().run(&pages);
    assert!(
        tally.misses < pages.len() / 5 && tally.wasted() < tally.used,
        "{tally:?}"
    );

    let mut host = Host::default();
    host.request.random = true;
    assert_eq!(host.run(&pages).fetched, 0);
}

#[test]
fn known_places_are_fetched_when_they_are_read_in_a_new_order() {
    let (mut host, mut rng) = (Host::default(), Rng::with_seed(1));
    let mut places = scattered(1, 300);
    let mut tally = Tally::default();
    for _ in 0..4 {
        rng.shuffle(&mut places);
        let pages = places.iter().flat_map(|first| {
            let mut offsets = [0, 2, 4, 6, 8, 10];
            rng.shuffle(&mut offsets);
            offsets.map(|offset| first + offset)
        });
        tally = host.run(&Vec::from_iter(pages));
        // The pages between them were never read.
        assert!(host.fetched.iter().all(|page| page % 2 == 0));
    }
    assert!(tally.misses < 1800 / 4, "{tally:?}");
}

#[test]
fn nothing_is_learned_or_fetched_when_it_is_off() {
    let mut host = Host::with(Settings {
        enabled: false,
        ..Settings::default()
    });
    let pages = scattered(1, 100);
    host.run(&pages);
    assert_eq!(
        (host.run(&pages).fetched, host.model.usage().model_bytes),
        (0, 0)
    );
}

#[test]
fn a_walker_does_not_look_again_at_what_its_task_has_just_had_fetched() {
    let pages = scattered(1, 200);
    let looks_after = |host: &mut Host, page| {
        host.observe(page, 1);
        let fetches = std::iter::from_fn(|| {
            let fetch = host.model.next_fetch(Shares::ALL)?;
            host.fetch(&fetch);
            Some(())
        });
        fetches.count()
    };
    for (next_task, expected) in [(0, 1..5), (1, 20..200)] {
        let mut host = Host::default();
        for _ in 0..8 {
            host.run(&pages);
        }
        host.start_cold();
        assert!(looks_after(&mut host, pages[2]) > 20);
        host.request.reader.task += next_task;
        let looks = looks_after(&mut host, pages[0]);
        assert!(expected.contains(&looks), "{looks}");

        // A miss shows that the cache was dropped, even with no pause.
        pages.iter().for_each(|page| host.evict(*page));
        let before = host.tally.misses;
        assert!(host.read_all(&pages).misses <= before + 3);
    }
}
