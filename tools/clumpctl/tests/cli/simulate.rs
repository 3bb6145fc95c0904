//! `sim` and `sweep`.

use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::Write;
use std::process::Command;

use crate::{clumpctl, clumpctl_fed};

/// An ARC trace of 1000 scattered pages, `rounds` times over. They are shuffled, so that no stride
/// foresees them.
fn scattered(rounds: usize) -> String {
    let mut places: Vec<u64> = (0..1000).collect();
    places.sort_by_key(|place| BuildHasherDefault::<DefaultHasher>::default().hash_one(place));
    (places.repeat(rounds).iter().enumerate())
        .map(|(step, place)| format!("{} 8 0 {step}\n", 8000 + place * 512))
        .collect()
}

#[test]
fn sim_compares_all_four_policies_on_standard_input() {
    let reports = clumpctl_fed(
        &["sim", "-", "--cache", "2MiB", "--distinct", "--json"],
        &scattered(4),
    )
    .json();
    let policies: Vec<_> = reports
        .iter()
        .map(|report| report["policy"].as_str().unwrap())
        .collect();
    assert_eq!(policies, ["none", "readahead", "paper", "adaptive"]);
    for report in &reports {
        assert_eq!(
            (&report["pages"], &report["distinct_pages"]),
            (&4000.into(), &1000.into())
        );
    }
    assert_eq!(
        [0, 1, 2].map(|policy| reports[policy]["hits"].clone()),
        [0, 0, 1500]
    );
    assert!(reports[3]["hits"].as_u64().unwrap() > 2500);
}

#[test]
fn sim_reports_accuracy_for_each_strategy_and_length() {
    let scores = clumpctl_fed(
        &["sim", "-", "--accuracy", "--steps", "6", "--json"],
        &scattered(2),
    )
    .json();
    let steps: Vec<_> = scores
        .iter()
        .step_by(3)
        .map(|score| score["steps"].clone())
        .collect();
    assert_eq!(steps, [1, 2, 4, 6]);
    assert!(scores
        .iter()
        .all(|score| (0.49..0.51).contains(&score["accuracy"].as_f64().unwrap())));
}

#[test]
fn trouble_with_a_trace_names_the_file_and_the_line() {
    clumpctl(&["sim", "no-such.trace"]).assert_fails(1, "no-such.trace: No such file");
    clumpctl_fed(&["sim", "-"], "8 8 0 0\n8 x 0 1\n").assert_fails(1, "standard input: line 2");
    let cut = clumpctl_fed(&["sim", "-"], "8 8 0 0\n8 1");
    assert!(
        cut.code == 0
            && cut
                .err
                .contains("warning: standard input: line 2 is cut short")
    );
}

#[test]
fn sweep_agrees_with_sim_and_recommends_the_best() {
    let (directory, trace) = (tempfile::tempdir().unwrap(), scattered(4));
    let call =
        "sweep - --cache 2MiB --chunk-sizes 8,1 --cluster-sizes 16,64 --window-sizes 1,8 --json -o";
    let call: Vec<_> = call.split(' ').chain(directory.path().to_str()).collect();
    let advice = &clumpctl_fed(&call, &trace).json()[0];
    assert_eq!(advice["recommended"]["policy"], "adaptive");
    assert!(advice["commands"]
        .to_string()
        .contains("echo 1 > /sys/kernel/clump/window_size"));

    let call =
        "sim - --cache 2MiB -p paper --chunk-size 8 --cluster-size 16 --window-size 8 --json";
    let alone = &clumpctl_fed(&call.split(' ').collect::<Vec<_>>(), &trace).json()[0];
    let read = |name| fs::read_to_string(directory.path().join(name)).unwrap();
    let csv = read("sweep.csv");
    assert_eq!(csv.lines().count(), 1 + 2 + 16);
    assert!(csv.contains(&format!(
        "paper,8,16,8,4000,{},{},",
        alone["hits"], alone["prefetched"]
    )));
    for chart in ["hit-rate.svg", "unused-prefetch.svg", "model-memory.svg"] {
        let svg = read(chart);
        assert!(svg.starts_with("<svg") && svg.contains("readahead") && svg.contains("adaptive"));
    }
}

#[test]
fn sweep_shows_the_defaults_whatever_it_tries() {
    let (directory, trace) = (tempfile::tempdir().unwrap(), scattered(4));
    let call = "sweep - --cache 2MiB -p paper --chunk-sizes 1 --window-sizes 1 --depth 1 -o";
    let mut call: Vec<_> = call.split(' ').chain(directory.path().to_str()).collect();
    let text = clumpctl_fed(&call, &trace).success();
    assert!(text.contains("The defaults have"), "{text}");
    assert!(text.contains("hits less than the defaults"), "{text}");

    call.push("--json");
    let advice = &clumpctl_fed(&call, &trace).json()[0];
    let call = ["sim", "-", "--cache", "2MiB", "-p", "adaptive", "--json"];
    let alone = &clumpctl_fed(&call, &trace).json()[0];
    for key in ["hits", "prefetched"] {
        assert_eq!(advice["defaults"][key], alone[key]);
    }
    assert_eq!(advice["worse_than_defaults"], true);
}

#[test]
fn sweep_recommends_nothing_for_reads_that_never_repeat() {
    let directory = tempfile::tempdir().unwrap();
    let call = [
        "sweep",
        "-",
        "--chunk-sizes",
        "1",
        "-o",
        directory.path().to_str().unwrap(),
    ];
    let text = clumpctl_fed(&call, &scattered(1)).success();
    assert!(
        text.contains("echo 0 > /sys/kernel/clump/enabled"),
        "{text}"
    );
}

#[test]
fn running_out_of_memory_is_an_ordinary_failure() {
    // 4 TiB of distinct pages, in a cache that would hold them all, and 100 MB to do it in.
    let mut trace = tempfile::NamedTempFile::new().unwrap();
    for number in 0..4096_u64 {
        writeln!(trace, "{} {} 0 {number}", number << 21, 1 << 21).unwrap();
    }
    let script = r#"ulimit -v 100000 && exec "$0" sim -p none --cache 4TiB "$1""#;
    let output = Command::new("sh")
        .args(["-c", script, env!("CARGO_BIN_EXE_clumpctl")])
        .arg(trace.path())
        .output()
        .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(1), "{message}");
    assert!(message.contains("memory allocation"), "{message}");
}
