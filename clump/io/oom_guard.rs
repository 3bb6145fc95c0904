// SPDX-License-Identifier: GPL-2.0

//! Keeping the OOM killer from a cgroup whose memory is only held by prefetch.
//!
//! Reclaim cannot take a page that is being read, and a cgroup's reclaim does not wait for one: it
//! tries 17 times without sleeping, and then kills. So a shrinker stops the cgroup's prefetch
//! and makes the allocation wait for those reads. The next try can evict them.

use crate::clock::{self, Timestamp};
use crate::pressure;
use crate::sys::memory::{self, Cgroup, Limit};
use crate::sys::shrinker::{Reclaim, Shrink};
use crate::sys::task;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::time::{delay::fsleep, Delta};

/// Cgroups that share a slot pause and wait for each other's prefetch, which is safe.
const SLOTS: usize = 1024;
/// With this much headroom, reclaim is not on its way to the OOM killer.
const ENOUGH_PAGES: usize = 64;
/// What a fetch must leave free or evictable, for the charges of the filesystem that cannot fail.
const RESERVE_PAGES: usize = 64;
/// With less than this free or evictable, a cgroup may use it all up in the course of one fetch.
/// More would be safer, but a build in 64 MiB loses over a third of its gain without large folios.
const TIGHT_PAGES: usize = 2 << 10;
/// For one round of reclaim. The bound also ends a wait for reads that need the waiter's locks.
const WAIT_MS_MAX: u32 = 250;
const POLL_MS: i64 = 2;
/// A hold ends with the last folio of a fetch. The disk may deliver the others somewhat later.
const STRAGGLERS_MS: u32 = 100;
const PAUSE_MS: u32 = 250;

struct Slot {
    held_pages: Atomic<u32>,
    released: Timestamp,
    starved: Timestamp,
}

static TABLE: [Slot; SLOTS] = [const {
    Slot {
        held_pages: Atomic::new(0),
        released: Timestamp::never(),
        starved: Timestamp::never(),
    }
}; SLOTS];

impl Slot {
    /// `None` for the root: the system's own reclaim does wait.
    fn of(cgroup: Option<Cgroup<'_>>) -> Option<&'static Self> {
        let cgroup = cgroup.filter(|cgroup| cgroup.parent().is_some())?;
        TABLE.get(cgroup.number() % SLOTS)
    }

    fn is_held(&self) -> bool {
        self.held_pages.load(Relaxed) > 0
    }
}

/// While it lives, a fetch may have pages of a cgroup that reclaim cannot take.
pub(crate) struct Hold {
    slot: Option<&'static Slot>,
    pages: u32,
    /// The cgroup can reach a `memory.max` before the system runs out.
    pub(crate) is_limited: bool,
    /// The fetch must then make no charge that could call the OOM killer.
    pub(crate) is_tight: bool,
}

impl Hold {
    /// `None` if the cgroup cannot do without that many more pages now.
    pub(crate) fn on(cgroup: Option<Cgroup<'_>>, pages: u32) -> Option<Self> {
        let slot = Slot::of(cgroup);
        let (mut is_limited, mut is_tight) = (false, false);
        if let Some((slot, cgroup)) = slot.zip(cgroup) {
            let (mut spare, limited) = cgroup.headroom(Limit::Max);
            is_limited = spare < memory::total();
            if spare < TIGHT_PAGES {
                spare = spare.saturating_add(pressure::evictable(cgroup, limited));
            }
            let held = slot.held_pages.load(Relaxed).saturating_add(pages) as usize;
            if slot.starved.is_within(PAUSE_MS) || spare.saturating_sub(held) < RESERVE_PAGES {
                return None;
            }
            slot.held_pages.add(pages, Relaxed);
            is_tight = spare < TIGHT_PAGES;
        }
        Some(Self {
            slot,
            pages,
            is_limited,
            is_tight,
        })
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if let Some(slot) = self.slot {
            slot.released.renew();
            slot.held_pages.fetch_sub(self.pages, Relaxed);
        }
    }
}

/// Its one object is all the prefetch that a cgroup has in flight. With so few, reclaim comes for
/// it only in its last round, when it has found next to nothing else.
pub(crate) struct OomGuard;

impl Shrink for OomGuard {
    const PER_CGROUP: bool = true;

    fn count(&self, reclaim: &Reclaim<'_>) -> usize {
        let cgroup = reclaim.cgroup();
        let is_at_risk = reclaim.may_oom_kill()
            && task::is_in_direct_reclaim()
            && Slot::of(cgroup)
                .is_some_and(|slot| slot.is_held() || slot.released.is_within(STRAGGLERS_MS))
            && cgroup.is_some_and(|cgroup| cgroup.headroom(Limit::Max).0 < ENOUGH_PAGES);
        is_at_risk.into()
    }

    fn shrink(&self, reclaim: &Reclaim<'_>, _: usize) -> usize {
        let Some(slot) = Slot::of(reclaim.cgroup()) else {
            return 0;
        };
        let began = clock::now();
        loop {
            slot.starved.renew();
            fsleep(Delta::from_millis(POLL_MS));
            if !slot.is_held()
                || clock::now().since(began) >= WAIT_MS_MAX
                || task::is_being_killed()
            {
                return 1;
            }
        }
    }
}
