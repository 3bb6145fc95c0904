// SPDX-License-Identifier: GPL-2.0

//! The time, to one tick.

use crate::model::Millis;
use crate::sys::task;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::time::{ClockSource, Monotonic};

/// The time as the model counts it, which wraps.
pub(crate) fn now() -> Millis {
    Millis(task::uptime_ms() as u32)
}

/// For short spans.
#[inline]
pub(crate) fn nanoseconds() -> u64 {
    Monotonic::ktime_get() as u64
}

/// The same, which wraps.
pub(crate) fn microseconds() -> u32 {
    (nanoseconds() / 1000) as u32
}

/// Measures the current task's CPU time over a short span.
pub(crate) struct CpuTimer {
    began: u64,
    off_cpu: u64,
}

impl CpuTimer {
    pub(crate) fn start() -> Self {
        Self {
            began: nanoseconds(),
            off_cpu: task::off_cpu_ns(),
        }
    }

    /// That time, and [`nanoseconds`]. It errs low.
    pub(crate) fn stop(self) -> (u64, u64) {
        let (off_cpu, now) = (task::off_cpu_ns().wrapping_sub(self.off_cpu), nanoseconds());
        (now.saturating_sub(self.began).saturating_sub(off_cpu), now)
    }
}

/// Measures a wait of the current task, without the time that it then queues for a CPU.
#[derive(Clone, Copy)]
pub(crate) struct WaitTimer {
    pub(crate) began: u64,
    pub(crate) sleeps: u64,
}

impl WaitTimer {
    pub(crate) fn start() -> Self {
        Self {
            began: nanoseconds().saturating_sub(task::queued_ns()),
            sleeps: task::sleeps(),
        }
    }

    /// In nanoseconds. `None` if the task has not slept.
    pub(crate) fn stop(self) -> Option<u64> {
        let now = Self::start();
        (now.sleeps != self.sleeps).then(|| now.began.saturating_sub(self.began))
    }
}

/// When something last happened, shared without a lock: the uptime in milliseconds, or 0 for never.
/// The kernel's clock does not start at 0.
pub(crate) struct Timestamp(Atomic<u64>);

impl Timestamp {
    pub(crate) const fn never() -> Self {
        Self(Atomic::new(0))
    }

    /// Sets it to now. It writes at most once a tick, since many CPUs may call it, and returns
    /// whether it has.
    pub(crate) fn renew(&self) -> bool {
        let now = task::uptime_ms();
        let is_old = self.0.load(Relaxed) != now;
        if is_old {
            self.0.store(now, Relaxed);
        }
        is_old
    }

    pub(crate) fn ms(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(crate) fn is_within(&self, span_ms: u32) -> bool {
        let then = self.ms();
        then != 0 && task::uptime_ms().saturating_sub(then) < span_ms.into()
    }
}
