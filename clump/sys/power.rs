// SPDX-License-Identifier: GPL-2.0

//! Hearing of suspend and hibernation, before any task or workqueue is frozen.

use super::helpers::{clump_register_pm_notifier, clump_unregister_pm_notifier};
use kernel::bindings::{self, notifier_block};
use kernel::error::to_result;
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::types::Opaque;

/// Both methods may sleep.
pub(crate) trait Suspend: Send + Sync {
    /// The system is about to suspend, to hibernate, or to restore a hibernated one.
    fn suspend(&self);
    /// It is running again, or has given up.
    fn resume(&self);
}

#[repr(C)]
struct Block<T> {
    raw: Opaque<notifier_block>,
    target: Arc<T>,
}

/// # Invariants
///
/// The block is registered.
pub(crate) struct PmNotifier<T: Suspend>(Pin<KBox<Block<T>>>);

// SAFETY: Any task may unregister a notifier, and `T` is `Send` and `Sync`.
unsafe impl<T: Suspend> Send for PmNotifier<T> {}
// SAFETY: A shared reference gives access to nothing.
unsafe impl<T: Suspend> Sync for PmNotifier<T> {}

impl<T: Suspend> PmNotifier<T> {
    pub(crate) fn register(target: Arc<T>) -> Result<Self> {
        let raw = Opaque::new(notifier_block {
            notifier_call: Some(Self::notify),
            ..Default::default()
        });
        let block = KBox::pin(Block { raw, target }, GFP_KERNEL)?;
        // SAFETY: The block is pinned, and is unregistered before it is freed.
        to_result(unsafe { clump_register_pm_notifier(block.raw.get()) })?;
        Ok(Self(block))
    }

    /// # Safety
    ///
    /// Only for the notifier chain to call, on a registered block.
    unsafe extern "C" fn notify(raw: *mut notifier_block, event: usize, _: *mut c_void) -> c_int {
        // SAFETY: `raw` is the first field of a live `Block<T>`.
        let target = unsafe { &(*raw.cast::<Block<T>>()).target };
        match event as u32 {
            bindings::PM_SUSPEND_PREPARE
            | bindings::PM_HIBERNATION_PREPARE
            | bindings::PM_RESTORE_PREPARE => target.suspend(),
            bindings::PM_POST_SUSPEND
            | bindings::PM_POST_HIBERNATION
            | bindings::PM_POST_RESTORE => target.resume(),
            _ => {}
        }
        bindings::NOTIFY_DONE as c_int
    }
}

impl<T: Suspend> Drop for PmNotifier<T> {
    fn drop(&mut self) {
        // SAFETY: It is registered, and unregistering waits for a call that is running.
        unsafe { clump_unregister_pm_notifier(self.0.raw.get()) };
    }
}
