// SPDX-License-Identifier: GPL-2.0

//! The launch predictor's state.

use super::elevator::{Elevator, ELEVATORS};
use super::ready::Ready;
use super::recent::Recent;
use super::record::Launch;
use crate::model::store::heap::Heap;
use crate::model::store::table::Table;
use crate::model::types::{Chunk, LaunchId};

pub(crate) struct Launches<H: Heap> {
    /// Each burst's latest, at the burst's position.
    pub(super) table: Table<Launch, H>,
    pub(super) ready: Ready<H>,
    pub(super) recent: Recent<H>,
    pub(super) elevators: [Elevator<H>; ELEVATORS],
    /// The chunks that were replayed and settled last, as hints for finding the next.
    pub(super) replayed: Chunk,
    pub(super) settled: Chunk,
    /// For the run that is being learned: whether the reader's burst had any of it.
    pub(super) is_foreseen: bool,
    /// For the same: whether its last chunk was the front entry, which has been settled.
    pub(super) is_in_order: bool,
    /// For the same: the launch that had replayed it.
    pub(super) credited: LaunchId,
}

impl<H: Heap> Default for Launches<H> {
    fn default() -> Self {
        Self {
            table: Table::default(),
            ready: Ready::new(),
            recent: Recent::new(),
            elevators: Default::default(),
            replayed: Chunk::default(),
            settled: Chunk::default(),
            is_foreseen: false,
            is_in_order: false,
            credited: LaunchId::NONE,
        }
    }
}

impl<H: Heap> Launches<H> {
    /// Whether launch `id` is live when `launch` is.
    pub(super) fn runs_beside(&self, id: LaunchId, launch: &Launch) -> bool {
        let other = self.get(id).zip(launch.active);
        other.is_some_and(|(other, now)| other.is_live(now))
    }

    #[inline]
    pub(super) fn get(&self, id: LaunchId) -> Option<&Launch> {
        let launch = self.table.get(id.position());
        launch.filter(|launch| launch.id == id && id != LaunchId::NONE)
    }

    #[inline]
    pub(super) fn get_mut(&mut self, id: LaunchId) -> Option<&mut Launch> {
        let launch = self.table.get_mut(id.position());
        launch.filter(|launch| launch.id == id && id != LaunchId::NONE)
    }
}
