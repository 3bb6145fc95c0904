// SPDX-License-Identifier: GPL-2.0

//! Watching only a sample of the reads that hardly wait for their disk.
//!
//! Learning is an investment, and the most that it can win is the time for which its readers wait.
//! So each wait adds to a device's credit, and the CPU time of learning is taken from it. When it is
//! spent, the cgroup that has read the most goes unwatched for a while, and is then sampled again.
//! A task that begins to wait meanwhile is watched at once. What was prefetched is always watched,
//! since admission has weighed its cost already.

use crate::clock;
use crate::device::cgroup_marks::CgroupMarks;
use crate::device::stats::PageCounts;
use crate::model::tuning::{POLL_US, UNWATCHED_MS, WAIT_PER_LEARNING};
use crate::sys::task;
// Every miss comes here, and each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// What waits can pay for in advance: what they earn between two looks at a log that is polled.
const CREDIT_NS: u64 = POLL_US as u64 * 1000 / WAIT_PER_LEARNING;
/// The most that a sample can earn.
const SAMPLE_CREDIT_NS: u64 = CREDIT_NS / 4;
/// To ask whether a task is unwatched costs a third of what is left of a miss, so a yes holds for
/// this many more calls.
pub(crate) const CALLS_PER_ANSWER: u64 = 16;

/// The `sampling` knob.
static IS_ENABLED: AtomicBool = AtomicBool::new(true);
static UNWATCHED: CgroupMarks = CgroupMarks::new();
/// The millisecond at which all are watched again, or 0 once it has come.
static UNTIL_MS: AtomicU64 = AtomicU64::new(0);
/// How long before that the latest pause began.
static PAUSE_MS: AtomicU64 = AtomicU64::new(0);
/// How long a miss took then, and how long a task must wait between two answers to earn a sample.
static MISS_NS: AtomicU64 = AtomicU64::new(0);
static EARNING_WAIT_NS: AtomicU64 = AtomicU64::new(0);

pub(crate) fn is_enabled() -> bool {
    IS_ENABLED.load(Relaxed)
}

pub(crate) fn set_enabled(is_enabled: bool) {
    IS_ENABLED.store(is_enabled, Relaxed);
    UNTIL_MS.store(0, Relaxed);
}

fn key(device: u16, cgroup_id: u64) -> u64 {
    cgroup_id ^ (u64::from(device) << 12)
}

/// A number that changes whenever a cgroup is left unwatched. `None` if all are watched.
#[inline]
pub(crate) fn edition() -> Option<u64> {
    Some(UNTIL_MS.load(Relaxed)).filter(|until| *until != 0)
}

/// Whether the current task's misses on `device` are to be left out. Since it was last told so, it
/// has gone to sleep `sleeps` times, for `slept_ns` in all.
#[inline(never)]
pub(crate) fn is_unwatched(device: u16, sleeps: u64, slept_ns: u64) -> bool {
    let until = UNTIL_MS.load(Relaxed);
    let now = clock::nanoseconds() / 1_000_000;
    if now >= until {
        let _ = UNTIL_MS.compare_exchange(until, 0, Relaxed, Relaxed);
    }
    // A process that has started since may be another kind of job.
    let age = now.saturating_sub(task::process_started_ns() / 1_000_000);
    let span = age.min(PAUSE_MS.load(Relaxed));
    // A longer sleep was not for the disk.
    let waited_ns = slept_ns.min(sleeps.saturating_mul(MISS_NS.load(Relaxed)));
    waited_ns < EARNING_WAIT_NS.load(Relaxed)
        && UNWATCHED.is_within(key(device, task::cgroup_id()), now, span)
}

/// The reads of one batch of events.
#[derive(Default)]
pub(crate) struct Batch {
    waited_ns: u64,
    reads: u32,
    /// Those of data that was not prefetched.
    cold_reads: u32,
    /// The cgroup that has made most of those, if any has, and by how many.
    majority: (u64, u32),
}

impl Batch {
    #[inline]
    pub(crate) fn add(&mut self, cgroup_id: u64, pages: PageCounts, waited_ns: u32) {
        self.waited_ns = self.waited_ns.saturating_add(waited_ns.into());
        self.reads = self.reads.saturating_add(1);
        if pages.not_prefetched() == 0 {
            return;
        }
        self.cold_reads = self.cold_reads.saturating_add(1);
        self.majority = match self.majority {
            (_, 0) => (cgroup_id, 1),
            (leader, lead) if leader == cgroup_id => (leader, lead.saturating_add(1)),
            (leader, lead) => (leader, lead.saturating_sub(1)),
        };
    }
}

pub(crate) struct Sampler {
    device: u16,
    credit_ns: u64,
    /// The latest pause: its cgroup, its length and its end.
    paused: u64,
    pause_ms: u64,
    resumes_ms: u64,
}

impl Sampler {
    pub(crate) fn new(device: u16) -> Self {
        Self {
            device,
            credit_ns: 0,
            paused: 0,
            pause_ms: 0,
            resumes_ms: 0,
        }
    }

    /// Takes a batch that was learned in `cpu_ns`, and whose readers cannot have lost more than
    /// `most_ns`. If that spends the credit, most of them go unwatched. A miss takes `miss_ns`.
    pub(crate) fn charge(
        &mut self,
        batch: &Batch,
        cpu_ns: u64,
        most_ns: u64,
        miss_ns: u32,
        now_ns: u64,
    ) {
        let now_ms = now_ns / 1_000_000;
        let (cgroup_id, _) = batch.majority;
        let is_sample =
            cgroup_id == self.paused && now_ms < self.resumes_ms.saturating_add(UNWATCHED_MS / 4);
        let earned = batch.waited_ns.min(most_ns) / WAIT_PER_LEARNING;
        let Some(spent) = cpu_ns
            .saturating_mul(batch.cold_reads.into())
            .checked_div(batch.reads.into())
        else {
            return;
        };
        // One batch does not empty a full credit, since it may have made a table grow.
        let spent = spent.min(earned.saturating_add(CREDIT_NS * 3 / 4));
        let left = self.credit_ns.saturating_add(earned).checked_sub(spent);
        // A sample begins with sleeps that were not seen, and those earn it little.
        self.credit_ns = left.unwrap_or(0).min(if is_sample {
            SAMPLE_CREDIT_NS
        } else {
            CREDIT_NS
        });
        if left.is_none() {
            self.pause_ms = match is_sample {
                false => UNWATCHED_MS,
                true if now_ms < self.resumes_ms => self.pause_ms,
                true => self.pause_ms.saturating_mul(2).min(4 * UNWATCHED_MS),
            };
            (self.paused, self.resumes_ms) = (cgroup_id, now_ms.saturating_add(self.pause_ms));
            // Of tasks that wait at once, each earns only its share.
            let waiters = batch.waited_ns.checked_div(most_ns).unwrap_or(0).max(1);
            self.leave_unwatched(now_ms, miss_ns, waiters);
        }
    }

    fn leave_unwatched(&self, now_ms: u64, miss_ns: u32, waiters: u64) {
        if is_enabled() {
            UNWATCHED.mark(key(self.device, self.paused), now_ms);
            PAUSE_MS.store(self.pause_ms, Relaxed);
            MISS_NS.store(miss_ns.into(), Relaxed);
            let earning_ns = waiters.saturating_mul(SAMPLE_CREDIT_NS * WAIT_PER_LEARNING);
            EARNING_WAIT_NS.store(earning_ns, Relaxed);
            UNTIL_MS.store(self.resumes_ms, Relaxed);
        }
    }
}
