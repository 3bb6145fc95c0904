//! `sim` and `sweep` with openings, cold runs and a disk that takes time.

use std::fmt::Write;

use serde_json::Value;

use crate::{clumpctl, clumpctl_fed, Finished};

const HEADER: &str = "clump trace version 2\n";
const FILES: u64 = 60;
const TIMED: &str = "--cache 1GiB --latency 1ms";

/// A task runs a program at `second`, computes for 50 ms, and reads a page of many small files.
fn launch(second: u64, task: u32) -> String {
    let mut lines = format!("{second}.000000 {task} 0 0 0 8:1 2 exec\n");
    for file in 0..FILES {
        let (microseconds, inode) = (50_000 + file * 10, 100 + file);
        let start = format!("{second}.{microseconds:06} {task} 0 0 0 8:1 {inode}");
        writeln!(lines, "{start} open\n{start} 1 0 1 read").unwrap();
    }
    lines
}

fn one_launch() -> String {
    format!("{HEADER}{}", launch(1, 7))
}

fn sim(flags: &str, trace: &str) -> Finished {
    let call: Vec<_> = ["sim", "-"].into_iter().chain(flags.split(' ')).collect();
    clumpctl_fed(&call, trace)
}

fn column(reports: &[Value], key: &str) -> Vec<Value> {
    reports.iter().map(|report| report[key].clone()).collect()
}

#[test]
fn a_repeated_launch_is_fetched_while_its_program_computes() {
    let runs = sim(
        &format!("{TIMED} -p adaptive --repeat 3 --json"),
        &one_launch(),
    )
    .json();
    assert_eq!(column(&runs, "run"), [1, 2, 3]);
    assert_eq!(column(&runs, "launches"), [0, 1, 1]);
    assert_eq!(column(&runs, "waited_ms"), [FILES as f64, 0.0, 0.0]);
    assert_eq!(column(&runs, "wait_removed"), [0.0, 1.0, 1.0]);
    assert_eq!(column(&runs, "bytes_read"), [FILES * 4096; 3]);
}

#[test]
fn without_its_openings_a_launch_has_to_miss_first() {
    let trace = one_launch();
    let reads: Vec<_> = trace
        .lines()
        .filter(|line| !line.ends_with("open") && !line.ends_with("exec"))
        .collect();
    let flags = format!("{TIMED} -p adaptive --repeat 3 --report last --json");
    let runs = sim(&flags, &reads.join("\n")).json();
    assert_eq!(column(&runs, "run"), [3]);
    assert_eq!(runs[0]["launches"], 0);
    assert!((1.0..FILES as f64).contains(&runs[0]["waited_ms"].as_f64().unwrap()));
}

#[test]
fn drops_divide_a_trace_into_cold_runs() {
    let trace = format!(
        "{HEADER}0 drop\n{}9 drop\n9 drop\n{}20 drop\n",
        launch(1, 7),
        launch(10, 8)
    );
    let runs = sim("--cache 1GiB -p none,adaptive --report each --json", &trace).json();
    assert_eq!(column(&runs, "run"), [1, 1, 2, 2]);
    assert_eq!(column(&runs, "misses"), [FILES, FILES, FILES, 0]);
    assert_eq!(column(&runs, "requests"), [FILES; 4]);

    let total = &sim("--cache 1GiB -p adaptive --json", &trace).json()[0];
    assert_eq!(
        (&total["hit_rate"], &total["launches"]),
        (&0.5.into(), &1.into())
    );
    assert!(total.get("run").is_none() && total.get("waited_ms").is_none());

    let directory = tempfile::tempdir().unwrap();
    let call = "sweep - --cache 1GiB --chunk-sizes 1 --window-sizes 1 --json -o";
    let call: Vec<_> = call.split(' ').chain(directory.path().to_str()).collect();
    assert_eq!(
        clumpctl_fed(&call, &trace).json()[0]["recommended"]["hits"],
        FILES
    );
}

#[test]
fn the_table_has_the_waits_beside_the_bytes() {
    let flags = format!("{TIMED} --bandwidth 1GiB/s --repeat 2 --report last");
    let table = sim(&flags, &one_launch()).success();
    let words = table.split_whitespace().collect::<Vec<_>>().join(" ");
    for part in [
        "61 openings, 60 requests",
        "disk of 1 ms, queue depth 32, 1.0 GiB/s",
        "launches waited, ms wait removed bytes read",
        "1 0.0 100.0% 240.0 KiB",
    ] {
        assert!(words.contains(part), "{table}");
    }
}

#[test]
fn a_disk_without_latency_has_no_wait_to_remove() {
    let reports = sim("--latency 0 --json", &one_launch()).json();
    assert_eq!(column(&reports, "waited_ms"), [0.0; 4]);
    assert_eq!(column(&reports, "wait_removed"), vec![Value::Null; 4]);
}

#[test]
fn a_recording_of_version_1_gives_the_counts_and_keys_that_it_always_did() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/traces/recorded.txt");
    assert_eq!(
        clumpctl(&["sim", path, "-p", "readahead", "--json"])
            .success()
            .trim(),
        r#"{"policy":"readahead","pages":36,"hits":0,"misses":36,"prefetched":28,"prefetch_unused":28,"model_prefetched":0,"model_prefetch_unused":0,"model_bytes":0,"hit_rate":0.0,"reads":1.7777777777777777,"format":"clump","requests":3,"lost_events":0}"#
    );
}
