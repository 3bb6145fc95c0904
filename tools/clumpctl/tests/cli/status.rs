//! `status` and `top`.

use crate::clumpctl;
use crate::fake_module::FakeModule;

fn busy_module() -> FakeModule {
    let module = FakeModule::new();
    module.add("vda", "active", 1, 0);
    for (stat, value) in [
        ("hits", 900),
        ("misses", 100),
        ("prefetched", 512),
        ("prefetch_used", 384),
    ] {
        module.set(&format!("devices/vda/stats/{stat}"), value);
    }
    module
}

#[test]
fn status_shows_rates_and_settings() {
    let module = busy_module();
    let text = module.run(&["status"]).success();
    for words in [
        "vda: active",
        "hit rate  90.0%",
        "accuracy  75.0%: 2.0 MiB",
        "policy=adaptive",
    ] {
        assert!(text.contains(words), "{text}");
    }
    let status = &module.run(&["status", "--json", "/dev/vda"]).json()[0];
    assert_eq!(
        (&status["hit_rate"], &status["accuracy"]),
        (&0.9.into(), &0.75.into())
    );
    assert_eq!(status["stats"]["misses"], 100);
    module
        .run(&["status", "vdz"])
        .assert_fails(1, "no device vdz");
}

#[test]
fn status_says_why_a_device_does_nothing() {
    let module = FakeModule::new();
    assert!(module
        .run(&["status"])
        .success()
        .contains("first buffered read"));
    for (state, words) in [
        ("disabled", "switched off"),
        ("removable", "devices/sdb/enabled"),
        ("network", "server"),
        ("active", "no read has been counted"),
    ] {
        module.add("sdb", state, 1, 0);
        assert!(module.run(&["status"]).success().contains(words), "{state}");
    }
    module.set("devices/sdb/stats/hits", 5);
    assert!(module.run(&["status"]).success().contains("already cached"));
}

#[test]
fn prometheus_gets_typed_metrics_with_escaped_labels() {
    let module = busy_module();
    module.add("odd\"name", "fuse", 2, 0);
    let text = module.run(&["status", "--prometheus"]).success();
    let hits = "# TYPE clump_hit_pages_total counter\nclump_hit_pages_total{device=\"vda\"} 900\n";
    assert!(text.contains(hits), "{text}");
    assert!(
        text.contains(r#"clump_device_info{device="odd\"name",state="fuse","#),
        "{text}"
    );
}

#[test]
fn top_shows_what_happened_since_it_started() {
    let refreshes = busy_module()
        .run(&["top", "--json", "-n", "2", "-i", "0.01"])
        .json();
    assert_eq!(refreshes.len(), 2);
    assert_eq!(
        (&refreshes[0]["hits"], &refreshes[0]["accuracy"]),
        (&0.into(), &0.75.into())
    );
}

#[test]
fn a_missing_module_is_a_failure_that_says_so() {
    let empty = tempfile::tempdir().unwrap();
    for command in ["status", "top", "save"] {
        clumpctl(&["--sysfs", empty.path().to_str().unwrap(), command])
            .assert_fails(1, "not loaded");
    }
}
