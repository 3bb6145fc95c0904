// SPDX-License-Identifier: GPL-2.0

//! Being called by reclaim.

use super::helpers::{
    clump_gfp_may_oom_kill, clump_memcg_shrinker_info, clump_set_bit, clump_shrinker_per_cgroup,
};
use super::memory::Cgroup;
use core::ptr::NonNull;
use kernel::bindings;
use kernel::prelude::*;
use kernel::sync::{rcu, Arc};

/// One call from reclaim.
pub(crate) struct Reclaim<'a>(&'a bindings::shrink_control);

impl<'a> Reclaim<'a> {
    /// The cgroup whose memory is being reclaimed.
    pub(crate) fn cgroup(&self) -> Option<Cgroup<'a>> {
        // SAFETY: Reclaim holds a reference to it throughout the call.
        NonNull::new(self.0.memcg).map(|memcg| unsafe { Cgroup::from_raw(memcg) })
    }

    /// Whether the allocation that it serves calls the OOM killer rather than fail.
    pub(crate) fn may_oom_kill(&self) -> bool {
        clump_gfp_may_oom_kill(self.0.gfp_mask)
    }
}

/// Names a shrinker that is called for cgroups. It does no harm once the shrinker is gone: reclaim
/// clears a mark that nobody owns, and at worst asks another shrinker in vain.
#[derive(Clone, Copy)]
pub(crate) struct ShrinkerId(c_int);

impl ShrinkerId {
    /// Has the shrinker called whenever `cgroup` is reclaimed, from now on. This is
    /// `set_shrinker_bit`, which modules cannot call.
    pub(crate) fn enlist(self, cgroup: Cgroup<'_>) {
        const UNIT_BITS: usize = usize::BITS as usize;
        let Ok(id) = usize::try_from(self.0) else {
            return;
        };
        let _rcu = rcu::read_lock();
        // SAFETY: The cgroup is alive, and RCU keeps its table, which is replaced when it grows.
        // The table has a unit for each `UNIT_BITS` ids below `map_nr_max`. Units are freed only
        // with the cgroup, and their bits are only changed atomically.
        unsafe {
            let info = clump_memcg_shrinker_info(cgroup.as_ptr());
            if !info.is_null() && self.0 < (*info).map_nr_max {
                let units = (&raw const (*info).unit).cast::<*mut bindings::shrinker_info_unit>();
                let unit = *units.add(id / UNIT_BITS);
                clump_set_bit(id % UNIT_BITS, (&raw mut (*unit).map).cast());
            }
        }
    }
}

/// What reclaim may ask to give up objects. It is called in any task that allocates and may sleep.
pub(crate) trait Shrink: Send + Sync {
    /// Whether it is also called for each cgroup that it is [enlisted](ShrinkerId::enlist) in.
    const PER_CGROUP: bool = false;

    /// Whether reclaim asks for half of the objects at once, however easily it finds other memory.
    const IS_URGENT: bool = false;

    /// Otherwise it asks for twice this number, halved for each round that it has left.
    fn count(&self, reclaim: &Reclaim<'_>) -> usize;
    /// Frees about `wanted`, and returns how many it freed.
    fn shrink(&self, reclaim: &Reclaim<'_>, wanted: usize) -> usize;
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
// SAFETY: `&self` only gives the id, which never changes.
unsafe impl<T: Shrink> Sync for Shrinker<T> {}

impl<T: Shrink> Shrinker<T> {
    pub(crate) fn register(name: &CStr, target: Arc<T>) -> Result<Self> {
        let flags = if T::PER_CGROUP {
            clump_shrinker_per_cgroup
        } else {
            0
        };
        // SAFETY: The format takes one string, which is copied.
        let shrinker =
            unsafe { bindings::shrinker_alloc(flags, c"%s".as_char_ptr(), name.as_char_ptr()) };
        let shrinker = NonNull::new(shrinker).ok_or(ENOMEM)?;
        let raw = shrinker.as_ptr();
        // SAFETY: Nothing else knows the shrinker yet, and `target` outlives its registration.
        unsafe {
            (*raw).count_objects = Some(Self::count);
            (*raw).scan_objects = Some(Self::scan);
            if T::IS_URGENT {
                (*raw).seeks = 0;
            }
            (*raw).private_data = Arc::as_ptr(&target).cast_mut().cast();
            bindings::shrinker_register(raw);
        }
        Ok(Self {
            shrinker,
            _target: target,
        })
    }

    pub(crate) fn id(&self) -> ShrinkerId {
        // SAFETY: This owns the shrinker.
        ShrinkerId(unsafe { (*self.shrinker.as_ptr()).id })
    }

    /// # Safety
    ///
    /// Only for reclaim to call, on a registered shrinker.
    unsafe extern "C" fn count(
        shrinker: *mut bindings::shrinker,
        control: *mut bindings::shrink_control,
    ) -> usize {
        // SAFETY: The shrinker is registered, so its private data is a live `T`. `control` is
        // the caller's, who leaves it alone until this returns.
        let (target, control) = unsafe { (&*(*shrinker).private_data.cast::<T>(), &*control) };
        target.count(&Reclaim(control))
    }

    /// # Safety
    ///
    /// Only for reclaim to call, on a registered shrinker.
    unsafe extern "C" fn scan(
        shrinker: *mut bindings::shrinker,
        control: *mut bindings::shrink_control,
    ) -> usize {
        const SHRINK_STOP: usize = !0;
        // SAFETY: As in `count`.
        let (target, control) = unsafe { (&*(*shrinker).private_data.cast::<T>(), &*control) };
        match target.shrink(&Reclaim(control), control.nr_to_scan) {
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
