// SPDX-License-Identifier: GPL-2.0

//! How much memory there is. All amounts are in pages.

use super::helpers::{
    clump_current, clump_current_memcg, clump_mem_cgroup_from_css, clump_memcg_generation_pages,
    clump_memcg_high, clump_memcg_list_pages, clump_memcg_max, clump_memcg_min, clump_memcg_usage,
    clump_node_has_memory, clump_nr_node_ids, clump_parent_mem_cgroup, clump_schedule_work,
    clump_totalram_pages,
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
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cgroup<'a>(NonNull<bindings::mem_cgroup>, PhantomData<&'a ()>);

impl<'a> Cgroup<'a> {
    /// The one that the current task's allocations are charged to, unless that controller is off.
    pub(crate) fn current(_: &'a rcu::Guard) -> Option<Self> {
        // SAFETY: The RCU read lock keeps the task's own cgroup alive. The task holds one that it
        // has active, and RCU keeps that too once it lets go.
        unsafe {
            let active = NonNull::new((*clump_current()).active_memcg);
            Some(Self::from_raw(
                active.or_else(|| NonNull::new(clump_current_memcg()))?,
            ))
        }
    }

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

    fn with_ancestors(self) -> impl Iterator<Item = Self> {
        core::iter::successors(Some(self), |cgroup| cgroup.parent())
    }

    /// It and all the cgroups below it.
    pub(crate) fn subtree<'b>(self, _: &'b rcu::Guard) -> impl Iterator<Item = Cgroup<'b>>
    where
        'a: 'b,
    {
        let top = self.as_ptr();
        core::iter::successors(Some(Cgroup(self.0, PhantomData)), move |at: &Cgroup<'b>| {
            // SAFETY: The RCU read lock is held, which allows the walk and keeps what it finds.
            unsafe {
                let (at, top) = (&raw mut (*at.as_ptr()).css, &raw mut (*top).css);
                let next = clump_mem_cgroup_from_css(bindings::css_next_descendant_pre(at, top));
                Some(Cgroup::from_raw(NonNull::new(next)?))
            }
        })
    }

    /// What it may still take before a limit, and whose that is: its own or an ancestor's.
    pub(crate) fn headroom(self, limit: Limit) -> (usize, Self) {
        self.with_ancestors()
            .map(|cgroup| (cgroup.own_headroom(limit), cgroup))
            .min_by_key(|(headroom, _)| *headroom)
            .unwrap_or((0, self))
    }

    /// Its own page cache, without that of the cgroups below it.
    pub(crate) fn cache(self) -> usize {
        (0..clump_nr_node_ids() as c_int)
            // SAFETY: The node is in range.
            .filter(|node| unsafe { clump_node_has_memory(*node) })
            // SAFETY: The node has memory.
            .map(|node| unsafe { self.cache_on(node) })
            .fold(0, usize::saturating_add)
    }

    /// # Safety
    ///
    /// `node` exists.
    unsafe fn cache_on(self, node: c_int) -> usize {
        // Only the kind of LRU that is in use has any pages.
        let (own, mut cache) = (self.as_ptr(), 0usize);
        for zone in 0..ZONES {
            for list in [
                bindings::lru_list_LRU_INACTIVE_FILE,
                bindings::lru_list_LRU_ACTIVE_FILE,
            ] {
                // SAFETY: The cgroup is alive, and `node`, `zone` and `list` are in range.
                let pages = unsafe { clump_memcg_list_pages(own, node, zone, list) };
                cache = cache.saturating_add(pages);
            }
            for generation in 0..GENERATIONS {
                // SAFETY: The cgroup is alive, `node` and `zone` are in range, and generations wrap.
                let pages = unsafe { clump_memcg_generation_pages(own, node, zone, generation) };
                cache = cache.saturating_add_signed(pages);
            }
        }
        cache
    }

    /// `memory.min`: what reclaim for an ancestor's limit leaves it.
    pub(crate) fn protected(self) -> usize {
        // SAFETY: The cgroup is alive.
        unsafe { clump_memcg_min(self.as_ptr()) }
    }

    /// How far it is over `memory.high`, its own or an ancestor's.
    pub(crate) fn excess(self) -> usize {
        self.with_ancestors()
            // SAFETY: The cgroup is alive.
            .map(|cgroup| unsafe {
                clump_memcg_usage(cgroup.as_ptr()).saturating_sub(clump_memcg_high(cgroup.as_ptr()))
            })
            .fold(0, usize::max)
    }

    /// Reclaims its [`excess`](Self::excess), and returns `false` if that makes no headway. It may
    /// sleep, but uses the work item that the kernel has for interrupts, which is never penalised.
    pub(crate) fn reclaim_to_high(self) -> bool {
        let mut excess = self.excess();
        while excess > 0 {
            // SAFETY: The cgroup is alive, and cancels this work before it is freed.
            unsafe {
                let work = &raw mut (*self.as_ptr()).high_work;
                clump_schedule_work(work);
                bindings::flush_work(work);
            }
            let left = self.excess();
            if left >= excess {
                return false;
            }
            excess = left;
        }
        true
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
