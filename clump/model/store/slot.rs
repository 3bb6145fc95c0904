// SPDX-License-Identifier: GPL-2.0

//! All that is kept about one chunk: its row, its place, and what is planned for it.

use super::entry::Standing;
use super::place::{Extent, Place};
use super::row::Row;
use super::stamp::Stamp;
use crate::model::types::LaunchId;

/// What has become of a chunk in one launch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Fate {
    /// Its use cannot be seen: it was cached already, or it is metadata.
    #[default]
    Unseen,
    /// It was fetched, and has yet to be used.
    Awaited,
    /// It was too unlikely to fetch, and has yet to be used.
    Skipped,
    /// It was settled as wasted.
    Overdue,
    Used,
}

impl Fate {
    pub(crate) fn is_expected(self) -> bool {
        matches!(self, Self::Awaited | Self::Skipped)
    }
}

/// What the latest launch that met a chunk has noted of it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Note {
    pub(crate) launch: LaunchId,
    pub(crate) fate: Fate,
    pub(crate) standing: Standing,
    /// It is in the list for the next launch already.
    pub(crate) is_listed: bool,
}

/// One chunk's entry in its cluster.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slot {
    pub(crate) row: Row,
    pub(crate) place: Place,
    /// The next chunk in the same bucket of the index.
    pub(crate) link: u32,
    /// A packed [`Note`], above the two flags.
    bits: u32,
    /// The walker that has planned this chunk, until it is used.
    pub(crate) stamp: Stamp,
    /// How many chunks it stands for, itself included.
    pub(crate) extent_len: u8,
    /// How often it was fetched since it was last used.
    pub(crate) unused_fetches: u8,
}

const _: () = assert!(size_of::<Slot>() == 48);

impl Slot {
    const ALIGNED_EXTENT: u32 = 1;
    const METADATA: u32 = 2;

    pub(crate) fn new(place: Place, is_aligned: bool, is_metadata: bool) -> Self {
        Self {
            place,
            extent_len: 1,
            bits: u32::from(is_aligned) | (u32::from(is_metadata) << 1),
            ..Self::default()
        }
    }

    pub(crate) fn is_aligned_extent(&self) -> bool {
        self.bits & Self::ALIGNED_EXTENT != 0
    }

    /// Only misses on metadata can be seen.
    pub(crate) fn is_metadata(&self) -> bool {
        self.bits & Self::METADATA != 0
    }

    #[inline]
    pub(crate) fn note(&self) -> Note {
        Note {
            launch: LaunchId(self.bits >> 9),
            standing: Standing::from_bits(self.bits >> 6).unwrap_or_default(),
            is_listed: self.bits & (1 << 5) != 0,
            fate: match (self.bits >> 2) & 7 {
                0 => Fate::Unseen,
                1 => Fate::Awaited,
                2 => Fate::Skipped,
                3 => Fate::Overdue,
                _ => Fate::Used,
            },
        }
    }

    #[inline]
    pub(crate) fn set_note(&mut self, note: Note) {
        self.bits = (note.launch.0 << 9)
            | ((note.standing as u32) << 6)
            | (u32::from(note.is_listed) << 5)
            | ((note.fate as u32) << 2)
            | (self.bits & (Self::ALIGNED_EXTENT | Self::METADATA));
    }

    #[inline]
    pub(crate) fn is_awaited_by(&self, launch: LaunchId) -> bool {
        let note = self.note();
        note.fate == Fate::Awaited && note.launch == launch
    }

    pub(crate) fn extent(&self) -> Extent {
        Extent {
            first: self.place,
            len: self.extent_len,
            is_aligned: self.is_aligned_extent(),
        }
    }

    /// Makes it stand for `extent` too, which is of the same slot. Returns whether it has grown.
    #[inline]
    pub(crate) fn widen(&mut self, extent: Extent) -> bool {
        let end = self.extent().end().0.max(extent.end().0);
        self.place = Place(self.place.0.min(extent.first.0));
        let len = end.wrapping_sub(self.place.0) as u8;
        core::mem::replace(&mut self.extent_len, len) != len
    }

    /// The place that a sequential reader comes to after this chunk.
    pub(crate) fn end(&self) -> Option<Place> {
        self.place.plus(self.extent_len.into())
    }
}
