// SPDX-License-Identifier: GPL-2.0

//! Whether a launch's readers keep to the order of their list.
//!
//! A database or a restored VM comes back to the same pages, but never in the same order. Its list is
//! then a set: any entry may be needed next, and none has been passed before the launch is over.

use crate::model::tuning::{PAGES_PER_DEPTH, REORDERING};

#[derive(Clone, Copy, Default)]
pub(super) struct Disorder {
    /// The requests for entries that came out of order, less twice those that came in order. Some of
    /// any launch's come out of order, since its tasks overtake each other.
    count: u32,
    /// What that was at the start. A server starts up in order, and its set lies behind that.
    at_start: u32,
}

impl Disorder {
    /// It shows before the first entry would be given up.
    const OF_A_SET: u32 = REORDERING / 2;

    #[inline]
    pub(super) fn note(&mut self, is_out_of_order: bool) {
        self.count = match is_out_of_order {
            true => self.count.saturating_add(1),
            false => self.count.saturating_sub(2),
        };
    }

    #[inline]
    pub(super) fn is_set(self) -> bool {
        self.count >= Self::OF_A_SET
    }

    /// What the next launch begins with.
    pub(super) fn renewed(self) -> Self {
        let count = self.count.min(2 * REORDERING);
        Self {
            count,
            at_start: count,
        }
    }

    /// How much further than a sequence it may be replayed. Each read earns more than the disk's
    /// queue holds, so a short run takes little of a large set, and a long one never waits for it.
    #[inline]
    pub(super) fn extra_lead(self, depth: u32) -> u32 {
        let beyond = self.count.max(self.at_start).saturating_sub(Self::OF_A_SET);
        beyond.saturating_mul(depth / PAGES_PER_DEPTH)
    }
}
