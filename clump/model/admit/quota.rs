// SPDX-License-Identifier: GPL-2.0

//! Where memory is short, a bound on the prefetch that lies unused in the cache and pushes other
//! pages out. Wrong predictions soon fill it, and then cost one page for every 32 misses.

use crate::model::types::{Kind, Millis};

/// One page, in the units that are counted.
const PAGE: u32 = 32;
/// A used page pays for itself and for two more: a miss costs far more than a fetch.
const REPAID_BY_USE: u32 = PAGE * 3;
/// After this long a pause, what is left over belongs to an earlier job.
const PAUSE_MS: u32 = 2000;

#[derive(Clone, Copy, Default)]
pub(crate) struct Quota {
    unused: u32,
    active: Millis,
}

impl Quota {
    /// Notes that a reader is there, with `headroom` pages to spare.
    pub(crate) fn renew(&mut self, headroom: u32, now: Millis) {
        let most = if now.since(self.active) > PAUSE_MS {
            0
        } else {
            headroom.saturating_mul(2 * PAGE)
        };
        (self.unused, self.active) = (self.unused.min(most), now);
    }

    pub(crate) fn fetched(&mut self, pages: u32) {
        self.unused = self.unused.saturating_add(pages.saturating_mul(PAGE));
    }

    pub(crate) fn touched(&mut self, kind: Kind, pages: u32) {
        let each = if kind == Kind::Prefetched {
            REPAID_BY_USE
        } else {
            1
        };
        self.unused = self.unused.saturating_sub(pages.saturating_mul(each));
    }

    pub(crate) fn allows(&self, headroom: u32) -> bool {
        self.unused / PAGE < headroom
    }
}
