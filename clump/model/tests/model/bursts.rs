//! Bursts: found, tied to their triggers, replayed, mended and dropped.

use clump_model::{Handle, Millis, Outcome, Settings, Shares, Trigger};

use crate::host::{scattered, Host};

const PROGRAM: Trigger = Trigger(0xc0ffee);

fn triggers(host: &Host) -> Vec<Trigger> {
    host.model.triggers().collect()
}

#[test]
fn a_burst_is_replayed_in_the_order_of_need_before_any_read() {
    let (mut host, pages) = (Host::default(), scattered(1, 40));
    let edition = host.model.triggers_edition();
    host.launch(PROGRAM, &pages);
    assert_eq!(triggers(&host), [PROGRAM]);
    assert_ne!(host.model.triggers_edition(), edition);

    host.start_cold();
    assert!(!host.open(Trigger(1)) && host.fetched.is_empty());
    assert!(host.open(PROGRAM));
    // One launch may have been random reads, so only its start is risked.
    assert!((1..10).contains(&host.fetched.len()) && pages.starts_with(&host.fetched));
    assert_eq!(host.read_all(&pages).misses, 0);

    host.launch(PROGRAM, &[]);
    assert_eq!(host.fetched, pages);
}

#[test]
fn a_long_burst_is_followed_to_its_end() {
    let (mut host, pages) = (Host::default(), scattered(1, 10_000));
    host.launch(PROGRAM, &pages);
    for _ in 0..3 {
        let tally = host.launch(PROGRAM, &pages);
        assert_eq!((tally.misses, tally.wasted()), (0, 0));
    }
}

#[test]
fn a_reader_that_calls_itself_random_gets_nothing_for_a_few_coincidences() {
    let (mut host, pages) = (Host::default(), scattered(1, 300));
    host.request.random = true;
    host.launch(PROGRAM, &pages);
    assert_eq!(host.launch(PROGRAM, &pages[..5]).fetched, 0);
    for _ in 0..3 {
        host.launch(PROGRAM, &pages);
    }
    assert_eq!(host.tally.misses, 0);
}

#[test]
fn few_or_slow_reads_are_no_burst() {
    let mut host = Host::default();
    host.launch(PROGRAM, &scattered(1, 5));
    host.launch(PROGRAM, &[]);
    for page in scattered(2, 100) {
        host.request.now = Millis(host.request.now.0 + 500);
        host.read(page);
    }
    assert_eq!(triggers(&host), []);
}

#[test]
fn a_burst_wins_where_the_order_changes_and_the_chain_loses() {
    let misses = |launch_prefetch| {
        let mut host = Host::with(Settings {
            launch_prefetch,
            ..Settings::default()
        });
        let mut pages = scattered(1, 300);
        for seed in 0..4 {
            fastrand::Rng::with_seed(seed).shuffle(&mut pages);
            host.launch(PROGRAM, &pages);
        }
        host.tally.misses
    };
    let (with, without) = (misses(true), misses(false));
    assert!(with < 10 && without > 100, "{with} and {without}");
}

#[test]
fn files_that_replace_those_of_a_burst_join_it() {
    let mut host = Host::default();
    for (gone, files) in [(0..0, 100..160), (100..160, 200..260)] {
        host.gone.extend(gone.map(Handle::numbered));
        for _ in 0..3 {
            host.launch(PROGRAM, &[]);
            for file in files.clone() {
                host.request.reader.last_opened = Some(Trigger(file));
                host.request.file = Handle::numbered(file);
                host.read(0);
            }
        }
    }
    assert_eq!(triggers(&host), [PROGRAM]);
    assert_eq!(host.launch(PROGRAM, &[]).fetched, 60);
}

#[test]
fn a_file_opened_in_the_middle_of_a_run_gets_its_own_burst() {
    let (start, levels) = (
        scattered(1, 40),
        [2, 3].map(|seed| (Trigger(seed), scattered(seed, 40))),
    );
    let mut host = Host::default();
    for round in 0..2 {
        for (level, pages) in &levels {
            let before = host.launch(PROGRAM, &start).misses;
            host.request.now = Millis(host.request.now.0 + 10_000);
            host.open(*level);
            let misses = host.read_all(pages).misses - before;
            assert_eq!(misses, if round == 0 { 40 } else { 0 });
        }
    }
}

#[test]
fn a_service_that_ran_once_is_not_replayed_with_every_boot() {
    const SERVICE: Trigger = Trigger(2);
    let (start, chore, end) = (scattered(1, 100), scattered(2, 1000), scattered(3, 100));
    let boot = |host: &mut Host, with_service: bool| {
        host.launch(PROGRAM, &start);
        if with_service {
            let init = host.request.reader;
            host.request.reader.task += 1000;
            host.request.reader.ancestors = [init.task, 0];
            host.open(SERVICE);
            host.read_all(&chore);
            host.request.reader = init;
        }
        host.read_all(&end)
    };
    let mut host = Host::default();
    boot(&mut host, true);
    let without = boot(&mut host, false);
    assert!(without.wasted() < 50 && without.misses < 10, "{without:?}");
    let with = boot(&mut host, true);
    assert!(with.misses < 10, "{with:?}");
}

#[test]
fn a_child_gets_a_list_of_its_own_only_if_its_parents_lacks_most_of_its_reads() {
    const CHILD: Trigger = Trigger(2 << 16);
    for (new_in_ten, lists) in [(1, 1), (9, 2)] {
        let (mut host, known, new) = (Host::default(), scattered(2, 500), scattered(3, 500));
        let pick = |at: usize| {
            if at % 10 < new_in_ten {
                new[at]
            } else {
                known[at]
            }
        };
        for pages in [known.clone(), (0..500).map(pick).collect()] {
            host.request.reader.inherited_cause = None;
            host.launch(PROGRAM, &scattered(1, 100));
            let reader = &mut host.request.reader;
            (reader.ancestors, reader.inherited_cause) = ([reader.task, 0], reader.cause);
            reader.task += 1000;
            host.open(CHILD);
            host.read_all(&pages);
        }
        assert_eq!(host.model.triggers().count(), lists, "{new_in_ten}");
    }
}

#[test]
fn pages_that_came_with_a_huge_folio_are_no_sign_of_a_warm_list() {
    let looks = |outcome: Outcome| {
        let (mut host, pages) = (Host::default(), scattered(1, 3000));
        (0..3).for_each(|_| _ = host.launch(PROGRAM, &pages));
        host.start_cold();
        host.set_off(PROGRAM);
        let look = || {
            let fetch = host.model.next_fetch(Shares::ALL)?;
            host.model.fetched(&fetch, outcome);
            Some(())
        };
        std::iter::from_fn(look).count()
    };
    let mut came_along = Outcome::default();
    came_along.came_along();
    assert!(looks(Outcome::default()) < 200);
    assert_eq!(looks(came_along), 3000);
}

#[test]
fn a_burst_takes_in_what_it_lacked_and_lets_go_of_what_is_not_needed() {
    let (mut host, old) = (Host::default(), scattered(1, 200));
    host.launch(PROGRAM, &old);
    let mut new = old.clone();
    new.splice(100..105, scattered(2, 5));
    for _ in 0..4 {
        host.launch(PROGRAM, &new);
    }
    host.launch(PROGRAM, &[]);
    host.fetched.sort_unstable();
    new.sort_unstable();
    assert_eq!(host.fetched, new);
}

#[test]
fn a_burst_that_stops_paying_is_dropped() {
    let (mut host, pages) = (Host::default(), scattered(1, 200));
    host.launch(PROGRAM, &pages);
    host.launch(PROGRAM, &pages);
    let fetched = [(); 4].map(|()| host.launch(PROGRAM, &[]).fetched);
    // The second gets only what an unproven list may risk.
    assert_eq!(fetched, [200, 81, 0, 0]);
    assert_eq!(triggers(&host), []);
}

#[test]
fn a_program_that_reads_anew_each_time_costs_little() {
    let mut host = Host::default();
    let wasted: usize = (1..=10)
        .map(|seed| host.launch(PROGRAM, &scattered(seed, 1000)).wasted())
        .sum();
    assert!(wasted < 10_000 / 20, "{wasted}");
}

#[test]
fn of_more_bursts_than_the_table_holds_the_newest_survive() {
    let (mut host, pages) = (Host::default(), scattered(1, 400));
    for program in 0..1200 {
        host.request.file = Handle::numbered(program);
        host.launch(Trigger(program), &pages);
    }
    assert_eq!(host.model.usage().bursts, 1024);
    assert_eq!(host.launch(Trigger(1199), &pages).misses, 0);
    assert!(!host.open(Trigger(0)));
}

#[test]
fn reads_that_are_new_each_time_neither_stall_a_list_nor_stay_in_it() {
    let (mut host, usual) = (Host::default(), scattered(1, 1500));
    for run in 2..10 {
        let (mut rng, new) = (fastrand::Rng::with_seed(run), scattered(run, 1500));
        let mixed = usual.iter().zip(&new);
        let pages = mixed.map(|(usual, new)| if rng.u8(..5) == 0 { *new } else { *usual });
        let pages = Vec::from_iter(pages);
        let tally = host.launch(PROGRAM, &pages);
        let unknown = pages.iter().filter(|page| new.contains(page)).count();
        if run > 4 {
            assert!(tally.misses < unknown + 100, "run {run}: {tally:?}");
            assert!(tally.wasted() < 1000, "run {run}: {tally:?}");
        }
    }
}

#[test]
fn a_list_goes_on_though_a_walker_has_fetched_its_start() {
    let (mut host, pages) = (Host::default(), scattered(1, 1000));
    for _ in 0..3 {
        host.launch(PROGRAM, &pages);
    }
    host.start_cold();
    host.read_all(&pages[..20]);
    let by_walker = host.tally.fetched;
    assert!((200..900).contains(&by_walker), "{by_walker}");
    host.open(PROGRAM);
    assert_eq!(host.tally.fetched + host.tally.misses, pages.len());
}

#[test]
fn two_launches_that_run_at_once_fetch_what_they_share_once() {
    let (mut host, pages) = (Host::default(), scattered(1, 500));
    let programs = [Trigger(1 << 16), Trigger(2 << 16)];
    for program in programs.repeat(2) {
        host.launch(program, &pages);
    }
    host.launch(programs[0], &[]);
    host.request.reader.task += 1;
    assert!((host.model).opened(programs[1], &host.request.reader, host.request.now));
    assert!(host.model.next_fetch(Shares::ALL).is_none());
    assert_eq!(host.read_all(&pages).misses, 0);
}

#[test]
fn a_list_is_no_longer_taken_for_warm_once_its_reader_uses_a_walkers_page() {
    let (mut host, pages) = (Host::default(), scattered(1, 1000));
    for _ in 0..3 {
        host.launch(PROGRAM, &pages);
    }
    host.request.now.0 += 60_000;
    host.open(PROGRAM);
    host.start_cold();
    pages[50..60].iter().for_each(|page| host.warm(*page));
    host.read_all(&pages[..20]);
    host.open(PROGRAM);
    assert!(!host.fetched.contains(&pages[999]));
    host.read(pages[20]);
    assert!(host.fetched.contains(&pages[999]));
}
