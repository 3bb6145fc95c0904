//! `save`, `load` and `inspect`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use crate::fake_module::{model, uuid_text, FakeModule};
use crate::{clumpctl, Finished};

fn run(module: &FakeModule, command: &str) -> Finished {
    module.run(&[command, "--dir", module.path("models").to_str().unwrap()])
}

fn file_of(module: &FakeModule, uuid: u8) -> PathBuf {
    module.path(&format!("models/{}.clump", uuid_text(uuid)))
}

#[test]
fn save_writes_private_files_named_by_uuid() {
    let module = FakeModule::new();
    module.add("vda", "active", 1, 10);
    module.add("vdb", "disabled", 2, 20);
    module.add("vdc", "active", 2, 5);
    module.add("fuse-0:45", "fuse", 3, 30);
    run(&module, "save").success();
    assert_eq!(fs::read_dir(module.path("models")).unwrap().count(), 2);
    for (uuid, chunks) in [(1, 10), (2, 20)] {
        let file = file_of(&module, uuid);
        assert_eq!(fs::read(&file).unwrap(), model(uuid, chunks));
        assert_eq!(
            fs::metadata(&file).unwrap().permissions().mode() & 0o777,
            0o600
        );
    }
}

#[test]
fn neither_an_empty_nor_a_bad_model_replaces_a_file() {
    let module = FakeModule::new();
    module.add("vda", "active", 1, 10);
    run(&module, "save").success();
    module.add("vda", "active", 1, 0);
    assert!(run(&module, "save").success().contains("empty"));
    fs::write(module.path("devices/vda/model"), &model(1, 20)[..100]).unwrap();
    run(&module, "save").assert_fails(1, "truncated");
    assert_eq!(fs::read(file_of(&module, 1)).unwrap(), model(1, 10));
}

#[test]
fn load_with_nothing_to_load_succeeds_and_says_so() {
    let module = FakeModule::new();
    assert!(run(&module, "load").success().contains("Nothing to load"));
    fs::create_dir(module.path("models")).unwrap();
    assert!(run(&module, "load").success().contains("Nothing to load"));
}

#[test]
fn a_bad_file_is_refused_with_its_cause_and_the_others_load() {
    let good = model(2, 10);
    let changed = |at: usize, byte| {
        let mut bytes = good.clone();
        bytes[at] = byte;
        bytes
    };
    for (bytes, cause) in [
        (changed(100, 0xee), "checksum"),
        (changed(8, 9), "version 9 is newer"),
        (changed(22, 1), "oversized"),
        ([&good[..], b"x"].concat(), "oversized"),
        (good[..good.len() - 1].to_vec(), "truncated"),
        (Vec::new(), "truncated"),
        (b"some notes".to_vec(), "not a saved model"),
    ] {
        let module = FakeModule::new();
        fs::create_dir(module.path("models")).unwrap();
        fs::write(file_of(&module, 1), &good).unwrap();
        fs::write(file_of(&module, 2), bytes).unwrap();
        run(&module, "load").assert_fails(1, cause);
        assert_eq!(fs::read(module.path("load")).unwrap(), good);
        clumpctl(&["inspect", file_of(&module, 2).to_str().unwrap()]).assert_fails(1, cause);
    }
}

#[test]
fn inspect_counts_what_a_file_holds() {
    let module = FakeModule::new();
    module.add("vda", "active", 0xab, 10);
    run(&module, "save").success();
    let contents =
        &clumpctl(&["inspect", "--json", module.path("models").to_str().unwrap()]).json()[0];
    assert_eq!(contents["uuid"], "abababab-abab-abab-abab-abababababab");
    assert_eq!(
        ["files", "chunks", "transitions"].map(|key| contents[key].clone()),
        [1, 10, 9]
    );
}
