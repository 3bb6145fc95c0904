//! Savings in `status` and `top`; `list`, `warm`, `forget`, `pin` and `apply`.

use std::fs;
use std::os::unix::ffi::OsStrExt;

use clump_model::{
    saved, Cause, Handle, HostHeap, Kind, Model, Page, Path, Request, Run, Settings, Trigger,
    TriggerName, View,
};

use crate::clumpctl;
use crate::fake_module::FakeModule;

const ODD_PATH: &[u8] = b"/opt/a b\x1b[2J\n\xff";
const ODD_TEXT: &str = r"/opt/a b\u{1b}[2J\n\xff";
const ID: &str = "0000000500000000";

/// A launch of `ODD_PATH` that reads 20 scattered pages of each of these files.
fn model(paths: &[&[u8]]) -> Vec<u8> {
    let (mut model, mut request) = (
        Model::new(HostHeap, Settings::default()),
        Request::default(),
    );
    let trigger = Trigger(u64::from_str_radix(ID, 16).unwrap());
    (request.reader.task, request.reader.cause) = (1, Some(Cause { trigger, task: 1 }));
    for (number, bytes) in (1..).zip(paths) {
        request.file = Handle::numbered(number);
        let path = Path {
            bytes,
            ..Path::default()
        };
        model.named(&request.file, path, View::default());
        for first in (0..20).map(|at| Page(at * 7 % 20 * 20)) {
            model.observe(
                &request,
                [Run {
                    first,
                    pages: 1,
                    kind: Kind::Miss,
                }],
            );
        }
    }
    model.name_triggers(|_| Some(TriggerName::of(ODD_PATH, true)));
    let mut bytes = vec![0; saved::size_bound(&model)];
    let length = saved::encode(&model, &[1; 16], &mut bytes).unwrap();
    bytes.truncate(length);
    bytes
}

fn module_with_launch(paths: &[&[u8]]) -> FakeModule {
    let (module, name) = (FakeModule::new(), TriggerName::of(ODD_PATH, true).0);
    module.add("vda", "active", 1, 0);
    module.set("rules", "path /srv\n");
    fs::write(module.path("devices/vda/model"), model(paths)).unwrap();
    let line = r"0 40 3 90000 2500000 500000 30 20 0 0 0 0 /opt/a\040b\033[2J\012\377";
    module.set("devices/vda/launches", format!("{ID} {name:08x} {line}\n"));
    module
}

#[test]
fn status_leads_with_savings_and_shows_a_loss_as_one() {
    let module = FakeModule::new();
    module.add("vda", "active", 1, 0);
    for (stat, value) in [("gained_us", 1000), ("lost_us", 4000), ("prefetched", 256)] {
        module.set(&format!("devices/vda/stats/{stat}"), value);
    }
    // Two users of one cgroup, one that was only tried dry, and one that has had no prefetch.
    let accounts = "99901 1500000 0 3 1 0 0 0 0\n99902 0 0 0 0 7000 0 0 0\n\
                    99901 500000 0 0 0 0 0 0 0\n99903 0 0 0 0 0 0 0 0\n";
    module.set("devices/vda/cgroups", accounts);
    let text = module.run(&["status"]).success();
    assert!(
        text.lines().skip(1).take(3).eq([
            "  in all    3.0 ms lost, 1.0 MiB wasted",
            "  cgroup    #99901: 2.0 s saved, 8.0 KiB wasted",
            "  cgroup    #99902: dry run: 7.0 ms saved, 0 B wasted",
        ]),
        "{text}"
    );
    let status = &module.run(&["status", "--json"]).json()[0];
    assert_eq!(status["saved_seconds"], -0.003);
    assert_eq!(status["cgroups"].as_array().unwrap().len(), 2);
    assert_eq!(status["cgroups"][1]["dry_run"]["saved_seconds"], 0.007);
    let metrics = module.run(&["status", "--prometheus"]).success();
    for line in [
        r#"clump_saved_seconds{device="vda"} -0.003"#,
        r#"clump_lost_seconds_total{device="vda"} 0.004"#,
        r##"clump_cgroup_wasted_bytes{device="vda",cgroup="#99901"} 8192"##,
    ] {
        assert!(metrics.lines().any(|found| found == line), "{metrics}");
    }
}

#[test]
fn a_module_from_before_the_dry_run_is_still_shown() {
    let module = FakeModule::new();
    module.add("vda", "active", 1, 0);
    fs::remove_file(module.path("devices/vda/dry_run")).unwrap();
    assert!(module.run(&["status"]).success().contains("vda: active"));
    module
        .run(&["apply", "/dev/null"])
        .assert_fails(1, "too old");
}

#[test]
fn a_program_that_is_not_in_the_search_path_goes_by_its_files_name() {
    let module = module_with_launch(&[b"/data"]);
    let line = "00000001 0 40 3 90000 0 0 0 0 0 0 0 0 /usr/lib/db/bin/server";
    module.set("devices/vda/launches", format!("{ID} {line}\n"));
    assert_eq!(
        module.run(&["list", "--json", "server"]).json()[0]["id"],
        ID
    );
    module.run(&["list", "bin"]).assert_fails(1, "no launch");
}

#[test]
fn list_top_and_inspect_show_any_name_as_text() {
    let module = module_with_launch(&[ODD_PATH, b"/data"]);
    let launch = &module.run(&["list", "--json", "--files"]).json()[0];
    assert_eq!(launch["program"], ODD_TEXT);
    let figures = ["files", "bytes", "runs", "idle_seconds", "wasted_bytes"];
    assert_eq!(
        figures.map(|key| launch[key].clone()),
        [2, 40 << 12, 3, 90, 10 << 12]
    );
    assert_eq!(
        (&launch["saved_seconds"], &launch["paths"][1]["path"]),
        (&2.0.into(), &"/data".into())
    );

    let saved = module.path("devices/vda/model");
    for arguments in [
        &["list", "--files"][..],
        &["top", "--programs", "-n1", "-i0.01"],
        &["inspect", "--files", saved.to_str().unwrap()],
    ] {
        let text = module.run(arguments).success();
        assert!(
            text.lines().any(|line| line.starts_with(ODD_TEXT)),
            "{text}"
        );
        assert!(!text.contains('\x1b'));
    }
}

#[test]
fn a_chart_names_any_trace_as_text() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("<a&\x1b\x01>");
    fs::copy("tests/traces/recorded.txt", &trace).unwrap();
    let (trace, charts) = (trace.to_str().unwrap(), folder.path().to_str().unwrap());
    clumpctl(&[
        "sweep",
        trace,
        "--chunk-sizes=1",
        "--cluster-sizes=64",
        "-o",
        charts,
    ])
    .success();
    let chart = fs::read_to_string(folder.path().join("hit-rate.svg")).unwrap();
    assert!(chart.contains(r"&lt;a&amp;\u{1b}\u{1}&gt;") && !chart.contains('\x1b'));
}

#[test]
fn forget_and_pin_name_the_launch_to_the_module() {
    for verb in ["forget", "pin", "unpin"] {
        let module = module_with_launch(&[b"/data"]);
        module
            .run(&[verb, ID, "/bin/unknown"])
            .assert_fails(1, "no launch of /bin/unknown");
        assert_eq!(
            module.run(&[verb, ID, "--json"]).json()[0]["program"],
            ODD_TEXT
        );
        let written = fs::read_to_string(module.path("devices/vda/launches")).unwrap();
        assert!(written.starts_with(&format!("{verb} {ID}\n")), "{written}");
    }
}

#[test]
fn warm_opens_nothing_but_files_on_a_disk() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("pipe");
    rustix::fs::mkfifoat(rustix::fs::CWD, &pipe, 0o600.into()).unwrap();
    let module = module_with_launch(&[pipe.as_os_str().as_bytes(), b"/proc/self/status"]);
    let refused = module.run(&["warm", ID]);
    refused.assert_fails(1, "none of its files could be read");
    assert_eq!(
        refused.err.matches("not a file on a disk").count(),
        2,
        "{}",
        refused.err
    );
}

fn apply(module: &FakeModule, config: &str) -> crate::Finished {
    module.set("clump.toml", config);
    module.run(&["apply", module.path("clump.toml").to_str().unwrap()])
}

#[test]
fn apply_turns_a_file_into_rules() {
    let module = module_with_launch(&[]);
    let real = fs::canonicalize(module.path("devices")).unwrap();
    std::os::unix::fs::symlink(&real, module.path("link")).unwrap();
    let config = format!(
        r#"
        [exclude]
        units = ["backup", "batch.slice"]
        cgroups = ["/sys/fs/cgroup/a/b/"]
        programs = ["/not-yet/tool"]
        paths = ["{}/later"]
        [device.sda1]
        enabled = false
        policy = "paper"
        "#,
        module.path("link").display()
    );
    apply(&module, &config).success();
    let expected = format!(
        "cgroup backup.service\ncgroup batch.slice\ncgroup /a/b\nprogram /not-yet/tool\n\
         path {}/later\ndevice sda1 enabled 0\ndevice sda1 policy paper\n",
        real.display()
    );
    assert_eq!(fs::read_to_string(module.path("rules")).unwrap(), expected);
}

#[test]
fn a_fault_in_the_file_is_named_and_changes_nothing() {
    let module = module_with_launch(&[]);
    module.set("script", "#!/bin/sh\n");
    let script = format!("exclude.programs = [{:?}]", module.path("script"));
    let many = format!("exclude.paths = [{}]", "'/a',".repeat(200));
    for (config, words) in [
        ("[exclude", "line 1"),
        ("exclude.path = ['/a']", "unknown field `path`"),
        ("exclude.paths = ['a']", "must be absolute"),
        (r#"exclude.paths = ["/a\nprogram /b"]"#, "no newline"),
        ("exclude.units = ['backup.timer']", "exclude its service"),
        (
            "device.sda.depth = 0",
            "depth must be a number from 1 to 4096",
        ),
        ("device.sda.speed = 1", "no such knob"),
        ("device.sda.chunk_size = 4", "module parameter"),
        ("device.'a b'.depth = 1", "name a device"),
        (&script, "exclude its unit"),
        (&many, "over 127"),
    ] {
        apply(&module, config).assert_fails(1, words);
    }
    module
        .run(&["apply", "/not/there"])
        .assert_fails(1, "/not/there");
    assert_eq!(
        fs::read_to_string(module.path("rules")).unwrap(),
        "path /srv\n"
    );
}
