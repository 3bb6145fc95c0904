// SPDX-License-Identifier: GPL-2.0

//! How much memory there is, and giving some back on request. All amounts are in pages.

use super::helpers::{
    clump_current_memcg, clump_memcg_generation_pages, clump_memcg_limit, clump_memcg_list_pages,
    clump_memcg_usage, clump_parent_mem_cgroup, clump_totalram_pages,
};
use core::ptr::NonNull;
use kernel::bindings;
use kernel::prelude::*;
use kernel::sync::{rcu, Arc};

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
    let parent = |memcg: &NonNull<_>| {
        // SAFETY: A cgroup keeps its ancestors alive, and RCU keeps the task's own.
        NonNull::new(unsafe { clump_parent_mem_cgroup(memcg.as_ptr()) })
    };
    let headroom = core::iter::successors(Some(own), parent)
        .map(NonNull::as_ptr)
        // SAFETY: As above.
        .map(|memcg| unsafe { clump_memcg_limit(memcg).saturating_sub(clump_memcg_usage(memcg)) })
        .min()
        .filter(|headroom| *headroom < plenty)?;

    // Only the kind of LRU that is in use has any pages.
    let (own, mut cache) = (own.as_ptr(), 0usize);
    for zone in 0..ZONES {
        for list in [
            bindings::lru_list_LRU_INACTIVE_FILE,
            bindings::lru_list_LRU_ACTIVE_FILE,
        ] {
            // SAFETY: RCU keeps the cgroup alive, and `zone` and `list` are in range.
            cache = cache.saturating_add(unsafe { clump_memcg_list_pages(own, zone, list) });
        }
        for generation in 0..GENERATIONS {
            // SAFETY: RCU keeps the cgroup alive, `zone` is in range, and generations wrap.
            let pages = unsafe { clump_memcg_generation_pages(own, zone, generation) };
            cache = cache.saturating_add_signed(pages);
        }
    }
    Some(Confinement { headroom, cache })
}

/// What reclaim may ask to give up objects. It is called in any task that allocates.
pub(crate) trait Shrink: Send + Sync {
    fn count(&self) -> usize;
    /// Frees about `wanted`, and returns how many it freed.
    fn shrink(&self, wanted: usize) -> usize;
}

/// # Invariants
///
/// `shrinker` is registered and owned by this, and its private data points into `_target`.
pub(crate) struct Shrinker<T: Shrink> {
    shrinker: NonNull<bindings::shrinker>,
    _target: Arc<T>,
}

// SAFETY: Any task may free a shrinker, and `T` is `Send` and `Sync`.
unsafe impl<T: Shrink> Send for Shrinker<T> {}
// SAFETY: It has no methods that take `&self`.
unsafe impl<T: Shrink> Sync for Shrinker<T> {}

impl<T: Shrink> Shrinker<T> {
    pub(crate) fn register(name: &CStr, target: Arc<T>) -> Result<Self> {
        // SAFETY: The format takes one string, which is copied.
        let shrinker =
            unsafe { bindings::shrinker_alloc(0, c"%s".as_char_ptr(), name.as_char_ptr()) };
        let shrinker = NonNull::new(shrinker).ok_or(ENOMEM)?;
        let raw = shrinker.as_ptr();
        // SAFETY: Nothing else knows the shrinker yet, and `target` outlives its registration.
        unsafe {
            (*raw).count_objects = Some(Self::count);
            (*raw).scan_objects = Some(Self::scan);
            (*raw).private_data = Arc::as_ptr(&target).cast_mut().cast();
            bindings::shrinker_register(raw);
        }
        Ok(Self {
            shrinker,
            _target: target,
        })
    }

    /// # Safety
    ///
    /// Only for reclaim to call, on a registered shrinker.
    unsafe extern "C" fn count(
        shrinker: *mut bindings::shrinker,
        _: *mut bindings::shrink_control,
    ) -> usize {
        // SAFETY: The shrinker is registered, so its private data is a live `T`.
        unsafe { &*(*shrinker).private_data.cast::<T>() }.count()
    }

    /// # Safety
    ///
    /// Only for reclaim to call, on a registered shrinker.
    unsafe extern "C" fn scan(
        shrinker: *mut bindings::shrinker,
        control: *mut bindings::shrink_control,
    ) -> usize {
        const SHRINK_STOP: usize = !0;
        // SAFETY: As in `count`, and the caller's `control` is valid.
        let (target, wanted) = unsafe {
            (
                &*(*shrinker).private_data.cast::<T>(),
                (*control).nr_to_scan,
            )
        };
        match target.shrink(wanted) {
            0 => SHRINK_STOP,
            freed => freed,
        }
    }
}

impl<T: Shrink> Drop for Shrinker<T> {
    fn drop(&mut self) {
        // SAFETY: This owns the shrinker. The call waits for callbacks that are running.
        unsafe { bindings::shrinker_free(self.shrinker.as_ptr()) };
    }
}
