// SPDX-License-Identifier: GPL-2.0

//! Whether a launch's readers keep to the order of their list.
//!
//! A database or a restored VM comes back to the same pages, but never in the same order. Its list is
//! then a set: any entry may be needed next, and none has been passed before the launch is over.

use crate::model::tuning::{PAGES_PER_DEPTH, REORDERING};

/// The requests for entries that came out of order, less twice those that came in order. Some of any
/// launch's come out of order, since its tasks overtake each other.
#[derive(Clone, Copy, Default)]
pub(super) struct Disorder(u32);

impl Disorder {
    /// It shows before the first entry would be given up.
    const OF_A_SET: u32 = REORDERING / 2;

    #[inline]
    pub(super) fn note(&mut self, is_out_of_order: bool) {
        self.0 = match is_out_of_order {
            true => self.0.saturating_add(1),
            false => self.0.saturating_sub(2),
        };
    }

    #[inline]
    pub(super) fn is_set(self) -> bool {
        self.0 >= Self::OF_A_SET
    }

    /// What the next launch begins with.
    pub(super) fn renewed(self) -> Self {
        Self(self.0.min(2 * REORDERING))
    }

    /// How much further than a sequence it may be replayed. Each read earns more than the disk's
    /// queue holds, so a short run takes little of a large set, and a long one never waits for it.
    #[inline]
    pub(super) fn extra_lead(self, depth: u32) -> u32 {
        (self.0.saturating_sub(Self::OF_A_SET)).saturating_mul(depth / PAGES_PER_DEPTH)
    }
}
