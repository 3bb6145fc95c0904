//! `clumpctl import`.

use std::collections::BTreeMap;
use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{process, thread};

use anyhow::{bail, ensure, Context, Result};
use clap::{Args, ValueHint};
use clump_model::saved::{Choice, Saved};

use super::devices::{Home, Homes};
use super::root::{path_of, Root};
use super::{describe, Profile};
use crate::output;
use crate::saved::{load, read_model};
use crate::sysfs::{Device, Module};

#[derive(Args)]
pub struct Options {
    /// A profile, or a saved model
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
    profile: PathBuf,

    /// The root that its programs will run in, or any directory on the filesystem that will hold that
    #[arg(long, default_value = "/", value_name = "DIR", value_hint = ValueHint::DirPath)]
    root: PathBuf,
}

/// A path that the root lacks goes with the nearest directory above it.
fn home_of(path: &Path, root: &Root, homes: &mut Homes) -> Result<Home> {
    let existing = path.ancestors().find_map(|path| root.outer_path(path).ok());
    homes.of(existing.as_deref().unwrap_or(&root.path))
}

/// A device appears at its first lookup that is not cached.
fn await_device(module: &Module, home: &Home) -> Result<Option<Device>> {
    let folder = home.witness.ancestors().find(|path| path.is_dir());
    let unknown = folder
        .unwrap_or(&home.witness)
        .join(format!(".clumpctl-{}", process::id()));
    fs::symlink_metadata(unknown).ok();
    for _ in 0..50 {
        let mut devices = module.devices()?.into_iter();
        if let Some(device) = devices.find(|it| it.name == home.device && it.is_complete()) {
            return Ok(Some(device));
        }
        thread::sleep(Duration::from_millis(20));
    }
    Ok(None)
}

fn give(module: &Module, device: &Device, bytes: &[u8]) -> Result<String> {
    let saved = Saved::parse(bytes)?;
    let path = module.import_path(device);
    let sink = OpenOptions::new().write(true).open(&path);
    if let Err(error) = sink.and_then(|mut sink| sink.write_all(bytes)) {
        return Err(load::explain(error, &saved, module, Some(device), &path)?);
    }
    Ok(describe(&saved))
}

fn import(sysfs: &Path, options: &Options) -> Result<()> {
    let bytes = read_model(&options.profile)?;
    let saved = Saved::parse(&bytes)?;
    let has_lists = Profile::like(&saved).add(&saved, &Choice::ALL)? > 0;
    ensure!(has_lists, "it holds no launch with paths");
    let (root, module) = (Root::open(&options.root)?, Module::open(sysfs)?);
    let _turn = module.take_turn()?;

    let mut homes = Homes::default();
    let paths = saved
        .paths()
        .map(|known| known.path.map(|path| path_of(path.bytes)));
    let by_file = paths.map(|path| {
        path.map(|path| home_of(path, &root, &mut homes))
            .transpose()
    });
    let by_file = by_file.collect::<Result<Vec<_>>>()?;
    let distinct = BTreeMap::from_iter(by_file.iter().flatten().map(|home| (&home.device, home)));
    let mut is_imported = false;
    for (name, home) in distinct {
        let device = await_device(&module, home)?;
        let Some(device) = device.filter(Device::is_served) else {
            output::line(format!("{name}: skipped: it is not served"))?;
            continue;
        };
        let choice = Choice {
            file: &|at| {
                by_file[at]
                    .as_ref()
                    .is_some_and(|home| home.device == *name)
            },
            ..Choice::ALL
        };
        let mut part = Profile::like(&saved);
        if part.add(&saved, &choice)? > 0 {
            let summary = give(&module, &device, &part.into_bytes()?)?;
            output::line(format!("{name}: imported: {summary}"))?;
            is_imported = true;
        }
    }
    if !is_imported {
        bail!(
            "no filesystem of {} is served; `clumpctl status` says why",
            root.path.display()
        );
    }
    Ok(())
}

pub fn run(sysfs: &Path, options: &Options) -> Result<()> {
    import(sysfs, options).with_context(|| options.profile.display().to_string())
}
