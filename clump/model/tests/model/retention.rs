//! What has paid is kept, what no longer happens goes, and the gain past the cap falls gently.

use clump_model::{saved, Handle, HostHeap, Millis, Settings, Trigger};

use crate::host::{encode, scattered, Host, FILE};

const PROGRAM: Trigger = Trigger(0xc0ffee << 16);
const JOB: Trigger = Trigger(0xbac << 16);

fn capped(max_model_kb: u32) -> Host {
    Host::with(Settings {
        max_model_kb,
        ..Settings::default()
    })
}

fn reloaded(host: &Host) -> Host {
    let settings = *host.model.settings();
    Host::of(
        saved::decode(&encode(&host.model), HostHeap, settings)
            .unwrap()
            .1,
    )
}

/// A launch of three runs is whole after `upheaval`, in memory and in the saved file.
fn assert_survives(upheaval: impl Fn(&mut Host)) {
    let (mut host, pages) = (capped(512), scattered(1, 1000));
    for _ in 0..3 {
        host.launch(PROGRAM, &pages);
    }
    upheaval(&mut host);
    host.request.file = FILE;
    for mut host in [reloaded(&host), host] {
        let tally = host.launch(PROGRAM, &pages);
        assert_eq!((tally.misses, tally.wasted()), (0, 0));
    }
}

#[test]
fn a_launch_survives_one_off_reads() {
    assert_survives(|host| {
        host.launch(JOB, &scattered(2, 200_000));
        assert!(host.model.evictions() > 0);
    });
}

#[test]
fn a_launch_survives_a_nightly_backup_of_more_files_than_fit() {
    assert_survives(|host| {
        for _ in 0..3 {
            host.launch(JOB, &[]);
            for file in 100..30_000 {
                host.request.file = Handle::numbered(file);
                host.read(0);
            }
        }
    });
}

#[test]
fn a_saved_model_with_many_files_loads_whole() {
    for (cap, files) in [(256, 1000), (256, 1300), (256, 3000), (512, 2500)] {
        let mut host = capped(cap);
        let run = |host: &mut Host, trigger, files: std::ops::Range<u64>| {
            host.launch(trigger, &[]);
            for file in files {
                host.request.file = Handle::numbered(file);
                host.read(0);
            }
            host.tally.misses
        };
        for _ in 0..3 {
            run(&mut host, PROGRAM, 0..200);
        }
        run(&mut host, JOB, 200..files);
        let mut loaded = reloaded(&host);
        assert_eq!(loaded.model.evictions(), 0, "{cap}, {files}");
        assert_eq!(run(&mut loaded, PROGRAM, 0..200), 0, "{cap}, {files}");
    }
}

#[test]
fn a_launch_survives_the_shrinker() {
    assert_survives(|host| {
        let proven = host.model.usage().burst_bytes;
        host.launch(JOB, &scattered(2, 50_000));
        let before = host.model.usage();
        while host.model.trim_unproven() {}
        let after = host.model.usage();
        assert!(after.burst_bytes < before.burst_bytes / 4, "{after:?}");
        // The job keeps no more than its share, a sixteenth of the cap.
        assert!(after.burst_bytes <= proven + (32 << 10), "{after:?}");
        assert!(host.model.triggers().eq([PROGRAM, JOB]));
        assert!(after.clusters < before.clusters / 4, "{after:?}");
    });
}

#[test]
fn a_daily_job_is_learned_though_memory_runs_short_each_night() {
    let (mut host, pages) = (capped(512), scattered(1, 5000));
    host.launch(PROGRAM, &pages);
    while host.model.trim_unproven() {}
    assert_eq!(host.model.usage().clusters, 10, "a sixteenth of the cap");
    assert_eq!(host.launch(PROGRAM, &pages).misses, 0);
}

#[test]
fn so_is_a_service_that_has_no_trigger() {
    let (mut host, pages) = (Host::default(), scattered(1, 1000));
    host.run(&pages);
    host.run(&scattered(2, 1000));
    while host.model.trim_unproven() {}
    assert_eq!(host.run(&pages).misses, 1);
}

fn misses_in_turn(host: &mut Host, programs: std::ops::Range<u64>) -> usize {
    let run = |program: u64| host.launch(Trigger(program << 16), &scattered(program, 10_000));
    programs.map(run).map(|tally| tally.misses).sum()
}

#[test]
fn programs_that_no_longer_run_make_way_for_those_that_do() {
    let mut host = capped(512);
    for _ in 0..3 {
        misses_in_turn(&mut host, 1..17);
    }
    let misses = [(); 5].map(|()| misses_in_turn(&mut host, 20..24));
    assert!(
        misses[3..].iter().all(|misses| *misses < 2000),
        "{misses:?}"
    );
    assert!(host.model.burst_overflows() > 0);
}

#[test]
fn programs_that_take_turns_share_a_cap_of_half_their_need() {
    let mut host = capped(512);
    let misses = [(); 8].map(|()| misses_in_turn(&mut host, 1..21));
    assert!(
        misses[4..].iter().all(|misses| *misses < 120_000),
        "{misses:?}"
    );
}

#[test]
fn a_replay_goes_on_when_the_chain_loses_what_it_has_fetched() {
    let (mut host, pages) = (capped(512), scattered(1, 20_000));
    for _ in 0..2 {
        host.launch(PROGRAM, &pages);
    }
    host.launch(PROGRAM, &[]);
    let own = host.request.reader;
    (host.request.reader.task, host.request.reader.cause) = (1000, None);
    host.read_all(&scattered(2, 20_000));
    (host.request.reader, host.tally.misses) = (own, 0);
    // It never comes to the first, for which the replay must not wait.
    assert_eq!(host.read_all(&pages[1..]).misses, 0);
}

#[test]
fn a_launch_survives_boots_that_do_not_run_it() {
    assert_survives(|host| {
        for boot in 2..7 {
            *host = reloaded(host);
            host.launch(JOB, &scattered(boot, 20_000));
        }
    });
}

#[test]
fn a_list_that_runs_once_in_each_boot_still_sheds_what_it_no_longer_needs() {
    let (mut host, pages) = (Host::default(), scattered(1, 200));
    for needed in [200, 200, 100, 100] {
        host.launch(PROGRAM, &pages[..needed]);
        host.model.catch_up(Millis(host.request.now.0 + 10_000));
        host = reloaded(&host);
    }
    assert_eq!(host.launch(PROGRAM, &pages[..100]).wasted(), 0);
}

#[test]
fn a_chain_that_has_paid_survives_its_own_readers_flood() {
    let (mut host, pages) = (capped(512), scattered(1, 1000));
    host.run(&pages);
    host.run(&pages);
    host.run(&scattered(2, 100_000));
    for mut host in [reloaded(&host), host] {
        assert_eq!(host.run(&pages).misses, 1);
    }
}

#[test]
fn a_list_that_has_been_idle_for_a_month_makes_way() {
    let (mut host, old, new) = (capped(512), scattered(1, 80_000), scattered(2, 80_000));
    for _ in 0..2 {
        host.launch(PROGRAM, &old);
    }
    host.request.now = Millis(host.request.now.0 + 30 * 24 * 3_600_000);
    let misses = [(); 4].map(|()| host.launch(JOB, &new).misses);
    assert!(misses[3] < 8000, "{misses:?}");
}

#[test]
fn a_changed_launch_is_relearned_within_three_runs() {
    let (mut host, new) = (Host::default(), scattered(2, 6000));
    for _ in 0..5 {
        host.launch(PROGRAM, &scattered(1, 6000));
    }
    for _ in 0..3 {
        host.launch(PROGRAM, &new);
    }
    let tally = host.launch(PROGRAM, &new);
    assert_eq!((tally.misses, tally.wasted()), (0, 0));
}

#[test]
fn a_list_takes_about_four_bytes_for_a_scattered_page() {
    let (mut host, pages) = (capped(512), scattered(1, 80_000));
    let misses = [(); 3].map(|()| host.launch(PROGRAM, &pages).misses);
    assert_eq!(misses[1..], [0, 0]);
}

#[test]
fn a_loop_of_twice_what_fits_keeps_a_stable_part() {
    let (mut host, pages) = (capped(512), scattered(1, 200_000));
    let used = [(); 5].map(|()| host.launch(PROGRAM, &pages).used);
    assert!(used[1..].iter().all(|used| *used > 80_000), "{used:?}");
}

#[test]
fn what_a_list_holds_takes_no_cluster_off_probation() {
    let (mut host, pages) = (capped(512), scattered(1, 5000));
    for _ in 0..3 {
        host.start_cold();
        host.set_off(PROGRAM);
        pages.iter().for_each(|page| host.observe(*page, 1));
    }
    while host.model.trim_unproven() {}
    let usage = host.model.usage();
    // They fill 79, of which 10 may stay on probation. One more is left.
    assert!(usage.clusters <= 11, "{usage:?}");
}

#[test]
fn two_hundred_programs_each_keep_their_launch() {
    let mut host = Host::default();
    for round in 0..3 {
        for program in 1..=200 {
            host.request.file = Handle::numbered(program);
            let misses = host
                .launch(Trigger(program << 16), &scattered(1, 2000))
                .misses;
            assert!(round == 0 || misses == 0, "{program}: {misses}");
        }
    }
}
