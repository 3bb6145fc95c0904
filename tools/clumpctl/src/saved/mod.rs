//! `clumpctl save`, `load` and `inspect`: models in files.

mod directory;
pub mod inspect;
pub mod load;
pub mod save;

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{ensure, Result};
use clap::{Args, ValueHint};
use clump_model::saved::{Header, Uuid, HEADER_BYTES};
use serde::Serialize;

use crate::{output, printable, units};

/// The highest `max_model_kb`.
pub const MAX_MODEL_BYTES: u64 = 512 << 20;

#[derive(Args)]
pub struct Options {
    /// The directory of saved models
    #[arg(long, default_value = directory::DEFAULT, value_hint = ValueHint::DirPath)]
    dir: PathBuf,

    /// Print one JSON object per line and model
    #[arg(long)]
    json: bool,
}

/// What was done with one model.
#[derive(Serialize)]
struct Step {
    /// `saved`, `loaded`, `waiting`, `skipped` or `failed`.
    result: &'static str,
    device: Option<String>,
    file: Option<String>,
    detail: String,
}

/// Reports steps as they are taken. A failed one, or a failed report, does not stop the others.
struct Log {
    json: bool,
    failures: usize,
    unreported: Option<std::io::Error>,
}

impl Log {
    fn new(json: bool) -> Self {
        Self {
            json,
            failures: 0,
            unreported: None,
        }
    }

    fn add(
        &mut self,
        device: Option<&str>,
        file: Option<&Path>,
        outcome: Result<(&'static str, String)>,
    ) {
        let is_failure = outcome.is_err();
        let (result, detail) = outcome.unwrap_or_else(|error| ("failed", format!("{error:#}")));
        let file = file.map(printable::path);
        let subject: Vec<_> = device.into_iter().chain(file.as_deref()).collect();
        let subject = subject.join(": ");
        if is_failure {
            self.failures += 1;
            eprintln!("clumpctl: {subject}: {detail}");
        }
        let printed = if self.json {
            output::json(&Step {
                result,
                device: device.map(String::from),
                file,
                detail,
            })
        } else if is_failure {
            Ok(())
        } else {
            output::line(format!("{subject}: {result}: {detail}"))
        };
        self.unreported = self.unreported.take().or(printed.err());
    }

    /// Says `text`, apart from any JSON.
    fn note(&self, text: &str) -> Result<()> {
        if self.json {
            eprintln!("{text}");
            return Ok(());
        }
        Ok(output::line(text)?)
    }

    fn finish(self, failed_to_be: &str) -> Result<()> {
        let models = if self.failures == 1 {
            "model was"
        } else {
            "models were"
        };
        ensure!(
            self.failures == 0,
            "{} {models} not {failed_to_be}",
            self.failures
        );
        self.unreported.map_or(Ok(()), |error| Err(error.into()))
    }
}

/// Reads a saved model, and at most one byte more than its header promises.
pub fn read_model(path: &Path) -> Result<Vec<u8>> {
    // Opening a pipe would wait for ever, and this runs during boot.
    ensure!(fs::metadata(path)?.is_file(), "not a regular file");
    let (mut file, mut bytes) = (File::open(path)?, Vec::new());
    Read::by_ref(&mut file)
        .take(HEADER_BYTES as u64)
        .read_to_end(&mut bytes)?;
    let length = Header::parse(&bytes)?.length;
    ensure!(
        length <= MAX_MODEL_BYTES,
        "oversized: its header claims {length} bytes"
    );
    file.take(length + 1 - HEADER_BYTES as u64)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn uuid_text(uuid: &Uuid) -> String {
    let hex: String = uuid.iter().map(|byte| format!("{byte:02x}")).collect();
    [
        &hex[..8],
        &hex[8..12],
        &hex[12..16],
        &hex[16..20],
        &hex[20..],
    ]
    .join("-")
}

fn describe(header: &Header) -> String {
    [
        units::counted(header.files, "file"),
        units::counted(header.chunks, "chunk"),
        units::counted(header.bursts, "burst"),
        units::bytes(header.length),
    ]
    .join(", ")
}
