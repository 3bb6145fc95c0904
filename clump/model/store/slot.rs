// SPDX-License-Identifier: GPL-2.0

//! All that is kept about one chunk: its row, its place, and what is planned for it.

use super::row::Row;
use super::stamp::Stamp;
use crate::model::types::LaunchId;

/// The longest extent. Deep in a sequential run, one slot stands for this many chunks.
pub(crate) const EXTENT_MAX: u8 = 32;
/// How many chunks of a sequential run get rows of their own before that.
pub(crate) const LONG_RUN: u16 = 256;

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

/// How far a burst may rely on a chunk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Role {
    #[default]
    Unconfirmed,
    /// Two launches of one burst have needed it.
    Confirmed,
    /// Its use cannot be seen.
    Metadata,
}

/// One chunk's entry in its cluster.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot {
    pub(crate) row: Row,
    pub(crate) place: Place,
    /// The next chunk in the same bucket of the index.
    pub(crate) link: u32,
    /// The walker that has planned this chunk, until it is used.
    pub(crate) stamp: Stamp,
    /// The launch that last fetched or recorded it.
    pub(crate) launch: LaunchId,
    /// How many chunks it stands for, itself included.
    pub(crate) extent_len: u8,
    /// How often it was fetched since it was last used.
    pub(crate) unused_fetches: u8,
    pub(crate) marks: u8,
    pub(crate) role: Role,
}

const _: () = assert!(size_of::<Slot>() == 48);

impl Slot {
    /// `launch` has used it.
    const CLAIMED: u8 = 1;
    /// It is an aligned extent: it stands for a part of its group, and is found by any place in that.
    pub(crate) const ALIGNED_EXTENT: u8 = 2;

    /// A reader that has advised random access has used it.
    pub(crate) const RANDOM: u8 = 4;

    pub(crate) fn is_aligned_extent(&self) -> bool {
        self.marks & Self::ALIGNED_EXTENT != 0
    }

    pub(crate) fn is_claimed(&self) -> bool {
        self.marks & Self::CLAIMED != 0
    }

    pub(crate) fn set_launch(&mut self, launch: LaunchId, claimed: bool) {
        self.launch = launch;
        self.marks = (self.marks & !Self::CLAIMED) | if claimed { Self::CLAIMED } else { 0 };
    }

    /// The place that a sequential reader comes to after this chunk.
    pub(crate) fn end(&self) -> Option<Place> {
        self.place.plus(self.extent_len.into())
    }

    /// Whether it has been fetched in vain so often that fetching stops until it is used again.
    pub(crate) fn is_stale(&self) -> bool {
        self.unused_fetches >= 3
    }
}
