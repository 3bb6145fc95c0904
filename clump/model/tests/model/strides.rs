//! Strides are foreseen the first time that they are read.

use clump_model::{Handle, Origin, Outcome, Settings, Shares};

use crate::host::{paper, Host, Tally};

const PAGE: u64 = 4096;

/// A request: its file, its first page and its length.
type Read = (u64, u64, u64);

fn stride(file: u64, first: u64, step: i64, count: u64) -> impl Iterator<Item = Read> {
    (0..count as i64).map(move |turn| (file, (first as i64 + turn * step) as u64, 1))
}

/// Loops within each other, as steps and counts, the outermost first.
fn nested(loops: &[(i64, u64)]) -> Vec<Read> {
    let mut reads = vec![(1, 1 << 30, 1)];
    for (step, count) in loops {
        let turns = |(file, first, _): Read| stride(file, first, *step, *count);
        reads = reads.into_iter().flat_map(turns).collect();
    }
    reads
}

fn first_run_on(mut host: Host, reads: impl IntoIterator<Item = Read>) -> Tally {
    for (file, first, pages) in reads {
        host.request.file = Handle::numbered(file);
        host.observe(first, pages);
        host.drain();
    }
    host.tally
}

fn first_run(reads: impl IntoIterator<Item = Read>) -> Tally {
    first_run_on(Host::default(), reads)
}

#[track_caller]
fn assert_foreseen(tally: Tally) {
    let needed = tally.misses + tally.used;
    assert!(
        tally.misses * 10 <= needed && tally.wasted() * 10 <= needed,
        "{tally:?}"
    );
}

#[test]
fn a_constant_stride_misses_five_times() {
    for step in [2, 7, 4096, -1, -2, -300] {
        let tally = first_run(stride(1, 1 << 30, step, 500));
        assert_eq!(tally.misses, 5, "step {step}");
        assert_foreseen(tally);
        assert!(tally.lead >= 20, "step {step}: {tally:?}");
    }
}

#[test]
fn requests_of_any_length_are_fetched_whole() {
    for (step, pages) in [(40, 16), (-16, 16), (1000, 200), (-200, 200)] {
        let reads = stride(1, 1 << 30, step, 200).map(|(file, first, _)| (file, first, pages));
        let tally = first_run(reads);
        assert_eq!(tally.misses as u64, 5 * pages, "step {step}");
        assert_foreseen(tally);
    }
}

#[test]
fn a_record_that_is_read_in_parts_is_one_request() {
    assert_foreseen(first_run(nested(&[(100, 300), (1, 3)])));
    assert_foreseen(first_run(nested(&[(-100, 300), (1, 20)])));
}

#[test]
fn a_stride_need_not_be_whole_pages() {
    for (step, bytes) in [
        (80_000, 8),
        (30_000, 5000),
        (-10_000, 10_000),
        (66_048, 512),
    ] {
        assert_foreseen(first_run((0..1000).map(|turn: i64| {
            let at = ((1 << 40) + turn * step) as u64;
            (1, at / PAGE, (at + bytes - 1) / PAGE - at / PAGE + 1)
        })));
    }
}

#[test]
fn nested_strides_are_foreseen_across_their_turns() {
    let shapes: [&[(i64, u64)]; 8] = [
        &[(1000, 400), (7, 2)],
        &[(1000, 300), (7, 3)],
        &[(1000, 200), (7, 4)],
        &[(1000, 100), (7, 8)],
        &[(-1000, 30), (7, 32)],
        &[(4, 10), (1000, 200)],
        &[(100_000, 20), (1000, 8), (5, 8)],
        &[(100_000, 10), (-1000, 12), (-3, 20)],
    ];
    for shape in shapes {
        println!("{shape:?}");
        assert_foreseen(first_run(nested(shape)));
    }
}

#[test]
fn strides_may_take_turns_in_any_order() {
    for is_regular in [true, false] {
        let mut dice = fastrand::Rng::with_seed(1);
        let mut strides = [
            stride(1, 1 << 20, 5, 400),
            stride(1, 1 << 24, 5, 400),
            stride(1, 1 << 28, -33, 400),
            stride(2, 1 << 20, 12, 400),
        ];
        assert_foreseen(first_run((0..1200).filter_map(|turn| {
            strides[if is_regular {
                turn % 4
            } else {
                dice.usize(..4)
            }]
            .next()
        })));
    }
}

#[test]
fn each_of_many_threads_has_its_own() {
    let mut host = Host::default();
    for turn in 0..200 {
        for task in 1..=64 {
            host.request.reader.task = task;
            host.read((u64::from(task) << 24) + u64::from(task * task) * 97 + turn * 9);
        }
    }
    assert_foreseen(host.tally);
    assert_eq!(host.model.usage().dropped, 0);
}

#[test]
fn cached_requests_do_not_break_a_stride() {
    let mut host = Host::default();
    (stride(1, 1000, 10, 500).skip(7).step_by(5)).for_each(|(_, page, _)| host.warm(page));
    let tally = first_run_on(host, stride(1, 1000, 10, 500));
    assert_eq!(tally.misses, 5);
}

#[test]
fn a_stride_stops_at_both_ends_of_its_file() {
    for (first, step) in [(0, 10), (990, -10)] {
        let mut host = Host::default();
        host.request.file_pages = Some(1000);
        let tally = first_run_on(host, stride(1, first, step, 100));
        assert_eq!((tally.misses, tally.wasted()), (5, 0));
    }
}

#[test]
fn short_runs_at_random_places_are_not_read_past() {
    let mut dice = fastrand::Rng::with_seed(2);
    let tally = first_run((0..100).flat_map(|_| stride(1, dice.u64(1000..1 << 30), -3, 12)));
    assert!(tally.used >= 800 && tally.wasted() <= 20, "{tally:?}");
}

#[test]
fn random_reads_are_not_taken_for_strides() {
    let mut pages: Vec<_> = (0..4000).collect();
    fastrand::Rng::with_seed(3).shuffle(&mut pages);
    let tally = first_run(pages.iter().take(2000).map(|page| (1, *page, 1)));
    assert!(tally.fetched <= 20, "{tally:?}");
}

#[test]
fn a_stream_through_a_partly_cached_file_is_no_stride() {
    const WINDOW: u64 = 32;
    for (seed, percent_cached) in [(1, 5), (2, 15), (3, 40), (4, 80)] {
        let (mut host, mut dice) = (Host::default(), fastrand::Rng::with_seed(seed));
        for page in 0..20_000 {
            if dice.u8(..100) < percent_cached {
                continue;
            }
            // Linux loses the thread where it would have marked a cached page.
            if page % WINDOW > 0 {
                host.read_ahead(page);
            }
            host.observe(page, 1);
            while let Some(fetch) = host.model.next_fetch(Shares::ALL) {
                assert_ne!(fetch.origin(), Origin::Stride, "{percent_cached}% cached");
                host.model.fetched(&fetch, Outcome::default());
            }
        }
    }
}

#[test]
fn depth_bounds_the_lead() {
    let host = Host::with(Settings {
        depth: 8,
        ..Settings::default()
    });
    assert_eq!(first_run_on(host, stride(1, 0, 10, 500)).lead, 8);
}

#[test]
fn depth_bounds_the_lead_within_a_long_request() {
    let reads = stride(1, 0, 10_000, 8).map(|(file, first, _)| (file, first, 5000));
    assert_eq!(first_run(reads).lead, 512);
}

#[test]
fn the_papers_policy_knows_no_strides() {
    let tally = first_run_on(Host::with(paper()), stride(1, 0, 10, 500));
    assert_eq!(tally.fetched, 0);
}
