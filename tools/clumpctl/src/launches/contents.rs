//! The launches of a saved model, with the files that they read.

use std::collections::HashMap;
use std::ops::Range;

use anyhow::{Context, Result};
use clump_model::saved::{Saved, SavedBurst, SavedChunk};
use clump_model::{Handle, TriggerName};

use super::Launch;
use crate::savings::{Savings, Totals};
use crate::sysfs::{Device, Module};

/// A file, a name that is looked up, a directory that is listed, or the filesystem's metadata.
pub struct File {
    pub handle: Handle,
    pub path: Option<Vec<u8>>,
    /// What is read of it, in bytes. A name has none.
    pub extents: Vec<Range<u64>>,
}

impl File {
    pub fn bytes(&self) -> u64 {
        self.extents.iter().map(|at| at.end - at.start).sum()
    }

    pub fn is_data(&self) -> bool {
        !self.handle.is_name() && !self.handle.is_metadata_blocks()
    }
}

struct Model<'a> {
    files: Vec<(Handle, Option<&'a [u8]>)>,
    /// The bursts of version 1 refer to these.
    chunks: Vec<SavedChunk>,
    chunk_bytes: u64,
}

impl Model<'_> {
    fn files_of(&self, list: &SavedBurst) -> Vec<File> {
        let members = list.members().map(|at| self.chunks[at as usize]);
        let members = members.map(|chunk| (chunk.file, chunk.index, chunk.span));
        let extents = list.extents().map(|at| (at.file, at.index, at.chunks));
        let (mut files, mut positions) = (Vec::new(), HashMap::new());
        for (file, index, chunks) in members.chain(extents) {
            let (handle, path) = self.files[file as usize];
            let at = *positions.entry(file).or_insert_with(|| {
                files.push(File {
                    handle,
                    path: path.map(Vec::from),
                    extents: Vec::new(),
                });
                files.len() - 1
            });
            let offset = |index: u64| index.saturating_mul(self.chunk_bytes);
            let (start, end) = (offset(index), offset(index + u64::from(chunks)));
            match files[at].extents.last_mut() {
                _ if handle.is_name() => {}
                Some(last) if (last.start..=last.end).contains(&start) => {
                    last.end = last.end.max(end)
                }
                _ => files[at].extents.push(start..end),
            }
        }
        files
    }
}

pub fn of_saved(saved: &Saved) -> Vec<Launch> {
    let (header, page_bytes) = (saved.header, u64::from(saved.page_bytes));
    let paths = saved.paths().map(|known| known.path.map(|path| path.bytes));
    let model = Model {
        files: saved.files().zip(paths).collect(),
        chunks: saved.chunks().take_while(|_| header.version == 1).collect(),
        chunk_bytes: u64::from(header.chunk_size) * page_bytes,
    };
    // Before version 4 a trigger has only a hash of its path, but is mostly among the files.
    let paths = model.files.iter().filter_map(|(_, path)| *path);
    let named = |path| [false, true].map(|is_run| (TriggerName::of(path, is_run).0, path));
    let by_name: HashMap<_, _> = paths.flat_map(named).collect();
    let launches = saved.lists().zip(saved.histories()).map(|(list, history)| {
        let (files, it) = (model.files_of(&list), history.savings);
        let own_path = Some(history.path).filter(|path| !path.is_empty());
        let figures = [it.gained_ns / 1000, it.lost_ns / 1000, it.fetched, it.used];
        Launch {
            device: None,
            trigger: list.trigger,
            name: list.name,
            path: (own_path.or(by_name.get(&list.name.0).copied())).map(Vec::from),
            is_pinned: history.is_pinned,
            bytes: files.iter().map(File::bytes).sum(),
            runs: history.runs,
            idle_seconds: u64::from(list.idle_hours) * 3600,
            totals: Totals {
                real: Savings::in_pages(figures, page_bytes),
                ..Totals::default()
            },
            files: Some(files),
        }
    });
    launches.collect()
}

/// Gives a device's `launches` their files. The caller has its turn.
pub fn add_files(module: &Module, device: &Device, launches: &mut [Launch]) -> Result<()> {
    if launches.is_empty() || device.uuid.is_none() {
        return Ok(());
    }
    let bytes = module.read_model(device)?;
    let saved = Saved::parse(&bytes).context("the module gave a bad model")?;
    let mut by_id: HashMap<_, _> = (of_saved(&saved).into_iter())
        .map(|launch| (launch.trigger.0, launch))
        .collect();
    for launch in launches {
        if let Some(saved) = by_id.remove(&launch.trigger.0) {
            (launch.bytes, launch.files) = (saved.bytes, saved.files);
            launch.path = launch.path.take().or(saved.path);
        }
    }
    Ok(())
}
