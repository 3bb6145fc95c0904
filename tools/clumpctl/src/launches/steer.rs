//! `clumpctl forget`, `pin` and `unpin`.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{anyhow, Error, Result};
use clap::{Args, ValueHint};
use rustix::io::Errno;
use serde::Serialize;

use super::selection::{select, Detail};
use crate::output;
use crate::profile::root::Root;
use crate::sysfs::Module;

#[derive(Args)]
pub struct Options {
    /// A name or a path stands for all its launches, and an id from `clumpctl list` for one
    #[arg(required = true, value_name = "PROGRAM", value_hint = ValueHint::FilePath)]
    programs: Vec<PathBuf>,

    /// Print one JSON object per line and launch
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy)]
pub enum Action {
    Forget,
    Pin,
    Unpin,
}

#[derive(Serialize)]
struct Step<'a> {
    result: &'static str,
    device: &'a str,
    program: String,
    id: String,
}

fn explain(error: io::Error) -> Error {
    match Errno::from_io_error(&error) {
        Some(Errno::NOSPC) => anyhow!(
            "pinned launches may fill only half of a device's model; unpin some, or raise max_model_kb"
        ),
        Some(Errno::NOENT) => anyhow!("it has just been dropped"),
        _ => error.into(),
    }
}

pub fn run(module: &Module, action: Action, options: &Options) -> Result<()> {
    let (verb, result) = match action {
        Action::Forget => ("forget", "forgotten"),
        Action::Pin => ("pin", "pinned"),
        Action::Unpin => ("unpin", "unpinned"),
    };
    let _turn = module.take_turn()?;
    let root = Root::open(Path::new("/"))?;
    // A closed pipe must not leave the rest undone.
    let mut printed = Ok(());
    for (device, launches) in select(module, &options.programs, &root, Detail::Figures)? {
        for launch in launches {
            let (program, id, device) = (launch.title(), launch.id(), &device);
            let sink = OpenOptions::new()
                .write(true)
                .open(module.launches_path(device));
            let done =
                sink.and_then(|mut sink| sink.write_all(format!("{verb} {id}\n").as_bytes()));
            let subject = format!("{}: {program} ({id})", device.name);
            done.map_err(|error| explain(error).context(format!("cannot {verb} {subject}")))?;
            printed = printed.and(match options.json {
                true => output::json(&Step {
                    result,
                    device: &device.name,
                    program,
                    id,
                }),
                false => output::line(format!("{subject}: {result}")),
            });
        }
    }
    Ok(printed?)
}
