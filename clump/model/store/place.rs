// SPDX-License-Identifier: GPL-2.0

//! Where a chunk lies: a file, and an index in it.

/// The longest extent. Deep in a sequential run, one slot stands for this many chunks.
pub(crate) const EXTENT_MAX: u8 = 32;

/// The size and alignment of the group of chunks that an aligned extent lies in.
pub(crate) const GROUP_CHUNKS: u64 = 16;

/// A file's position in the table of files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FileId(pub(crate) u32);

/// A file, and a chunk's index in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place(pub(crate) u64);

impl Place {
    const INDEX_BITS: u32 = 40;
    const INDEX_MASK: u64 = (1 << Self::INDEX_BITS) - 1;

    pub(crate) fn new(file: FileId, index: u64) -> Option<Self> {
        let file = u64::from(file.0).checked_mul(1 << Self::INDEX_BITS)?;
        (index <= Self::INDEX_MASK).then_some(Self(file | index))
    }

    /// The furthest place that `file` can have.
    pub(crate) fn last(file: FileId) -> Self {
        Self((u64::from(file.0) << Self::INDEX_BITS) | Self::INDEX_MASK)
    }

    pub(crate) fn file(self) -> FileId {
        FileId((self.0 >> Self::INDEX_BITS) as u32)
    }

    pub(crate) fn index(self) -> u64 {
        self.0 & Self::INDEX_MASK
    }

    /// The place `chunks` further on in the same file.
    pub(crate) fn plus(self, chunks: u64) -> Option<Self> {
        Self::new(self.file(), self.index().checked_add(chunks)?)
    }

    /// The start of the aligned group that it is in.
    pub(crate) fn group(self) -> Self {
        Self(self.0 & !(GROUP_CHUNKS - 1))
    }

    /// Whether an extent of a long sequential run begins here.
    pub(crate) fn starts_extent(self) -> bool {
        self.index() as u8 % EXTENT_MAX == 0
    }
}

/// The chunks that one slot stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extent {
    pub(crate) first: Place,
    pub(crate) len: u8,
    /// It is a part of its group, and is found by any place in that.
    pub(crate) is_aligned: bool,
}

impl Extent {
    /// One chunk.
    pub(crate) fn of(first: Place) -> Self {
        Self {
            first,
            len: 1,
            is_aligned: false,
        }
    }

    /// The same chunks of another file.
    #[inline]
    pub(crate) fn in_file(self, file: FileId) -> Self {
        let first = Place((u64::from(file.0) << Place::INDEX_BITS) | self.first.index());
        Self { first, ..self }
    }

    /// The place after it, which may be in the next file.
    pub(crate) fn end(self) -> Place {
        Place(self.first.0.wrapping_add(self.len.into()))
    }

    /// Whether a slot can stand for it.
    pub(crate) fn is_valid(self) -> bool {
        let most = if self.is_aligned {
            GROUP_CHUNKS.saturating_sub(self.first.0 % GROUP_CHUNKS) as u8
        } else {
            EXTENT_MAX
        };
        (1..=most).contains(&self.len)
    }
}
