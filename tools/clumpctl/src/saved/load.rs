//! `clumpctl load`.

use std::fs::OpenOptions;
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use anyhow::{anyhow, Context, Error, Result};
use clump_model::saved::{self, Saved};
use rustix::io::Errno;

use super::{describe, directory, read_model, uuid_text, Log, Options};
use crate::sysfs::{page_bytes, Device, Module};
use crate::units;

pub fn run(sysfs: &Path, options: &Options) -> Result<()> {
    let mut log = Log::new(options.json);
    let place = options.dir.display();
    let files = match directory::list(&options.dir) {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        listed => listed.with_context(|| format!("cannot read {place}"))?,
    };
    if files.is_empty() {
        return log.note(&format!(
            "Nothing to load: there are no saved models in {place}."
        ));
    }
    let module = Module::open(sysfs)?;
    let _turn = module.take_turn()?;
    let devices = module.devices()?;
    for file in files {
        log.add(None, Some(&file), load(&module, &devices, &file));
    }
    log.finish("loaded")
}

fn load(module: &Module, devices: &[Device], file: &Path) -> Result<(&'static str, String)> {
    let bytes = read_model(file)?;
    // The module cannot report a file that ends early, so it is checked here first.
    let saved = Saved::parse(&bytes)?;
    let header = saved.header;
    let uuid = uuid_text(&header.uuid);
    let device = devices
        .iter()
        .find(|device| device.uuid.as_ref() == Some(&uuid));
    let sink = OpenOptions::new().write(true).open(module.load_path());
    if let Err(error) = sink.and_then(|mut sink| sink.write_all(&bytes)) {
        return Err(explain(error, &saved, module, device, &module.load_path())?);
    }
    Ok(match device {
        Some(device) => (
            "loaded",
            format!("{}, for {}", describe(&header), device.name),
        ),
        None => (
            "waiting",
            format!("{}, for the first use of {uuid}", describe(&header)),
        ),
    })
}

/// The cause behind the module's error number.
pub fn explain(
    error: io::Error,
    saved: &Saved,
    module: &Module,
    device: Option<&Device>,
    sink: &Path,
) -> Result<Error> {
    let header = saved.header;
    Ok(match Errno::from_io_error(&error) {
        Some(Errno::DOM) if u64::from(saved.page_bytes) != page_bytes() => anyhow!(
            "saved with pages of {} KiB, but this kernel's are {} KiB",
            saved.page_bytes / 1024,
            page_bytes() / 1024
        ),
        Some(Errno::DOM) => anyhow!(
            "saved with chunk_size {}, but the module's is {}",
            header.chunk_size,
            module.settings(device)?.chunk_size
        ),
        Some(Errno::FBIG) => anyhow!(
            "oversized: {} is too large for max_model_kb, which is {}",
            units::bytes(header.length),
            module.settings(device)?.max_model_kb
        ),
        Some(Errno::BADMSG) => anyhow!("the module finds it damaged"),
        Some(Errno::PROTONOSUPPORT) => {
            anyhow!("format version {} is newer than the module", header.version)
        }
        Some(Errno::NOSPC) => anyhow!("too many models are already waiting for their filesystems"),
        Some(Errno::NOMEM) => saved::Error::NoMemory.into(),
        _ => anyhow!("cannot write {}: {error}", sink.display()),
    })
}
