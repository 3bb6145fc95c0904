// SPDX-License-Identifier: GPL-2.0

//! The files that have chunks or entries, each remembered by its handle.

use super::heap::{Arena, Heap};
use super::index::{mix, Index, Linked};
use super::paths::Paths;
use super::place::FileId;
use super::table::{Table, NIL};
use crate::model::names::Handle;
use crate::model::types::LaunchId;

/// So many of the files that were named last are kept, to wait for their first reads.
const OPENED_MAX: usize = 16;

#[derive(Default)]
struct File {
    handle: Handle,
    /// The next file in the same bucket, or on the free list.
    link: u32,
    holds: u32,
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
    pub(crate) paths: Paths<H>,
    /// A ring, which holds its files.
    opened: [FileId; OPENED_MAX],
    oldest_opened: usize,
}

impl<H: Heap> Files<H> {
    pub(crate) fn new() -> Self {
        Self {
            table: Table::default(),
            index: Index::default(),
            free: NIL,
            latest: FileId(NIL),
            paths: Paths::new(),
            opened: [FileId(NIL); OPENED_MAX],
            oldest_opened: 0,
        }
    }

    pub(crate) fn find(&self, handle: &Handle) -> Option<FileId> {
        let matches = |file: &File| file.handle == *handle;
        self.index
            .find(&self.table, hash(handle), matches)
            .map(FileId)
    }

    pub(crate) fn handle(&self, file: FileId) -> Option<&Handle> {
        Some(&self.table.get(file.0).filter(|file| file.holds > 0)?.handle)
    }

    /// Whether one more file fits without the table growing past `bytes`.
    pub(crate) fn has_room_within(&self, bytes: usize) -> bool {
        self.free != NIL || self.table.bytes() < bytes
    }

    /// One more than the highest id.
    pub(crate) fn ids(&self) -> u32 {
        self.table.len()
    }

    /// Holds the file until [`Files::release`], if it is known.
    #[inline]
    pub(crate) fn acquire(&mut self, handle: &Handle) -> Option<FileId> {
        let latest = self.table.get(self.latest.0);
        if !latest.is_some_and(|file| file.holds > 0 && file.handle == *handle) {
            self.latest = self.find(handle)?;
        }
        self.hold(self.latest);
        Some(self.latest)
    }

    /// Adds a file that is not known, and holds it.
    pub(crate) fn add(&mut self, arena: &mut Arena<H>, handle: &Handle) -> Option<FileId> {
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
        self.hold(FileId(at));
        Some(FileId(at))
    }

    pub(crate) fn hold(&mut self, file: FileId) {
        if let Some(file) = self.table.get_mut(file.0) {
            file.holds = file.holds.saturating_add(1);
        }
    }

    /// Takes over a hold on a file that has just been named.
    pub(crate) fn keep_opened(&mut self, arena: &mut Arena<H>, file: FileId) -> Option<()> {
        let oldest = core::mem::replace(self.opened.get_mut(self.oldest_opened)?, file);
        self.oldest_opened = self.oldest_opened.wrapping_add(1) % OPENED_MAX;
        self.release(arena, oldest)
    }

    /// Lets `to` stand for `from` in one launch. The move holds `to`. The caller holds both.
    pub(crate) fn redirect(
        &mut self,
        arena: &mut Arena<H>,
        [from, to]: [FileId; 2],
        launch: LaunchId,
    ) -> Option<()> {
        // Files that led to each other would never be freed.
        for file in [from, to] {
            (self.paths.take_move(file)).and_then(|old| self.release(arena, old));
        }
        self.paths.set_move(arena, [from, to], launch)?;
        self.hold(to);
        Some(())
    }

    /// Undoes one hold. The last one forgets the file.
    #[inline]
    pub(crate) fn release(&mut self, arena: &mut Arena<H>, id: FileId) -> Option<()> {
        if self.is_last_hold(id)? {
            self.forget(arena, id);
        }
        Some(())
    }

    #[inline]
    fn is_last_hold(&mut self, id: FileId) -> Option<bool> {
        let file = self.table.get_mut(id.0)?;
        file.holds = file.holds.checked_sub(1)?;
        Some(file.holds == 0)
    }

    #[inline(never)]
    fn forget(&mut self, arena: &mut Arena<H>, mut id: FileId) -> Option<()> {
        loop {
            self.index.remove(&mut self.table, id.0)?;
            self.table.get_mut(id.0)?.link = self.free;
            self.free = id.0;
            self.paths.forget(arena, id);
            id = self.paths.take_move(id)?;
            self.is_last_hold(id)?.then_some(())?;
        }
    }
}
