// SPDX-License-Identifier: GPL-2.0

//! The files that have chunks, each remembered by its handle.

use super::heap::{Arena, Heap};
use super::index::{mix, Index, Linked};
use super::table::{Table, NIL};

/// A file handle as exportfs makes it: it finds the file again, and holds nothing.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub struct Handle {
    /// The filesystem's type of handle.
    pub kind: u8,
    /// How many of `words` count. It is 0 for the block device itself.
    pub len: u8,
    /// The filesystem's own data.
    pub words: [u32; 5],
}

/// The derived one calls `memcmp`, which in the kernel goes byte by byte.
impl PartialEq for Handle {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        let words = self.words.iter().zip(&other.words);
        let differing = words.fold(0, |bits, (own, theirs)| bits | (own ^ theirs));
        differing == 0 && self.kind == other.kind && self.len == other.len
    }
}

impl Handle {
    /// The block device, read directly.
    pub const RAW: Self = Self {
        kind: 0,
        len: 0,
        words: [0; 5],
    };
    /// The block device, as its filesystem reads metadata from it. Only misses on it can be seen.
    pub const METADATA: Self = Self {
        kind: 1,
        ..Self::RAW
    };

    /// Whether it is [`Handle::METADATA`].
    #[inline]
    pub fn is_metadata(&self) -> bool {
        self.len == 0 && self.kind == Self::METADATA.kind
    }

    /// A handle for a host that just numbers its files.
    pub const fn numbered(number: u64) -> Self {
        Self {
            kind: 1,
            len: 2,
            words: [number as u32, (number >> 32) as u32, 0, 0, 0],
        }
    }

    fn hash(&self) -> u32 {
        let [a, b, c, d, e] = self.words.map(u64::from);
        mix((a | (b << 32)) ^ (c | (d << 32)).rotate_left(21) ^ e.rotate_left(43))
    }
}

/// A file's position in [`Files`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct FileId(pub(super) u32);

#[derive(Default)]
struct File {
    handle: Handle,
    /// The next file in the same bucket, or on the free list.
    link: u32,
    chunks: u32,
}

impl Linked for File {
    fn hash(&self) -> u32 {
        self.handle.hash()
    }

    fn link(&self) -> u32 {
        self.link
    }

    fn set_link(&mut self, next: u32) {
        self.link = next;
    }
}

pub(super) struct Files<H: Heap> {
    table: Table<File, H>,
    index: Index<H>,
    free: u32,
    /// The file that was acquired last, which is most likely the next.
    latest: FileId,
}

impl<H: Heap> Files<H> {
    pub(super) fn new() -> Self {
        Self {
            table: Table::default(),
            index: Index::default(),
            free: NIL,
            latest: FileId(NIL),
        }
    }

    pub(super) fn find(&self, handle: &Handle) -> Option<FileId> {
        let matches = |file: &File| file.handle == *handle;
        self.index
            .find(&self.table, handle.hash(), matches)
            .map(FileId)
    }

    pub(super) fn handle(&self, file: FileId) -> Option<&Handle> {
        Some(&self.table.get(file.0)?.handle)
    }

    /// Finds or adds the file, and holds it until [`Files::release`].
    pub(super) fn acquire(&mut self, arena: &mut Arena<H>, handle: &Handle) -> Option<FileId> {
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

    pub(super) fn hold(&mut self, file: FileId) {
        if let Some(file) = self.table.get_mut(file.0) {
            file.chunks = file.chunks.saturating_add(1);
        }
    }

    /// Undoes one hold. The last one forgets the file.
    #[inline]
    pub(super) fn release(&mut self, id: FileId) -> Option<()> {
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
