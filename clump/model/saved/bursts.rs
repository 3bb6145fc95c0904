// SPDX-License-Identifier: GPL-2.0

//! The burst records of a saved model, in all versions.

use super::bytes::Bytes;
use crate::model::names::TriggerName;
use crate::model::store::entry::Entry;
use crate::model::store::place::Place;
use crate::model::types::Trigger;

/// The most members that a burst of version 1 had.
const MEMBERS_MAX: u32 = 1 << 16;

/// One burst of a saved model. In version 1 it has members, and from version 2 on extents.
#[derive(Clone, Copy)]
pub struct SavedBurst<'a> {
    /// What sets it off.
    pub trigger: Trigger,
    /// The name of that, from version 3 on.
    pub name: TriggerName,
    /// The launches in a row that stopped short of its end.
    pub failures: u8,
    pub(super) has_paid: bool,
    pub(super) is_borrowed: bool,
    /// For how many hours it has been idle.
    pub idle_hours: u16,
    members: Bytes<'a>,
    entries: Bytes<'a>,
}

/// One entry of a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SavedExtent {
    /// Its file's position in [`super::Saved::files`].
    pub file: u32,
    /// Its index in that file, in chunks.
    pub index: u64,
    /// How many chunks it has.
    pub chunks: u8,
    /// Whether it is a part of an aligned group of 16 chunks.
    pub is_aligned: bool,
}

impl<'a> Bytes<'a> {
    pub(super) fn burst(&mut self, version: u32) -> Option<SavedBurst<'a>> {
        let (trigger, [failures]) = (Trigger(self.u64()?), self.array()?);
        let mut burst = SavedBurst {
            trigger,
            name: TriggerName::NONE,
            failures,
            // Version 1 does not say, and nothing of it is to be lost.
            has_paid: true,
            is_borrowed: false,
            idle_hours: 0,
            members: Bytes(&[]),
            entries: Bytes(&[]),
        };
        if version == 1 {
            let len = self.u32().filter(|len| *len <= MEMBERS_MAX)?;
            burst.members = self.records(len, size_of::<u32>())?;
        } else {
            let [flags] = self.array().filter(|[flags]| *flags <= 3)?;
            (burst.has_paid, burst.is_borrowed) = (flags & 1 != 0, flags & 2 != 0);
            burst.idle_hours = u16::from_le_bytes(self.array()?);
            if version >= 3 {
                burst.name = TriggerName(self.u32()?);
            }
            let len = self.u32()?;
            burst.entries = self.records(len, 1)?;
        }
        Some(burst)
    }
}

impl<'a> SavedBurst<'a> {
    /// In version 1, its chunks as positions in [`super::Saved::chunks`].
    pub fn members(&self) -> impl Iterator<Item = u32> + 'a {
        let mut members = self.members;
        core::iter::from_fn(move || members.u32())
    }

    /// From version 2 on, its extents.
    pub fn extents(&self) -> impl Iterator<Item = SavedExtent> + 'a {
        self.entries().map(|(Entry { extent, .. }, _)| SavedExtent {
            file: extent.first.file().0,
            index: extent.first.index(),
            chunks: extent.len,
            is_aligned: extent.is_aligned,
        })
    }

    /// Each with the number of bytes that are left after it. Files are numbered by position.
    pub(super) fn entries(&self) -> impl Iterator<Item = (Entry, usize)> + 'a {
        let (mut bytes, mut before) = (self.entries.0, Place(0));
        core::iter::from_fn(move || {
            let entry = Entry::decode(before, &mut bytes)?;
            before = entry.extent.end();
            Some((entry, bytes.len()))
        })
    }

    /// In a model with so many `files` and `chunks`.
    pub(super) fn is_valid(&self, files: u32, chunks: u32) -> bool {
        let left =
            self.entries()
                .try_fold(self.entries.0.len(), |_, (Entry { extent, .. }, left)| {
                    let last = extent.first.plus(u64::from(extent.len).saturating_sub(1))?;
                    (last.file().0 < files).then_some(left)
                });
        left == Some(0) && self.members().all(|at| at < chunks)
    }
}
