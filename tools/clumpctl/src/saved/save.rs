//! `clumpctl save`.

use std::cmp::Reverse;
use std::path::Path;

use anyhow::{ensure, Context, Result};
use clump_model::saved::Saved;

use super::directory::Directory;
use super::{describe, uuid_text, Log, Options};
use crate::sysfs::{Device, Module};

pub fn run(module: &Module, options: &Options) -> Result<()> {
    let _turn = module.take_turn()?;
    let directory = Directory::create(&options.dir)
        .with_context(|| format!("cannot use {}", options.dir.display()))?;
    let mut devices = module.devices()?;
    devices.retain(|device| device.is_served() && device.uuid.is_some());
    // Clones share a UUID, and a filesystem may have moved to another device: the fullest wins.
    devices.sort_by_key(|device| (device.uuid.clone(), Reverse(device.stat("clusters"))));
    devices.dedup_by_key(|device| device.uuid.clone());

    let mut log = Log::new(options.json);
    if devices.is_empty() {
        log.note("Nothing to save: no filesystem with a UUID has been read yet.")?;
    }
    for device in &devices {
        let file = directory.file_of(device.uuid.as_deref().unwrap_or_default());
        log.add(
            Some(&device.name),
            Some(&file),
            save(module, device, &directory, &file),
        );
    }
    log.finish("saved")
}

fn save(
    module: &Module,
    device: &Device,
    directory: &Directory,
    file: &Path,
) -> Result<(&'static str, String)> {
    let bytes = module.read_model(device)?;
    let header = Saved::parse(&bytes)
        .context("the module gave a bad model")?
        .header;
    ensure!(
        device.uuid == Some(uuid_text(&header.uuid)),
        "another filesystem took the device's place during the save"
    );
    if header.chunks == 0 && header.bursts == 0 {
        return Ok(("skipped", "the model is empty".into()));
    }
    directory
        .replace(file, &bytes)
        .context("cannot write it; any old file is unchanged")?;
    Ok(("saved", describe(&header)))
}
