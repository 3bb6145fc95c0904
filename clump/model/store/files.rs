// SPDX-License-Identifier: GPL-2.0

//! The files that have chunks, each remembered by its handle.

use super::heap::{Arena, Heap};
use super::index::{mix, Index, Linked};
use super::slot::FileId;
use super::table::{Table, NIL};
use crate::model::types::Handle;

#[derive(Default)]
struct File {
    handle: Handle,
    /// The next file in the same bucket, or on the free list.
    link: u32,
    chunks: u32,
}

fn hash(handle: &Handle) -> u32 {
    let [a, b, c, d, e] = handle.words.map(u64::from);
    mix((a | (b << 32)) ^ (c | (d << 32)).rotate_left(21) ^ e.rotate_left(43))
}

impl Linked for File {
    fn hash(&self) -> u32 {
        hash(&self.handle)
    }

    fn link(&self) -> u32 {
        self.link
    }

    fn set_link(&mut self, next: u32) {
        self.link = next;
    }
}

pub(crate) struct Files<H: Heap> {
    table: Table<File, H>,
    index: Index<H>,
    free: u32,
    /// The file that was acquired last, which is most likely the next.
    latest: FileId,
}

impl<H: Heap> Files<H> {
    pub(crate) fn new() -> Self {
        Self {
            table: Table::default(),
            index: Index::default(),
            free: NIL,
            latest: FileId(NIL),
        }
    }

    pub(crate) fn find(&self, handle: &Handle) -> Option<FileId> {
        let matches = |file: &File| file.handle == *handle;
        self.index
            .find(&self.table, hash(handle), matches)
            .map(FileId)
    }

    pub(crate) fn handle(&self, file: FileId) -> Option<&Handle> {
        Some(&self.table.get(file.0)?.handle)
    }

    /// Finds or adds the file, and holds it until [`Files::release`].
    pub(crate) fn acquire(&mut self, arena: &mut Arena<H>, handle: &Handle) -> Option<FileId> {
        let latest = self.table.get_mut(self.latest.0);
        if let Some(file) = latest.filter(|file| file.chunks > 0 && file.handle == *handle) {
            file.chunks = file.chunks.saturating_add(1);
            return Some(self.latest);
        }
        self.latest = self.find(handle).or_else(|| self.add(arena, handle))?;
        self.hold(self.latest);
        Some(self.latest)
    }

    fn add(&mut self, arena: &mut Arena<H>, handle: &Handle) -> Option<FileId> {
        if self.free == NIL {
            self.free = self.table.push(
                arena,
                File {
                    link: NIL,
                    ..File::default()
                },
            )?;
        }
        let at = self.free;
        let file = self.table.get_mut(at)?;
        let next_free = file.link;
        file.handle = *handle;
        self.index.insert(arena, &mut self.table, at)?;
        self.free = next_free;
        Some(FileId(at))
    }

    pub(crate) fn hold(&mut self, file: FileId) {
        if let Some(file) = self.table.get_mut(file.0) {
            file.chunks = file.chunks.saturating_add(1);
        }
    }

    /// Undoes one hold. The last one forgets the file.
    #[inline]
    pub(crate) fn release(&mut self, id: FileId) -> Option<()> {
        let file = self.table.get_mut(id.0)?;
        file.chunks = file.chunks.checked_sub(1)?;
        if file.chunks == 0 {
            self.index.remove(&mut self.table, id.0)?;
            self.table.get_mut(id.0)?.link = self.free;
            self.free = id.0;
        }
        Some(())
    }
}
