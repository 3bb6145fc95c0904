// SPDX-License-Identifier: GPL-2.0

//! Keeps the line at a device's lock short. Many CPUs that miss on a fast disk would otherwise be
//! held to the pace of one; this way the model does not hear of some of their reads instead.

use crate::device::stats::{Counters, PageCounts};
use crate::model::Run;
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// The most tasks that spin for the lock.
const WAITERS_MAX: u32 = 3;

#[derive(Default)]
pub(crate) struct Line {
    waiters: AtomicU32,
    /// The reads that were turned away, and their pages, for the stats.
    reads: AtomicU64,
    misses: AtomicU64,
    first_touches: AtomicU64,
    prefetch_used: AtomicU64,
}

impl Line {
    /// Calls `lock` unless the line is full.
    pub(crate) fn wait_if_short<G>(&self, lock: impl FnOnce() -> G) -> Option<G> {
        let guard = (self.waiters.fetch_add(1, Relaxed) < WAITERS_MAX).then(lock);
        self.waiters.fetch_sub(1, Relaxed);
        guard
    }

    pub(crate) fn turn_away(&self, runs: impl Iterator<Item = Run>) {
        let mut pages = PageCounts::default();
        runs.for_each(|run| pages.count(&run));
        self.reads.fetch_add(1, Relaxed);
        self.misses.fetch_add(pages.misses, Relaxed);
        self.first_touches.fetch_add(pages.first_touches, Relaxed);
        self.prefetch_used.fetch_add(pages.prefetch_used, Relaxed);
    }

    /// Moves what was turned away into the device's counters.
    pub(crate) fn collect(&self, counters: &mut Counters) {
        counters.dropped.add(self.reads.swap(0, Relaxed));
        counters.pages.add(PageCounts {
            misses: self.misses.swap(0, Relaxed),
            first_touches: self.first_touches.swap(0, Relaxed),
            prefetch_used: self.prefetch_used.swap(0, Relaxed),
        });
    }
}
