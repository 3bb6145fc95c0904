//! A year of uptime, in which every small counter wraps many times.

use clump_model::{Handle, Millis, Settings, Trigger};

use crate::host::{scattered, Host, FILE};

const PROGRAM: Trigger = Trigger(0xc0ffee);
const HOUR_MS: u32 = 3_600_000;

fn wait(host: &mut Host, millis: u32) {
    host.request.now = Millis(host.request.now.0.wrapping_add(millis));
}

/// Leaves the burst's pages cached.
fn learned(settings: Settings, pages: &[u64]) -> Host {
    let mut host = Host::with(settings);
    for _ in 0..3 {
        host.launch(PROGRAM, pages);
    }
    host
}

fn open_warm(host: &mut Host, times: u32) {
    for _ in 0..times {
        wait(host, 5000);
        assert!(host.open(PROGRAM));
    }
}

#[test]
fn no_number_of_warm_openings_wears_a_burst_down() {
    let pages = scattered(1, 200);
    for openings in 0..260 {
        let mut host = learned(Settings::default(), &pages);
        open_warm(&mut host, openings);
        host.launch(PROGRAM, &pages[..1]);
        assert_eq!(host.fetched, pages, "after {openings}");
    }
}

#[test]
fn a_daily_launch_stays_whole_for_a_year_beside_another_users_flood() {
    let settings = Settings {
        max_model_kb: 256,
        ..Settings::default()
    };
    let pages = scattered(1, 200);
    let mut host = learned(settings, &pages);
    let mut rng = fastrand::Rng::with_seed(1);
    for day in 0..366 {
        for _ in 0..24 {
            open_warm(&mut host, rng.u32(..20));
            wait(&mut host, HOUR_MS);
        }
        // It turns the rest of the model over twice, and its second pass starts walkers.
        host.request.reader.user = 1000;
        host.request.file = Handle::numbered(1000 + day);
        for part in scattered(2, 6000).chunks(100) {
            host.run(part);
            host.run(part);
        }
        (host.request.reader.user, host.request.file) = (0, FILE);

        host.launch(PROGRAM, &[]);
        let by_trigger = host.fetched.len();
        let tally = host.read_all(&pages);
        assert_eq!((by_trigger, tally.misses), (200, 0), "day {day}");
    }
}

#[test]
fn the_burst_that_gives_way_is_the_oldest_even_if_the_clock_has_wrapped_since() {
    let pages = scattered(1, 20);
    let mut host = Host::default();
    let run = |host: &mut Host, program| {
        host.request.file = Handle::numbered(program);
        host.launch(Trigger(program), &pages);
    };
    run(&mut host, 0);
    // A launch takes a minute, so the first looks the newest once 1,024 more have run.
    wait(&mut host, 0u32.wrapping_sub(1023 * 60_000));
    (1..=1024).for_each(|program| run(&mut host, program));
    let known: Vec<_> = host.model.triggers().collect();
    assert!(!known.contains(&Trigger(0)) && known.contains(&Trigger(1)));
}
