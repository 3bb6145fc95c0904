//! `clumpctl inspect`.

use std::path::{Path, PathBuf};

use anyhow::{ensure, Context, Result};
use clap::{Args, ValueHint};
use clump_model::saved::Saved;
use clump_model::Handle;
use serde::Serialize;

use super::{directory, read_model, uuid_text, Log};
use crate::launches::contents;
use crate::launches::list::{self, Report};
use crate::{output, printable, units};

#[derive(Args)]
pub struct Options {
    /// Saved models, or directories of them
    #[arg(value_name = "FILE", default_value = directory::DEFAULT, value_hint = ValueHint::AnyPath)]
    paths: Vec<PathBuf>,

    /// Also show each launch's files
    #[arg(long)]
    files: bool,

    /// Print one JSON object per line and model
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Contents {
    file: String,
    uuid: String,
    version: u32,
    bytes: u64,
    chunk_size: u32,
    page_bytes: u32,
    files: u32,
    chunks: u32,
    /// The pages that the chunks stand for.
    pages: u64,
    /// Those of them that are the filesystem's metadata.
    metadata_pages: u64,
    transitions: u64,
    bursts: u32,
    burst_chunks: u64,
    launches: Vec<Report>,
}

pub fn run(options: &Options) -> Result<()> {
    let mut log = Log::new(options.json);
    for file in expand(&options.paths)? {
        match read_model(&file)
            .and_then(|bytes| Ok(Contents::of(&file, &Saved::parse(&bytes)?, options.files)))
        {
            Ok(contents) if options.json => output::json(&contents)?,
            Ok(contents) => output::line(contents.describe())?,
            Err(error) => log.add(None, Some(&file), Err(error)),
        }
    }
    log.finish("readable")
}

fn expand(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if path.is_dir() {
            let listed =
                directory::list(path).with_context(|| format!("cannot read {}", path.display()))?;
            ensure!(
                !listed.is_empty(),
                "there are no saved models in {}",
                path.display()
            );
            files.extend(listed);
        } else {
            files.push(path.clone());
        }
    }
    Ok(files)
}

impl Contents {
    fn of(file: &Path, saved: &Saved, with_paths: bool) -> Self {
        let header = saved.header;
        let metadata = saved.files().position(|handle| handle == Handle::METADATA);
        let (mut pages, mut metadata_pages, mut transitions) = (0, 0, 0);
        for chunk in saved.chunks() {
            let span = u64::from(chunk.span) * u64::from(header.chunk_size);
            pages += span;
            metadata_pages += if metadata == Some(chunk.file as usize) {
                span
            } else {
                0
            };
            transitions += chunk.row.successors().count() as u64;
        }
        Self {
            file: printable::path(file),
            uuid: uuid_text(&header.uuid),
            version: header.version,
            bytes: header.length,
            chunk_size: header.chunk_size,
            page_bytes: saved.page_bytes,
            files: header.files,
            chunks: header.chunks,
            pages,
            metadata_pages,
            transitions,
            bursts: header.bursts,
            burst_chunks: (saved.lists())
                .map(|burst| (burst.members().count() + burst.extents().count()) as u64)
                .sum(),
            launches: list::reports(contents::of_saved(saved), with_paths),
        }
    }

    fn describe(&self) -> String {
        let Self {
            file,
            uuid,
            version,
            chunk_size,
            bursts,
            ..
        } = self;
        let (files, chunks) = (
            units::counted(self.files, "file"),
            units::counted(self.chunks, "chunk"),
        );
        let transitions = units::counted(self.transitions, "transition");
        let burst_chunks = units::counted(self.burst_chunks, "chunk");
        let size = |pages| units::bytes(pages * u64::from(self.page_bytes));
        let summary = [
            file.clone(),
            format!("  filesystem  {uuid}"),
            format!(
                "  format      version {version}, {}, checksum good",
                units::bytes(self.bytes)
            ),
            format!("  chunk_size  {chunk_size}"),
            format!("  page size   {} KiB", self.page_bytes / 1024),
            format!("  chain       {chunks} in {files}, {transitions}"),
            format!(
                "  covers      {}, of which {} metadata",
                size(self.pages),
                size(self.metadata_pages)
            ),
            format!("  bursts      {bursts}, of {burst_chunks} in all"),
        ]
        .join("\n");
        match self.launches.as_slice() {
            [] => summary,
            launches => format!("{summary}\n\n{}", list::describe(launches)),
        }
    }
}
