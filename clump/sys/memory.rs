// SPDX-License-Identifier: GPL-2.0

//! How much memory there is. All amounts are in pages.

use super::helpers::{
    clump_current_memcg, clump_memcg_generation_pages, clump_memcg_high, clump_memcg_list_pages,
    clump_memcg_max, clump_memcg_usage, clump_parent_mem_cgroup, clump_totalram_pages,
};
use core::marker::PhantomData;
use core::ptr::NonNull;
use kernel::bindings;
use kernel::prelude::*;
use kernel::sync::rcu;

const ZONES: c_int = bindings::zone_type___MAX_NR_ZONES as c_int;
const GENERATIONS: c_int = 4;

pub(crate) fn total() -> usize {
    clump_totalram_pages()
}

/// `MemAvailable`.
pub(crate) fn available() -> usize {
    // SAFETY: It only reads counters.
    usize::try_from(unsafe { bindings::si_mem_available() }).unwrap_or(0)
}

#[derive(Clone, Copy)]
pub(crate) enum Limit {
    /// Only this one calls the OOM killer.
    Max,
    MaxOrHigh,
}

/// A memory cgroup.
///
/// # Invariants
///
/// It is alive for `'a`, and so are its ancestors.
#[derive(Clone, Copy)]
pub(crate) struct Cgroup<'a>(NonNull<bindings::mem_cgroup>, PhantomData<&'a ()>);

impl Cgroup<'_> {
    /// # Safety
    ///
    /// `memcg` is alive for as long as the result is used.
    pub(super) unsafe fn from_raw(memcg: NonNull<bindings::mem_cgroup>) -> Self {
        Self(memcg, PhantomData)
    }

    pub(super) fn as_ptr(self) -> *mut bindings::mem_cgroup {
        self.0.as_ptr()
    }

    /// The lowest number that no other memory cgroup had when this one was made.
    pub(crate) fn number(self) -> usize {
        // SAFETY: The cgroup is alive, and its number never changes.
        unsafe { (*self.as_ptr()).css.id as usize }
    }

    /// `None` for the root, which has no limits.
    pub(crate) fn parent(self) -> Option<Self> {
        // SAFETY: The cgroup is alive.
        let parent = NonNull::new(unsafe { clump_parent_mem_cgroup(self.as_ptr()) })?;
        Some(Self(parent, PhantomData))
    }

    /// What it may still take before a limit, its own or an ancestor's.
    pub(crate) fn headroom(self, limit: Limit) -> usize {
        core::iter::successors(Some(self), |cgroup| cgroup.parent())
            .map(|cgroup| cgroup.own_headroom(limit))
            .fold(usize::MAX, usize::min)
    }

    /// Its page cache on this NUMA node.
    pub(crate) fn cache(self) -> usize {
        // Only the kind of LRU that is in use has any pages.
        let (own, mut cache) = (self.as_ptr(), 0usize);
        for zone in 0..ZONES {
            for list in [
                bindings::lru_list_LRU_INACTIVE_FILE,
                bindings::lru_list_LRU_ACTIVE_FILE,
            ] {
                // SAFETY: The cgroup is alive, and `zone` and `list` are in range.
                cache = cache.saturating_add(unsafe { clump_memcg_list_pages(own, zone, list) });
            }
            for generation in 0..GENERATIONS {
                // SAFETY: The cgroup is alive, `zone` is in range, and generations wrap.
                let pages = unsafe { clump_memcg_generation_pages(own, zone, generation) };
                cache = cache.saturating_add_signed(pages);
            }
        }
        cache
    }

    fn own_headroom(self, limit: Limit) -> usize {
        let memcg = self.as_ptr();
        // SAFETY: The cgroup is alive.
        let (usage, max, high) = unsafe {
            (
                clump_memcg_usage(memcg),
                clump_memcg_max(memcg),
                clump_memcg_high(memcg),
            )
        };
        match limit {
            Limit::Max => max.saturating_sub(usage),
            Limit::MaxOrHigh => max.min(high).saturating_sub(usage),
        }
    }
}

/// The current task's memory cgroup, where it is near a limit.
pub(crate) struct Confinement {
    /// What it may still take before `memory.max` or `memory.high`, its own or an ancestor's.
    pub(crate) headroom: usize,
    /// Its page cache on this NUMA node.
    pub(crate) cache: usize,
}

/// `None` if the current task has at least `plenty` of headroom.
pub(crate) fn confinement(plenty: usize) -> Option<Confinement> {
    let _rcu = rcu::read_lock();
    // SAFETY: The RCU read lock is held.
    let own = NonNull::new(unsafe { clump_current_memcg() })?;
    // SAFETY: RCU keeps the task's cgroup alive.
    let own = unsafe { Cgroup::from_raw(own) };
    let headroom = own.headroom(Limit::MaxOrHigh);
    (headroom < plenty).then(|| Confinement {
        headroom,
        cache: own.cache(),
    })
}
