// SPDX-License-Identifier: GPL-2.0

//! How many tasks are waiting for a disk, and so how much of its queue prefetch must leave them.

use crate::model::Millis;

/// A task that missed this recently will probably be back at once. It covers a slow disk's request.
const RECENT_MS: u32 = 30;

/// The latest tasks to miss, and when. A task of 0 is an empty place.
#[derive(Default)]
pub(crate) struct Demand([(u32, Millis); 8]);

impl Demand {
    pub(crate) fn note_miss(&mut self, task: u32, now: Millis) {
        let own = self.0.iter().position(|(other, _)| *other == task);
        let oldest = || {
            (0..)
                .zip(self.0)
                .max_by_key(|(_, (other, at))| (*other == 0, now.since(*at)))
                .map(|(at, _)| at)
        };
        if let Some(place) = own.or_else(oldest).and_then(|at| self.0.get_mut(at)) {
            *place = (task, now);
        }
    }

    pub(crate) fn tasks(&self, now: Millis) -> u32 {
        self.0
            .iter()
            .filter(|(task, at)| *task != 0 && now.since(*at) <= RECENT_MS)
            .count() as u32
    }
}
