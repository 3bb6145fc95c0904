//! One program under different arguments: the right list is replayed, or little of a wrong one.

use clump_model::{Handle, Trigger};

use crate::host::{Host, Tally};

const PROGRAM: Trigger = Trigger(0xc0ffee << 16);

/// Runs the program cold. It reads its own 100 files, and then `files`, each of 8 pages.
fn run(host: &mut Host, arguments: u16, files: impl IntoIterator<Item = u64>) -> Tally {
    host.start_cold();
    let read = |host: &mut Host, file| {
        (host.request.file, host.request.file_pages) = (Handle::numbered(file), Some(8));
        host.observe(0, 8);
        host.drain();
    };
    host.load(PROGRAM);
    (1..=3).for_each(|file| read(host, file));
    host.start(PROGRAM.with_arguments(arguments));
    (4..=100).chain(files).for_each(|file| read(host, file));
    host.model.exited(host.request.reader.task);
    host.drain();
    host.tally
}

fn files_of(arguments: u16) -> impl Iterator<Item = u64> {
    (0..200).map(move |file| u64::from(arguments) * 1000 + file)
}

#[test]
fn each_script_of_an_interpreter_gets_its_own_list_in_any_order() {
    let (mut host, mut scripts) = (Host::default(), [1, 2, 3, 4]);
    for round in 0..5 {
        fastrand::Rng::with_seed(round).shuffle(&mut scripts);
        for script in scripts {
            let tally = run(&mut host, script, files_of(script));
            assert!(tally.wasted() <= 240, "round {round}: {tally:?}");
            assert!(
                round == 0 || (tally.misses, tally.wasted()) == (0, 0),
                "{round}: {tally:?}"
            );
        }
    }
}

#[test]
fn a_tool_on_new_files_gets_only_its_own_code() {
    let mut host = Host::default();
    for arguments in 1..20 {
        let tally = run(&mut host, arguments, files_of(arguments));
        assert!(tally.wasted() <= 240, "run {arguments}: {tally:?}");
        assert!(
            arguments == 1 || tally.misses <= 1600 + 16,
            "run {arguments}: {tally:?}"
        );
    }
}

#[test]
fn a_short_run_neither_fetches_nor_spoils_a_long_one() {
    let mut host = Host::default();
    for _ in 0..3 {
        run(&mut host, 1, files_of(1));
    }
    let short = [(); 4].map(|()| run(&mut host, 2, []).wasted());
    assert!(short[0] <= 160 && short[2..] == [0, 0], "{short:?}");
    assert_eq!(run(&mut host, 1, files_of(1)).misses, 0);
}

#[test]
fn arguments_that_never_come_again_share_one_list() {
    let mut host = Host::default();
    for arguments in 1..100 {
        let tally = run(&mut host, arguments, files_of(1));
        assert!(
            arguments == 1 || tally.misses == 0,
            "run {arguments}: {tally:?}"
        );
    }
    assert_eq!(host.model.usage().bursts, 2);
}

#[test]
fn warm_runs_make_no_lists() {
    let mut host = Host::default();
    run(&mut host, 1, []);
    for arguments in (2..50).flat_map(|arguments| [arguments; 2]) {
        host.request.reader.task += 1;
        host.load(PROGRAM);
        host.start(PROGRAM.with_arguments(arguments));
    }
    assert_eq!(host.model.usage().bursts, 2);
}

#[test]
fn a_thousand_runs_on_new_files_push_out_no_other_program() {
    const OTHER: Trigger = Trigger(1);
    let (mut host, pages) = (Host::default(), crate::host::scattered(1, 100));
    for _ in 0..2 {
        host.launch(OTHER, &pages);
    }
    for arguments in 1..1200 {
        run(&mut host, arguments, files_of(arguments).take(20));
    }
    assert!(host.model.evictions() > 0);
    assert_eq!(host.launch(OTHER, &[]).fetched, 100);
}

#[test]
fn a_replay_ends_with_its_program() {
    let (mut host, pages) = (Host::default(), crate::host::scattered(1, 1000));
    for _ in 0..3 {
        host.launch(PROGRAM, &pages);
    }
    host.start_cold();
    let Host { model, request, .. } = &mut host;
    assert!(model.started_in(Default::default(), PROGRAM, &request.reader, request.now));
    assert!(model.accounts_with_work().count() > 0);
    model.exited(request.reader.task);
    host.drain();
    assert_eq!(host.tally.fetched, 0);
}
