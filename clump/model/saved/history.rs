// SPDX-License-Identifier: GPL-2.0

//! The history records of a saved model, which has one for each burst from version 4 on.

use super::bytes::Bytes;
use crate::model::names::TriggerName;
use crate::model::store::history::{Rate, Rates, Savings};

/// What a saved model knows of a burst besides its list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SavedHistory<'a> {
    /// Whether it is the last to be given up for room.
    pub is_pinned: bool,
    /// Its launches that have needed the disk.
    pub runs: u32,
    /// What they have saved.
    pub savings: Savings,
    pub(super) rates: Rates,
    /// Its trigger's path; empty if that is not known.
    pub path: &'a [u8],
}

impl<'a> Bytes<'a> {
    fn rate(&mut self) -> Option<Rate> {
        Some(Rate {
            waited_us: self.u32()?,
            weight: self.u32()?,
        })
    }

    /// That of a burst whose trigger has this `name`.
    pub(super) fn history(&mut self, name: TriggerName) -> Option<SavedHistory<'a>> {
        let [flags] = self.array().filter(|[flags]| *flags <= 1)?;
        let runs = self.u32()?;
        let savings = Savings {
            gained_ns: self.u64()?,
            lost_ns: self.u64()?,
            fetched: self.u64()?,
            used: self.u64()?,
        };
        let (data, metadata, [len]) = (self.rate()?, self.rate()?, self.array()?);
        let Bytes(path) = self.records(len.into(), 1)?;
        (path.is_empty() || name.is_of(path)).then_some(SavedHistory {
            is_pinned: flags == 1,
            runs,
            savings,
            rates: Rates { data, metadata },
            path,
        })
    }
}

impl SavedHistory<'_> {
    /// Gives its record to `put`, piece by piece.
    pub(super) fn write(&self, put: &mut dyn FnMut(&[u8]) -> Option<()>) -> Option<()> {
        let (savings, Rates { data, metadata }) = (self.savings, self.rates);
        put(&[self.is_pinned.into()])?;
        put(&self.runs.to_le_bytes())?;
        for figure in [
            savings.gained_ns,
            savings.lost_ns,
            savings.fetched,
            savings.used,
        ] {
            put(&figure.to_le_bytes())?;
        }
        for figure in [
            data.waited_us,
            data.weight,
            metadata.waited_us,
            metadata.weight,
        ] {
            put(&figure.to_le_bytes())?;
        }
        put(&[self.path.len() as u8])?;
        put(self.path)
    }
}
