//! Jobs that no single chunk tells apart, and that only the request log can foresee.

use clump_model::{Origin, Settings, Shares, Trigger};
use fastrand::Rng;

use crate::host::{scattered, Host};

/// Reads `pages` from a cold cache. Returns the misses, and the fetches that `recall` made.
fn run(host: &mut Host, pages: &[u64]) -> (usize, usize) {
    host.start_cold();
    let mut recalled = 0;
    for page in pages {
        host.observe(*page, 1);
        while let Some(fetch) = host.model.next_fetch(Shares::ALL) {
            recalled += usize::from(fetch.origin() == Origin::Recall);
            host.fetch(&fetch);
        }
    }
    (host.tally.misses, recalled)
}

/// Each of `count` jobs reads 300 of the same 1,000 pages, in an order of its own.
fn jobs(count: u64) -> Vec<Vec<u64>> {
    let job = |seed| {
        let mut pages = scattered(1, 1000);
        Rng::with_seed(seed).shuffle(&mut pages);
        pages.truncate(300);
        pages
    };
    (0..count).map(job).collect()
}

#[test]
fn jobs_that_share_their_pages_are_told_apart() {
    let (mut host, jobs) = (Host::default(), jobs(16));
    for job in jobs.iter().cycle().take(4 * jobs.len()) {
        run(&mut host, job);
    }
    let misses: usize = jobs.iter().rev().map(|job| run(&mut host, job).0).sum();
    // Rows alone miss over a third of the 4,800.
    assert!(misses < 900, "{misses}");
}

#[test]
fn a_job_is_known_though_its_reads_overtake_each_other() {
    let (mut host, mut dice) = (Host::default(), Rng::with_seed(1));
    for round in 0..6 {
        let mut pages = scattered(1, 3000);
        pages.chunks_mut(8).for_each(|few| dice.shuffle(few));
        let (misses, _) = run(&mut host, &pages);
        assert!(round < 3 || misses < 150, "{round}: {:?}", host.tally);
    }
}

#[test]
fn random_reads_of_known_pages_recall_nothing() {
    for count in [1000, 4000, 16_000] {
        let (mut host, pages, mut dice) = (Host::default(), scattered(1, count), Rng::with_seed(2));
        for _ in 0..20 {
            let reads = (0..count / 4).map(|_| *dice.choice(&pages).unwrap());
            let (misses, recalled) = run(&mut host, &Vec::from_iter(reads));
            assert!(recalled * 100 <= misses, "{count}: {recalled} of {misses}");
        }
    }
}

#[test]
fn the_request_log_keeps_to_the_cap_and_yields_to_a_lower_one() {
    let capped = |max_model_kb| Settings {
        max_model_kb,
        ..Settings::default()
    };
    let (jobs, mut dice) = (jobs(8), Rng::with_seed(3));
    let (mut host, mut pages) = (Host::default(), scattered(1, 1000));
    let mut bytes = Vec::new();
    for _ in 0..300 {
        dice.shuffle(&mut pages);
        run(&mut host, &pages);
        bytes.push(host.model.usage().model_bytes);
    }
    assert_eq!(bytes[200], bytes[299]);
    assert!((1 << 20..2 << 20).contains(&bytes[299]), "{}", bytes[299]);

    assert!(host.model.reconfigure(capped(1024)));
    while host.model.is_over_cap() {
        assert!(host.model.trim());
    }
    // The ring now has 8,192 places, and wraps several times.
    for job in jobs.iter().cycle().take(100) {
        run(&mut host, job);
    }
    let (misses, recalled) = run(&mut host, &jobs[0]);
    assert!(misses < 60 && recalled > 100, "{misses}, {recalled}");
}

#[test]
fn the_request_log_yields_to_a_list_that_does_not_fit() {
    let list_bytes_after = |rounds| {
        let mut host = Host::with(Settings {
            max_model_kb: 256,
            ..Settings::default()
        });
        let (mut pages, mut dice) = (scattered(1, 200), Rng::with_seed(3));
        for _ in 0..2 {
            host.launch(Trigger(1 << 16), &scattered(2, 80_000));
            for _ in 0..rounds {
                dice.shuffle(&mut pages);
                run(&mut host, &pages);
            }
        }
        host.launch(Trigger(1 << 16), &scattered(2, 80_000));
        (0..2).for_each(|_| _ = run(&mut host, &pages));
        host.launch(Trigger(1 << 16), &scattered(2, 80_000));
        host.model.usage().burst_bytes
    };
    // A full log takes 25 KiB.
    let (without_log, with_log) = (list_bytes_after(0), list_bytes_after(30));
    assert!(with_log + 10_000 > without_log, "{with_log}, {without_log}");
}
