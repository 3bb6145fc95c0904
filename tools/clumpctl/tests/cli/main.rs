//! clumpctl as a user runs it. A directory of plain files stands in for the module's sysfs.

mod doctor;
mod fake_module;
mod launches;
mod saved;
mod simulate;
mod status;
mod steering;

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

struct Finished {
    code: i32,
    out: String,
    err: String,
}

impl Finished {
    #[track_caller]
    fn success(self) -> String {
        assert_eq!(self.code, 0, "{}", self.err);
        self.out
    }

    #[track_caller]
    fn json(self) -> Vec<Value> {
        self.success()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    #[track_caller]
    fn assert_fails(&self, code: i32, words: &str) {
        assert_eq!(self.code, code, "{}", self.err);
        assert!(self.err.contains(words), "{}", self.err);
    }
}

fn clumpctl(arguments: &[&str]) -> Finished {
    clumpctl_fed(arguments, "")
}

fn clumpctl_fed(arguments: &[&str], input: &str) -> Finished {
    let mut child = Command::new(env!("CARGO_BIN_EXE_clumpctl"))
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_bytes())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Finished {
        code: output.status.code().unwrap(),
        out: text(output.stdout),
        err: text(output.stderr),
    }
}

const COMMANDS: [&str; 9] = [
    "status", "top", "record", "sim", "sweep", "save", "load", "inspect", "doctor",
];

#[test]
fn a_wrong_call_exits_2_and_names_the_fault() {
    for (call, words) in [
        ("frobnicate", "frobnicate"),
        ("sim", "<TRACE>"),
        ("sim x --chunk-size 3", "power of two"),
        ("sim x --window-size 0", "from 1 to 2048"),
        ("sim x --cache 32", "give a unit"),
        ("sim x --policy best", "readahead"),
        ("sim x --offset-column a", "--size-column"),
        ("sim x --latency 5", "give a unit"),
        ("sim x --latency 11s", "at most 10s"),
        ("sim x --queue-depth 4", "--latency"),
        ("sim x --latency 1ms --queue-depth 0", "0 is not in"),
        ("sim x --latency 1ms --bandwidth 200", "give a unit"),
        ("sim x --latency 1ms --accuracy", "cannot be used"),
        ("sim x --repeat 0", "0 is not in"),
        ("sim x --pause 1s", "--repeat"),
        ("sweep x --cluster-sizes 16,17", "power of two"),
        ("sweep x --policy none", "adaptive"),
        ("top --interval 0", "above 0"),
        ("status --json --prometheus", "cannot be used"),
    ] {
        clumpctl(&call.split(' ').collect::<Vec<_>>()).assert_fails(2, words);
    }
}

#[test]
fn every_command_has_json_a_man_section_and_completions() {
    let man_page = clumpctl(&["man"]).success();
    let scripts = ["bash", "zsh", "fish"].map(|shell| clumpctl(&["completions", shell]).success());
    for command in COMMANDS {
        assert!(clumpctl(&[command, "--help"]).success().contains("--json"));
        assert!(man_page.contains(&format!("CLUMPCTL {}", command.to_uppercase())));
        assert!(scripts.iter().all(|script| script.contains(command)));
    }
}
