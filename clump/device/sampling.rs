// SPDX-License-Identifier: GPL-2.0

//! Watching only a sample of the reads that hardly wait for their disk.
//!
//! Learning is an investment, and the most that it can win is the time for which its readers wait.
//! So each wait adds to a device's credit, and the CPU time of learning is taken from it. When it is
//! spent, the cgroup that has read the most goes unwatched for a while, and is then sampled again.
//! What was prefetched is always watched, since admission has weighed its cost already.

use crate::clock;
use crate::device::cgroup_marks::CgroupMarks;
use crate::device::stats::PageCounts;
use crate::model::tuning::{
    COST_SAMPLES, PAGES_PER_REQUEST, POLL_US, UNWATCHED_MS, WAIT_PER_LEARNING,
};
use crate::sys::task;
// Every miss comes here, and each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// What waits can pay for in advance: what they earn between two looks at a log that is polled.
const CREDIT_NS: u64 = POLL_US as u64 * 1000 / WAIT_PER_LEARNING;

/// The waits for this many pages make the average, or for half of them at least.
const PAGES_KEPT: u64 = (COST_SAMPLES * PAGES_PER_REQUEST) as u64;

/// The `sampling` knob.
static IS_ENABLED: AtomicBool = AtomicBool::new(true);
static UNWATCHED: CgroupMarks = CgroupMarks::new();
/// The millisecond at which all are watched again, or 0 once it has come.
static UNTIL_MS: AtomicU64 = AtomicU64::new(0);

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

pub(crate) fn leave_unwatched(device: u16, cgroup_id: u64) {
    if is_enabled() {
        let now = clock::nanoseconds() / 1_000_000;
        UNWATCHED.mark(key(device, cgroup_id), now);
        UNTIL_MS.store(now.saturating_add(UNWATCHED_MS), Relaxed);
    }
}

/// A number that changes whenever a cgroup is left unwatched. `None` if all are watched.
#[inline]
pub(crate) fn edition() -> Option<u64> {
    Some(UNTIL_MS.load(Relaxed)).filter(|until| *until != 0)
}

/// Whether the current task's misses on `device` are to be left out.
#[inline(never)]
pub(crate) fn is_unwatched(device: u16) -> bool {
    let until = UNTIL_MS.load(Relaxed);
    let now = clock::nanoseconds() / 1_000_000;
    if now >= until {
        let _ = UNTIL_MS.compare_exchange(until, 0, Relaxed, Relaxed);
    }
    // A task that has started since may be another kind of job.
    let age = now.saturating_sub(task::started_ns() / 1_000_000);
    UNWATCHED.is_within(key(device, task::cgroup_id()), now, age.min(UNWATCHED_MS))
}

/// A task's sleep between its last event and this one.
#[derive(Clone, Copy)]
pub(crate) struct Sleep {
    /// `u32::MAX` if it is not known.
    pub(crate) ns: u32,
    /// A `read()` is logged before it waits.
    pub(crate) follows_miss: bool,
}

/// The reads of one batch of events.
#[derive(Default)]
pub(crate) struct Batch {
    waited_ns: u64,
    reads: u32,
    /// Those of data that was not prefetched.
    cold_reads: u32,
    /// The same, as far as their waits are known.
    timed: Waits,
    /// The cgroup that has made most of those, if any has, and by how many.
    majority: (u64, u32),
}

#[derive(Clone, Copy, Default)]
struct Waits {
    ns: u64,
    /// A miss counts as a whole request, and readahead by its pages.
    pages: u64,
}

impl Waits {
    fn add(&mut self, ns: u64, pages: u64) {
        (self.ns, self.pages) = (self.ns.saturating_add(ns), self.pages.saturating_add(pages));
    }
}

impl Batch {
    /// Adds a read. A sleep of more than `longest_ns` was not for the disk alone.
    #[inline]
    pub(crate) fn add(&mut self, cgroup_id: u64, pages: PageCounts, sleep: Sleep, longest_ns: u32) {
        self.waited_ns = (self.waited_ns).saturating_add(sleep.ns.min(longest_ns).into());
        self.reads = self.reads.saturating_add(1);
        let cold = pages.not_prefetched();
        if (cold > 0 || sleep.follows_miss) && sleep.ns < longest_ns {
            let least = PAGES_PER_REQUEST.saturating_mul((pages.misses > 0).into());
            self.timed.add(sleep.ns.into(), cold.max(least.into()));
        }
        if cold == 0 {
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

#[derive(Default)]
pub(crate) struct Sampler {
    credit_ns: u64,
    /// When the latest batch was learned.
    learned_at: u64,
    recent: Waits,
}

impl Sampler {
    /// How long readers have lately waited for each request that was not prefetched.
    pub(crate) fn wait_per_request(&self) -> Option<u32> {
        let waited = self.recent.ns.saturating_mul(PAGES_PER_REQUEST.into());
        let pages = Some(self.recent.pages).filter(|pages| *pages >= PAGES_KEPT / 2)?;
        u32::try_from(waited.checked_div(pages)?).ok()
    }

    /// Takes a batch that was learned in `cpu_ns`. Returns the cgroup that has spent the credit.
    pub(crate) fn charge(&mut self, batch: &Batch, cpu_ns: u64, now: u64) -> Option<u64> {
        // However many tasks wait at once, each CPU has only that much time to win back.
        let elapsed = now.saturating_sub(core::mem::replace(&mut self.learned_at, now));
        let most = elapsed.saturating_mul(task::online_cpus().into());
        if batch.timed.pages > 0 && self.recent.pages > PAGES_KEPT {
            (self.recent.ns, self.recent.pages) = (self.recent.ns / 2, self.recent.pages / 2);
        }
        self.recent.add(batch.timed.ns.min(most), batch.timed.pages);

        let earned = batch.waited_ns.min(most) / WAIT_PER_LEARNING;
        let spent = (cpu_ns.saturating_mul(batch.cold_reads.into()))
            .checked_div(batch.reads.into())?
            // One batch does not empty a full credit, since it may have made a table grow.
            .min(earned.saturating_add(CREDIT_NS * 3 / 4));
        let left = self.credit_ns.saturating_add(earned).checked_sub(spent);
        self.credit_ns = left.unwrap_or(0).min(CREDIT_NS);
        left.is_none().then_some(batch.majority.0)
    }
}
