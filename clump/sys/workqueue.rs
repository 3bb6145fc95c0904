// SPDX-License-Identifier: GPL-2.0

//! The module's own workqueues.
//!
//! They are not freezable. btrfs and loop devices complete reads on workqueues that are, so a worker
//! that waited for one of those reads would fail the suspend.

use super::helpers::clump_alloc_workqueue;
use core::ptr::NonNull;
use kernel::bindings;
use kernel::prelude::*;
use kernel::workqueue::Queue;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Priority {
    Normal,
    High,
}

/// # Invariants
///
/// The pointer is a live workqueue that this owns.
pub(crate) struct Workqueue(NonNull<bindings::workqueue_struct>);

// SAFETY: Any task may destroy a workqueue.
unsafe impl Send for Workqueue {}
// SAFETY: Queueing and draining take the workqueue's own locks.
unsafe impl Sync for Workqueue {}

impl Workqueue {
    pub(crate) fn new(name: &CStr, priority: Priority) -> Result<Self> {
        // SAFETY: `name` is a string, and it is copied.
        let queue =
            unsafe { clump_alloc_workqueue(name.as_char_ptr(), priority == Priority::High) };
        NonNull::new(queue).map(Self).ok_or(ENOMEM)
    }

    /// Runs `work` soon. It does not sleep, and returns `false` if there is no memory.
    #[must_use]
    pub(crate) fn spawn(&self, work: impl FnOnce() + Send + 'static) -> bool {
        // SAFETY: The workqueue lives as long as `self`.
        let queue = unsafe { Queue::from_raw(self.0.as_ptr()) };
        queue.try_spawn(GFP_NOWAIT, work).is_ok()
    }

    /// Waits for all work, and for the work that it spawns. Nothing else may spawn meanwhile.
    pub(crate) fn drain(&self) {
        // SAFETY: The workqueue lives as long as `self`.
        unsafe { bindings::drain_workqueue(self.0.as_ptr()) };
    }
}

impl Drop for Workqueue {
    fn drop(&mut self) {
        // SAFETY: This owns the workqueue, and nothing borrows it any more.
        unsafe { bindings::destroy_workqueue(self.0.as_ptr()) };
    }
}
