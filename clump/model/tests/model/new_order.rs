//! A program that comes back to the same pages, but never in the same order.

use clump_model::{Shares, Trigger};
use fastrand::Rng;

use crate::host::{scattered, Host, Tally};

const PROGRAM: Trigger = Trigger(1 << 16);
/// The fetches that a disk makes in the time of one miss.
const QUEUE: usize = 24;

fn launch(host: &mut Host, pages: &[u64]) -> Tally {
    host.start_cold();
    host.set_off(PROGRAM);
    for page in pages {
        let before = host.tally;
        host.observe(*page, 1);
        while host.tally.fetched < before.fetched + QUEUE * (host.tally.misses - before.misses) {
            let Some(fetch) = host.model.next_fetch(Shares::ALL) else {
                break;
            };
            host.fetch(&fetch);
        }
    }
    host.drain();
    host.tally
}

fn shuffled(pages: &[u64], seed: u64) -> Vec<u64> {
    let mut order = pages.to_vec();
    Rng::with_seed(seed).shuffle(&mut order);
    order
}

#[test]
fn a_set_is_fetched_as_fast_as_the_disk_allows() {
    for (count, is_advised) in [(500, true), (2000, false), (2000, true), (30_000, true)] {
        let (mut host, pages) = (Host::default(), scattered(1, count));
        host.request.random = is_advised;
        for run in 0..6 {
            let tally = launch(&mut host, &shuffled(&pages, run));
            assert!(
                run < 2 || tally.misses * 20 <= pages.len(),
                "{count}, run {run}: {tally:?}"
            );
        }
    }
}

#[test]
fn a_hot_set_is_told_from_the_cold_reads_among_it() {
    let (mut host, places) = (Host::default(), scattered(1, 200_000));
    let (hot, cold) = places.split_at(2000);
    for run in 0..8 {
        let mut dice = Rng::with_seed(run);
        let draw = |turn| {
            *dice
                .choice(if turn % 10 == 0 { cold } else { hot })
                .unwrap()
        };
        let tally = launch(&mut host, &Vec::from_iter((0..6000).map(draw)));
        // 600 cannot be foreseen, and some 1,860 can.
        assert!(
            run < 3 || (tally.misses < 850 && tally.wasted() < 350),
            "run {run}: {tally:?}"
        );
    }
}

#[test]
fn a_short_run_takes_little_of_a_large_set() {
    let (mut host, pages) = (Host::default(), scattered(1, 100_000));
    for run in 0..3 {
        launch(&mut host, &shuffled(&pages, run));
    }
    let tally = host.launch(PROGRAM, &shuffled(&pages, 3)[..20]);
    assert!((4096..10_000).contains(&tally.fetched), "{tally:?}");
}

/// A database's start, and then reads of two pages each, drawn by an exponential law.
fn restart(host: &mut Host, seed: u64) -> Tally {
    host.launch(PROGRAM, &scattered(1, 6000));
    let (before, mut dice) = (host.tally, Rng::with_seed(seed));
    for _ in 0..5000 {
        let block = (-dice.f64().ln() * 450.0) as u64;
        host.observe((block * 7919 % 8191) * 4, 2);
        host.drain();
    }
    Tally {
        misses: host.tally.misses - before.misses,
        ..host.tally
    }
}

#[test]
fn a_set_keeps_the_warm_pages_that_one_run_did_not_need() {
    let mut host = Host::default();
    let runs = Vec::from_iter((0..8).map(|seed| restart(&mut host, seed)));
    // Some 620 pages of each run were not in the one before.
    for run in &runs[2..] {
        assert!(run.misses < 450 && run.wasted() * 5 < run.used, "{runs:?}");
    }
}
