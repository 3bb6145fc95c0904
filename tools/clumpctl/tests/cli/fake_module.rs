//! A directory laid out as `/sys/kernel/clump`, and real models to put in it.

use std::fs;
use std::path::{Path, PathBuf};

use clump_model::{
    saved, DeviceKnob, DeviceSettings, Handle, HostHeap, Kind, Model, Page, Request, Run, Settings,
};
use tempfile::TempDir;

use crate::{clumpctl, Finished};

pub struct FakeModule(TempDir);

impl FakeModule {
    pub fn new() -> Self {
        let module = Self(TempDir::new().unwrap());
        fs::create_dir(module.path("devices")).unwrap();
        write_knobs(module.0.path());
        module.set("load", "");
        module
    }

    /// A device whose UUID is sixteen bytes of `uuid`, and whose model knows `chunks` chunks.
    pub fn add(&self, name: &str, state: &str, uuid: u8, chunks: u64) {
        let directory = self.path("devices").join(name);
        fs::create_dir_all(directory.join("stats")).unwrap();
        write_knobs(&directory);
        let set = |file, content: &[u8]| fs::write(directory.join(file), content).unwrap();
        set("state", format!("{state}\n").as_bytes());
        set("filesystem", b"ext4\n");
        set("uuid", format!("{}\n", uuid_text(uuid)).as_bytes());
        set("model", &model(uuid, chunks));
        set("stats/clusters", format!("{chunks}\n").as_bytes());
    }

    pub fn set(&self, file: &str, content: impl std::fmt::Display) {
        fs::write(self.path(file), content.to_string()).unwrap();
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    pub fn run(&self, arguments: &[&str]) -> Finished {
        clumpctl(&[&["--sysfs", self.0.path().to_str().unwrap()], arguments].concat())
    }
}

fn write_knobs(directory: &Path) {
    for knob in DeviceKnob::all() {
        let mut text = String::new();
        DeviceSettings::default().show(knob, &mut text).unwrap();
        fs::write(directory.join(knob.name()), text + "\n").unwrap();
    }
}

pub fn uuid_text(byte: u8) -> String {
    [4, 2, 2, 2, 6]
        .map(|bytes| format!("{byte:02x}").repeat(bytes))
        .join("-")
}

/// A saved model of one walk through `chunks` scattered pages of one file.
pub fn model(uuid: u8, chunks: u64) -> Vec<u8> {
    let mut model = Model::new(HostHeap, Settings::default());
    let mut request = Request {
        file: Handle::numbered(7),
        ..Request::default()
    };
    request.reader.task = 1;
    for chunk in 0..chunks {
        model.observe(
            &request,
            [Run {
                first: Page(chunk * 100),
                pages: 1,
                kind: Kind::Miss,
            }],
        );
    }
    let mut bytes = vec![0; saved::size_bound(&model)];
    let length = saved::encode(&model, &[uuid; 16], &mut bytes).unwrap();
    bytes.truncate(length);
    bytes
}
