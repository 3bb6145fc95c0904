// SPDX-License-Identifier: GPL-2.0

//! Each task's latest lookup or listing, kept until its next shows whether it had to wait.
//!
//! Two tasks that meet in one line may garble a path. It is then looked up in vain.

use super::task_state::{lines, Table};
use crate::device::heap::table_of;
use crate::model::PATH_BYTES_MAX;
use crate::name::PathText;
use crate::sys::namei::Place;
// Each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};
use kernel::prelude::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// It has been dealt with.
    Over,
    Lookup,
    /// A lookup in the same directory as the one before.
    NextLookup,
    Listing,
}

#[derive(Clone, Copy)]
pub(super) struct Pending {
    pub(super) kind: Kind,
    pub(super) place: Place,
    /// Under overlayfs it is known only once a layer has been asked.
    pub(super) device: Option<u16>,
    pub(super) is_secret: bool,
    /// The task's count of sleeps when it began.
    pub(super) sleeps: u64,
    /// The length of its path, and of the part of that which leads to its directory.
    pub(super) len: u8,
    pub(super) directory_len: u8,
}

pub(crate) struct PendingLookups {
    facts: Table<4>,
    paths: KVVec<[AtomicU8; PATH_BYTES_MAX]>,
}

impl PendingLookups {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            facts: Table::new()?,
            paths: table_of(lines(), || [const { AtomicU8::new(0) }; PATH_BYTES_MAX])?,
        })
    }

    #[inline]
    pub(super) fn get(&self, task: u32) -> Option<Pending> {
        let [directory, name, sleeps, rest] = self.facts.get(task)?;
        let [kind, is_secret, len, directory_len, low, high, ..] = rest.to_le_bytes();
        Some(Pending {
            kind: match kind {
                0 => Kind::Over,
                1 => Kind::Lookup,
                2 => Kind::NextLookup,
                _ => Kind::Listing,
            },
            place: Place {
                directory,
                name: name as u32,
            },
            device: u16::from_le_bytes([low, high]).checked_sub(1),
            is_secret: is_secret != 0,
            sleeps,
            len,
            directory_len,
        })
    }

    #[inline]
    pub(super) fn set(&self, task: u32, pending: Pending) {
        let Pending {
            place,
            len,
            directory_len,
            ..
        } = pending;
        let [low, high] = pending
            .device
            .map_or(0, |index| index.wrapping_add(1))
            .to_le_bytes();
        let (kind, is_secret) = (pending.kind as u8, pending.is_secret.into());
        let rest = u64::from_le_bytes([kind, is_secret, len, directory_len, low, high, 0, 0]);
        (self.facts).set(
            task,
            [place.directory, place.name.into(), pending.sleeps, rest],
        );
    }

    /// Makes it [`Kind::Over`].
    #[inline]
    pub(super) fn end(&self, task: u32) {
        self.facts.clear_bits(task, u8::MAX.into());
    }

    fn path_of(&self, task: u32) -> Option<&[AtomicU8; PATH_BYTES_MAX]> {
        self.paths
            .get(task as usize & self.paths.len().wrapping_sub(1))
    }

    /// Writes a part of the task's path from `at` on, and returns its end. `None` if it is too long.
    #[inline]
    pub(super) fn write_path(&self, task: u32, at: u8, part: &[u8]) -> Option<u8> {
        let end = at.checked_add(u8::try_from(part.len()).ok()?)?;
        let places = self.path_of(task)?.get(at.into()..end.into())?;
        (places.iter().zip(part)).for_each(|(place, byte)| place.store(*byte, Relaxed));
        Some(end)
    }

    pub(super) fn read_path(&self, task: u32, len: u8, out: &mut PathText) -> Option<()> {
        let places = self.path_of(task)?.get(..len.into())?;
        (out.buffer.iter_mut().zip(places)).for_each(|(byte, place)| *byte = place.load(Relaxed));
        out.within = 0..len.into();
        Some(())
    }
}
