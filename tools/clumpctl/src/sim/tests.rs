//! Each policy on reads whose outcome can be worked out by hand.

use std::time::Duration;

use clump_model::Settings;

use super::accuracy::Examiner;
use super::disk::DiskSpec;
use super::readahead::Limits;
use super::{Machine, Outcome, Policy, Simulation};
use crate::trace::{Event, Opening, Request, Via};

const LIMITS: Limits = Limits {
    window: 32,
    request: 1024,
};
const MS: Duration = Duration::from_millis(1);

fn simulate(
    policy: Policy,
    cache_pages: u32,
    settings: Settings,
    requests: impl IntoIterator<Item = Request>,
) -> Outcome {
    let machine = Machine {
        cache_pages,
        limits: LIMITS,
        disk: None,
    };
    let mut simulation = Simulation::new(policy, machine, settings);
    requests
        .into_iter()
        .for_each(|request| simulation.handle(&Event::Read(request)));
    simulation.outcome()
}

fn disk(latency: Duration, queue_depth: u32) -> Option<DiskSpec> {
    Some(DiskSpec {
        latency,
        queue_depth,
        bytes_per_second: None,
    })
}

/// The last cold run of `events`, with a cache that is never short.
fn last_run(policy: Policy, disk: Option<DiskSpec>, events: &[Event]) -> Outcome {
    let machine = Machine {
        cache_pages: 1 << 18,
        limits: LIMITS,
        disk,
    };
    let mut simulation = Simulation::new(policy, machine, Settings::default());
    events.iter().for_each(|event| simulation.handle(event));
    simulation.runs().pop().unwrap()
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

#[test]
fn a_reader_waits_for_each_miss_and_for_no_hit() {
    let events: Vec<_> = scattered(100, 2).map(Event::Read).collect();
    assert_eq!(
        last_run(Policy::None, disk(MS, 32), &events).waited,
        100 * MS
    );
}

#[test]
fn a_reader_waits_for_the_rest_of_a_page_in_flight() {
    // Page 1 has the mark that starts the window with page 4.
    let waited = |pause| {
        let [first, marked, ahead] = [0, 1, 4].map(|index| Event::Read(page(index)));
        let events = [first, marked, Event::Pause(pause), ahead];
        let outcome = last_run(Policy::Readahead, disk(MS, 32), &events);
        assert_eq!(outcome.misses, 1);
        outcome.waited
    };
    assert_eq!(
        [Duration::ZERO, MS / 4, 2 * MS].map(waited),
        [2 * MS, MS * 7 / 4, MS]
    );
}

const PROGRAM: u32 = 1000;

fn open(task: u32, file: u32, is_program: bool) -> Event {
    Event::Open(Opening {
        task,
        ancestors: [0; 2],
        file,
        is_program,
    })
}

/// One page of each of 60 files.
fn burst(task: u32, parent: u32) -> Vec<Event> {
    let read = |file| Request {
        task,
        ancestors: [parent, 0],
        file_end: 1,
        ..Request::new(file, 0, 1)
    };
    (0..60).map(read).map(Event::Read).collect()
}

fn twice(first: Vec<Event>, second: Vec<Event>) -> Vec<Event> {
    [
        first,
        vec![Event::Pause(5000 * MS), Event::DropCaches],
        second,
    ]
    .concat()
}

fn launch(task: u32) -> Vec<Event> {
    [vec![open(task, PROGRAM, true)], burst(task, 0)].concat()
}

#[test]
fn a_launch_is_as_fast_as_three_quarters_of_the_queue() {
    let events = twice(launch(1), launch(2));
    let waited = |depth| last_run(Policy::Adaptive, disk(MS, depth), &events).waited;
    assert_eq!(
        [4, 8, 16].map(waited),
        [60 / 3 * MS, 60 / 6 * MS, 60 / 12 * MS]
    );
}

#[test]
fn a_disk_without_latency_is_as_no_disk() {
    let events = twice(launch(1), launch(2));
    let [with, without] =
        [disk(Duration::ZERO, 1), None].map(|disk| last_run(Policy::Adaptive, disk, &events));
    assert_eq!(
        (with.hits, with.launches, with.waited),
        (60, 1, Duration::ZERO)
    );
    assert_eq!(format!("{with:?}"), format!("{without:?}"));
}

/// Whether opening `file` replays a burst that `first_run` has taught.
fn is_trigger(file: u32, first_run: &[Event]) -> bool {
    let second_run = [vec![open(9, file, false)], burst(9, 0)].concat();
    last_run(Policy::Adaptive, None, &twice(first_run.into(), second_run)).launches == 1
}

#[test]
fn a_burst_is_tied_to_a_later_file_only_after_a_pause_or_if_that_is_run() {
    let later = PROGRAM + 1;
    for (pause, is_program, expected) in [
        (2000, false, [true, false]),
        (2001, false, [false, true]),
        (1, true, [false, true]),
    ] {
        let start = vec![
            open(1, PROGRAM, true),
            Event::Pause(pause * MS),
            open(1, later, is_program),
        ];
        let run = [start, burst(1, 0)].concat();
        assert_eq!(
            [PROGRAM, later].map(|file| is_trigger(file, &run)),
            expected,
            "{pause} ms"
        );
    }
}

#[test]
fn a_child_inherits_the_cause_of_a_busy_parent() {
    let run = |pause: u32| {
        [
            vec![open(1, PROGRAM, true), Event::Pause(pause * MS)],
            burst(2, 1),
        ]
        .concat()
    };
    assert!(is_trigger(PROGRAM, &run(1)));
    assert!(!is_trigger(PROGRAM, &run(3000)));
}

#[test]
fn a_miss_keeps_a_cause_alive_and_a_hit_does_not() {
    let run = |index| {
        let read = |index| {
            Event::Read(Request {
                task: 1,
                ..Request::new(PROGRAM, index, 1)
            })
        };
        let pause = Event::Pause(1500 * MS);
        let start = vec![
            open(1, PROGRAM, true),
            read(100),
            pause,
            read(index),
            pause,
            open(1, PROGRAM + 1, false),
        ];
        [start, burst(1, 0)].concat()
    };
    assert!(is_trigger(PROGRAM, &run(200)));
    assert!(!is_trigger(PROGRAM, &run(100)));
}
