//! Where a recording goes: standard output, or a file that its name may ask to compress.

use std::fs::{File, OpenOptions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{ensure, Context, Result};
use flate2::write::GzEncoder;
use flate2::Compression;

pub trait Sink: Write {
    /// Ends the stream, and reports the errors that dropping it would hide.
    fn finish(&mut self) -> io::Result<()> {
        self.flush()
    }
}

impl Sink for io::Stdout {}

impl Sink for File {}

impl Sink for GzEncoder<File> {
    fn finish(&mut self) -> io::Result<()> {
        self.try_finish()
    }
}

impl Sink for zstd::Encoder<'static, File> {
    fn finish(&mut self) -> io::Result<()> {
        self.do_finish()
    }
}

pub fn open(path: Option<&Path>) -> Result<Box<dyn Sink>> {
    let Some(path) = path else {
        ensure!(
            !io::stdout().is_terminal(),
            "give the trace a file with --output, or a pipe"
        );
        return Ok(Box::new(io::stdout()));
    };
    // A trace tells which files were read.
    let file = OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(path);
    let file = file.with_context(|| format!("cannot create {}", path.display()))?;
    Ok(
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("gz") => Box::new(GzEncoder::new(file, Compression::fast())),
            Some("zst") => Box::new(zstd::Encoder::new(file, 0)?),
            _ => Box::new(file),
        },
    )
}
