//! Each policy on reads whose outcome can be worked out by hand.

use clump_model::Settings;

use super::accuracy::Examiner;
use super::readahead::Limits;
use super::{Machine, Outcome, Policy, Simulation};
use crate::trace::{Request, Via};

fn simulate(
    policy: Policy,
    cache_pages: u32,
    settings: Settings,
    requests: impl IntoIterator<Item = Request>,
) -> Outcome {
    let machine = Machine {
        cache_pages,
        limits: Limits {
            window: 32,
            request: 1024,
        },
    };
    let mut simulation = Simulation::new(policy, machine, settings);
    requests
        .into_iter()
        .for_each(|request| simulation.serve(&request));
    simulation.outcome()
}

/// Misses and prefetched pages.
fn read_ahead(requests: impl IntoIterator<Item = Request>) -> (u64, u64) {
    let outcome = simulate(Policy::Readahead, 8192, Settings::default(), requests);
    (outcome.misses, outcome.prefetched)
}

fn page(index: u64) -> Request {
    Request::new(0, index, 1)
}

/// `count` pages far apart, in an order that no readahead follows, `rounds` times over.
fn scattered(count: u64, rounds: u64) -> impl Iterator<Item = Request> {
    (0..count * rounds).map(move |step| page(1000 + step * 37 % count * 64))
}

#[test]
fn a_loop_hits_only_if_it_fits_the_cache() {
    let hits = |cache| simulate(Policy::None, cache, Settings::default(), scattered(100, 3)).hits;
    assert_eq!((hits(100), hits(99)), (200, 0));
}

#[test]
fn readahead_leaves_random_reads_alone() {
    assert_eq!(read_ahead(scattered(100, 1)), (100, 0));
}

#[test]
fn readahead_windows_grow_from_the_start_of_a_file() {
    // Windows of 4, 8 and 16 pages, each set off by the mark in the one before.
    assert_eq!(read_ahead((0..1).map(page)), (1, 3));
    assert_eq!(read_ahead((0..2).map(page)), (1, 3 + 8));
    assert_eq!(read_ahead((0..5).map(page)).0, 1);
    let (misses, prefetched) = read_ahead((0..1000).map(page));
    assert!(
        misses == 1 && (1024..=1064).contains(&prefetched),
        "{misses} {prefetched}"
    );
}

#[test]
fn a_request_misses_its_own_pages_though_readahead_brings_them() {
    assert_eq!(read_ahead([Request::new(0, 0, 8)]), (8, 8));
}

#[test]
fn readahead_finds_interleaved_readers_by_their_tracks() {
    let (misses, _) =
        read_ahead((0..500).flat_map(|step| [page(10_000 + step), page(20_000 + step)]));
    assert!((6..50).contains(&misses), "{misses} of 1000");
}

#[test]
fn readahead_reads_around_a_fault_and_stops_at_the_end_of_the_file() {
    let fault = Request {
        via: Via::Mapping,
        ..page(100)
    };
    assert_eq!(read_ahead([fault, Request { first: 84, ..fault }]), (1, 31));
    assert_eq!(
        read_ahead([Request {
            file_end: 102,
            ..fault
        }]),
        (1, 17)
    );
}

#[test]
fn paper_fetches_one_window_after_each_miss() {
    let settings = Settings {
        chunk_size: 8,
        window_size: 8,
        ..Settings::default()
    };
    let outcome = simulate(Policy::Paper, 50, settings, scattered(100, 2));
    // In the second round each miss fetches the next chunk, whose hit fetches nothing.
    assert_eq!(
        (outcome.hits, outcome.prefetched, outcome.prefetch_unused),
        (50, 400, 350)
    );
    assert_eq!(outcome.reads, (150.0 + 400.0) / 200.0);
}

#[test]
fn adaptive_learns_a_loop_that_outgrows_the_cache() {
    let outcome = simulate(
        Policy::Adaptive,
        1024,
        Settings::default(),
        scattered(5000, 5),
    );
    assert!(outcome.hit_rate > 0.7 && outcome.reads < 1.1, "{outcome:?}");
    assert!(outcome.model_bytes > 5000 * 24);
}

#[test]
fn prefetch_stops_at_the_end_of_the_file() {
    let settings = Settings {
        window_size: 64,
        ..Settings::default()
    };
    let small_files = [0, 1, 2, 3, 0].map(|file| Request {
        file_end: 2,
        ..Request::new(file, 0, 1)
    });
    assert_eq!(
        simulate(Policy::Paper, 2, settings, small_files).prefetched,
        2
    );
}

#[test]
fn accuracy_is_whole_on_a_known_loop_and_nil_on_new_ground() {
    let wrong_steps = |requests: &mut dyn Iterator<Item = Request>| {
        let mut examiner = Examiner::new(Settings::default(), 4);
        requests.for_each(|request| examiner.observe(&request));
        let scores = examiner.scores.iter().filter(|score| score.steps == 4);
        scores
            .map(|score| score.predictions * 4 - score.steps_right)
            .collect::<Vec<_>>()
    };
    // The 25 predictions of the first round start where the chain has no row yet.
    assert_eq!(wrong_steps(&mut scattered(100, 10)), [100; 3]);
    assert_eq!(wrong_steps(&mut scattered(1001, 1)), [1000; 3]);
}
