// SPDX-License-Identifier: GPL-2.0

//! Ending the waits of workers for a server that does not answer. They are killable, as a program's are.

use super::helpers::clump_current;
use super::vfs::{clump_allow_signal, clump_disallow_signal};
use kernel::bindings;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Mutex};
use kernel::types::NotThreadSafe;

const SIGKILL: c_int = bindings::SIGKILL as c_int;

/// # Invariants
///
/// The task is alive while this is in a list.
#[derive(PartialEq, Eq)]
struct Worker(*mut bindings::task_struct);

// SAFETY: Any task may send a signal.
unsafe impl Send for Worker {}

#[pin_data]
pub(crate) struct Interruptible {
    #[pin]
    workers: Mutex<KVec<Worker>>,
}

/// While it lives, the current kernel thread can be interrupted.
pub(crate) struct Entered<'a>(&'a Interruptible, NotThreadSafe);

impl Interruptible {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            workers <- new_mutex!(KVec::new(), "clump interruptible"),
        })
    }

    /// `None` if there is no memory.
    pub(crate) fn enter(&self) -> Option<Entered<'_>> {
        let mut workers = self.workers.lock();
        workers.push(Worker(clump_current()), GFP_NOWAIT).ok()?;
        // SAFETY: It changes only how the current task takes this signal.
        unsafe { clump_allow_signal(SIGKILL) };
        Some(Entered(self, NotThreadSafe))
    }

    pub(crate) fn interrupt_all(&self) {
        for Worker(task) in self.workers.lock().iter() {
            // SAFETY: The task is in the list. It has a handler, so the signal ends only its waits.
            unsafe { bindings::send_sig(SIGKILL, *task, 1) };
        }
    }
}

impl Drop for Entered<'_> {
    fn drop(&mut self) {
        let own = Worker(clump_current());
        self.0.workers.lock().retain(|worker| *worker != own);
        // SAFETY: As in `enter`. It also drops the signal, so the thread's next work is not hit.
        unsafe { clump_disallow_signal(SIGKILL) };
    }
}
