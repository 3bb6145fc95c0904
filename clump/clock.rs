// SPDX-License-Identifier: GPL-2.0

//! The time, to one tick.

use crate::model::Millis;
use crate::sys::task;
use kernel::sync::atomic::{Atomic, Relaxed};

/// The time as the model counts it, which wraps.
pub(crate) fn now() -> Millis {
    Millis(task::uptime_ms() as u32)
}

/// When something last happened, shared without a lock: the uptime in milliseconds, or 0 for never.
/// The kernel's clock does not start at 0.
pub(crate) struct Timestamp(Atomic<u64>);

impl Timestamp {
    pub(crate) const fn never() -> Self {
        Self(Atomic::new(0))
    }

    /// Sets it to now. It writes at most once a tick, since many CPUs may call it.
    pub(crate) fn renew(&self) {
        let now = task::uptime_ms();
        if self.0.load(Relaxed) != now {
            self.0.store(now, Relaxed);
        }
    }

    pub(crate) fn ms(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(crate) fn is_within(&self, span_ms: u32) -> bool {
        let then = self.ms();
        then != 0 && task::uptime_ms().saturating_sub(then) < span_ms.into()
    }
}
