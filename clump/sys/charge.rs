// SPDX-License-Identifier: GPL-2.0

//! Making a worker's reads cheap in priority, and somebody else's in cost.

use super::helpers::{
    clump_cgroup_id, clump_cgroup_put, clump_css_put, clump_current, clump_get_memory_css,
    clump_lowest_best_effort, clump_mem_cgroup_from_css, clump_set_active_memcg,
};
use super::memory::Cgroup;
use core::ptr::NonNull;
use kernel::bindings;
use kernel::error::from_err_ptr;
use kernel::prelude::*;
use kernel::types::NotThreadSafe;

/// While it lives, the current task's I/O has the lowest best-effort priority. The idle class
/// would let a busy disk starve a page that a reader has begun to wait for.
pub(crate) struct LowPriority {
    before: c_int,
    _on_this_task: NotThreadSafe,
}

impl LowPriority {
    /// `None` if there is no memory.
    pub(crate) fn enter() -> Option<Self> {
        let task = clump_current();
        // SAFETY: The current task is live, and keeps its I/O context until it exits.
        let before = unsafe {
            let context = (*task).io_context;
            if context.is_null() {
                0
            } else {
                (*context).ioprio.into()
            }
        };
        // SAFETY: The current task is live.
        let set = unsafe { bindings::set_task_ioprio(task, clump_lowest_best_effort()) } == 0;
        set.then(|| Self {
            before,
            _on_this_task: NotThreadSafe,
        })
    }
}

impl Drop for LowPriority {
    fn drop(&mut self) {
        // SAFETY: The current task is live.
        unsafe { bindings::set_task_ioprio(clump_current(), self.before) };
    }
}

/// While it lives, the current kernel thread's I/O counts for a cgroup.
///
/// # Invariants
///
/// `io` is a counted reference to an I/O controller's state. `memory` is one to a memory
/// controller's, or null.
pub(crate) struct Charge {
    io: *mut bindings::cgroup_subsys_state,
    memory: *mut bindings::cgroup_subsys_state,
}

impl Charge {
    /// `None` if the cgroup is gone. A task can have only one at a time.
    pub(crate) fn to(cgroup_id: u64) -> Option<Self> {
        // SAFETY: It takes any number.
        let cgroup = from_err_ptr(unsafe { bindings::cgroup_get_from_id(cgroup_id) }).ok()?;
        // SAFETY: `cgroup` is a counted reference until it is put. `cgroup_get_e_css` returns one
        // too, never null, and `kthread_associate_blkcg` takes its own.
        let (io, memory) = unsafe {
            let io = bindings::cgroup_get_e_css(cgroup, &raw mut bindings::io_cgrp_subsys);
            bindings::kthread_associate_blkcg(io);
            let memory = clump_get_memory_css(cgroup);
            clump_cgroup_put(cgroup);
            (io, memory)
        };
        Some(Self { io, memory })
    }

    /// The id of the cgroup whose I/O limits apply: the reader's own, or an ancestor.
    pub(crate) fn io_cgroup_id(&self) -> u64 {
        // SAFETY: The reference to `io` keeps its cgroup.
        unsafe { clump_cgroup_id((*self.io).cgroup) }
    }

    /// Lets the I/O that `work` starts count for the root cgroup, if `as_root`.
    pub(crate) fn io_as_root_if<R>(&self, as_root: bool, work: impl FnOnce() -> R) -> R {
        if !as_root {
            return work();
        }
        // SAFETY: Null ends the association.
        unsafe { bindings::kthread_associate_blkcg(core::ptr::null_mut()) };
        let result = work();
        // SAFETY: This holds a reference to `io`, and the association takes its own.
        unsafe { bindings::kthread_associate_blkcg(self.io) };
        result
    }

    /// The memory cgroup that pays, unless that controller is off.
    pub(crate) fn cgroup(&self) -> Option<Cgroup<'_>> {
        // SAFETY: `memory` is null, which is allowed, or a reference that outlives the result.
        unsafe {
            NonNull::new(clump_mem_cgroup_from_css(self.memory)).map(|raw| Cgroup::from_raw(raw))
        }
    }

    /// Charges what `allocate` takes to the cgroup. It must not ask in a way that can OOM-kill.
    ///
    /// A task that has charged more than one batch over `memory.high` is put to sleep in the
    /// charge, for up to two seconds. A worker holds locks that others need, so it starts each
    /// charge with none on its record, and reclaims by [`Cgroup::reclaim_to_high`] instead.
    pub(super) fn memory<R>(&self, allocate: impl FnOnce() -> R) -> R {
        // SAFETY: Only the current task uses its count. The reference outlives the time for which
        // it is active, and null is allowed.
        let before = unsafe {
            (*clump_current()).memcg_nr_pages_over_high = 0;
            clump_set_active_memcg(clump_mem_cgroup_from_css(self.memory))
        };
        let result = allocate();
        // SAFETY: Whoever made `before` active still holds it.
        unsafe { clump_set_active_memcg(before) };
        result
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        // SAFETY: Null ends the association, and the references are this one's to put.
        unsafe {
            bindings::kthread_associate_blkcg(core::ptr::null_mut());
            clump_css_put(self.io);
            if !self.memory.is_null() {
                clump_css_put(self.memory);
            }
        }
    }
}
