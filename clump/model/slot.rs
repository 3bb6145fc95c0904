// SPDX-License-Identifier: GPL-2.0

//! All that is kept about one chunk: its row, its place, and what is planned for it.

use super::bursts::LaunchId;
use super::files::FileId;
use super::row::Row;
use super::walkers::Stamp;

/// Deep in a sequential run, only every `SPAN_MAX`th chunk gets a row, and stands for those after it.
pub(super) const SPAN_MAX: u8 = 32;
/// How many chunks of a sequential run get rows of their own before that.
pub(super) const LONG_RUN: u16 = 256;

/// How many aligned chunks a block can stand for.
pub(super) const BLOCK_CHUNKS: u64 = 16;

/// A file, and a chunk's index in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Place(pub(super) u64);

impl Place {
    const INDEX_BITS: u32 = 40;
    const INDEX_MASK: u64 = (1 << Self::INDEX_BITS) - 1;

    pub(super) fn new(file: FileId, index: u64) -> Option<Self> {
        let file = u64::from(file.0).checked_mul(1 << Self::INDEX_BITS)?;
        (index <= Self::INDEX_MASK).then_some(Self(file | index))
    }

    /// The furthest place that `file` can have.
    pub(super) fn last(file: FileId) -> Self {
        Self((u64::from(file.0) << Self::INDEX_BITS) | Self::INDEX_MASK)
    }

    pub(super) fn file(self) -> FileId {
        FileId((self.0 >> Self::INDEX_BITS) as u32)
    }

    pub(super) fn index(self) -> u64 {
        self.0 & Self::INDEX_MASK
    }

    /// The place `chunks` further on in the same file.
    pub(super) fn plus(self, chunks: u64) -> Option<Self> {
        Self::new(self.file(), self.index().checked_add(chunks)?)
    }

    /// The start of the block that it is in.
    pub(super) fn block(self) -> Self {
        Self(self.0 & !(BLOCK_CHUNKS - 1))
    }

    /// Whether a chunk here may stand for a whole span.
    pub(super) fn starts_span(self) -> bool {
        self.index() as u8 % SPAN_MAX == 0
    }
}

/// How far a burst may rely on a chunk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Role {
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
    pub(super) row: Row,
    pub(super) place: Place,
    /// The next chunk in the same bucket of the index.
    pub(super) link: u32,
    /// The walker that has planned this chunk, until it is used.
    pub(super) stamp: Stamp,
    /// The launch that last fetched or recorded it.
    pub(super) launch: LaunchId,
    /// How many chunks it stands for, itself included.
    pub(super) span: u8,
    /// How often it was fetched since it was last used.
    pub(super) unused_fetches: u8,
    pub(super) marks: u8,
    pub(super) role: Role,
}

const _: () = assert!(size_of::<Slot>() == 48);

impl Slot {
    /// `launch` has used it.
    const CLAIMED: u8 = 1;
    /// It stands for a part of its block, and is found by any place in that.
    pub(super) const BLOCK: u8 = 2;

    /// A reader that calls itself random has used it.
    pub(super) const RANDOM: u8 = 4;

    pub(super) fn is_block(&self) -> bool {
        self.marks & Self::BLOCK != 0
    }

    pub(super) fn is_claimed(&self) -> bool {
        self.marks & Self::CLAIMED != 0
    }

    pub(super) fn set_launch(&mut self, launch: LaunchId, claimed: bool) {
        self.launch = launch;
        self.marks = (self.marks & !Self::CLAIMED) | if claimed { Self::CLAIMED } else { 0 };
    }
    /// The place that a sequential reader comes to after this chunk.
    pub(super) fn end(&self) -> Option<Place> {
        self.place.plus(self.span.into())
    }

    /// Whether it has been fetched in vain so often that fetching stops until it is used again.
    pub(super) fn is_stale(&self) -> bool {
        self.unused_fetches >= 3
    }
}
