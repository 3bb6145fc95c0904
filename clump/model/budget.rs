// SPDX-License-Identifier: GPL-2.0

//! Where memory is short, a bound on the prefetch that lies unused in the cache and pushes other
//! pages out. Wrong predictions soon fill it, and then cost one page for every 32 misses.

use super::events::{Kind, Millis};

/// The unit of the account.
const PAGE: u32 = 32;
/// A used page pays for itself and for two more: a miss costs far more than a fetch.
const REPAID_BY_USE: u32 = PAGE * 3;
/// After this long a pause, what is left over belongs to an earlier job.
const PAUSE_MS: u32 = 2000;

#[derive(Clone, Copy, Default)]
pub(super) struct Budget {
    owed: u32,
    active: Millis,
}

impl Budget {
    /// Notes that a reader is there, with `room` pages to spare.
    pub(super) fn meet(&mut self, room: u32, now: Millis) {
        let most = if now.since(self.active) > PAUSE_MS {
            0
        } else {
            room.saturating_mul(2 * PAGE)
        };
        (self.owed, self.active) = (self.owed.min(most), now);
    }

    pub(super) fn fetched(&mut self, pages: u32) {
        self.owed = self.owed.saturating_add(pages.saturating_mul(PAGE));
    }

    pub(super) fn touched(&mut self, kind: Kind, pages: u32) {
        let each = if kind == Kind::Prefetched {
            REPAID_BY_USE
        } else {
            1
        };
        self.owed = self.owed.saturating_sub(pages.saturating_mul(each));
    }

    pub(super) fn allows(&self, room: u32) -> bool {
        self.owed / PAGE < room
    }
}
