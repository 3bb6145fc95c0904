// SPDX-License-Identifier: GPL-2.0

//! A device's counters, and the files in `stats/` that show them.

use crate::model::{Kind, Run, Usage};

#[derive(Clone, Copy, Default)]
pub(crate) struct Counter(u64);

impl Counter {
    pub(crate) fn add(&mut self, amount: impl Into<u64>) {
        self.0 = self.0.wrapping_add(amount.into());
    }
}

/// The pages that readers have touched for the first time.
#[derive(Clone, Copy, Default)]
pub(crate) struct PageCounts {
    pub(crate) misses: u64,
    pub(crate) first_touches: u64,
    pub(crate) prefetch_used: u64,
}

impl PageCounts {
    #[inline]
    pub(crate) fn count(&mut self, run: &Run) {
        let pages_if = |counts: bool| if counts { run.pages.into() } else { 0 };
        self.add(Self {
            misses: pages_if(run.kind == Kind::Miss),
            first_touches: pages_if(run.kind != Kind::Hit),
            prefetch_used: pages_if(run.kind == Kind::Prefetched),
        });
    }

    #[inline]
    pub(crate) fn add(&mut self, more: Self) {
        self.misses = self.misses.wrapping_add(more.misses);
        self.first_touches = self.first_touches.wrapping_add(more.first_touches);
        self.prefetch_used = self.prefetch_used.wrapping_add(more.prefetch_used);
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    pub(crate) pages: PageCounts,
    pub(crate) prefetched: Counter,
    pub(crate) prefetched_metadata: Counter,
    pub(crate) dropped: Counter,
    pub(crate) backoffs: Counter,
    pub(crate) skipped_files: Counter,
    pub(crate) skipped_raw: Counter,
    /// The pages that those two kinds of read have missed, which are no hits either.
    pub(crate) skipped_pages: Counter,
    pub(crate) dax_openings: Counter,
    pub(crate) launches: Counter,
    /// The device's per-CPU count of accesses when these were zeroed.
    pub(crate) accesses_before: u64,
}

/// All that `stats/` is made from.
pub(crate) struct Snapshot {
    pub(crate) counters: Counters,
    pub(crate) usage: Usage,
    pub(crate) accesses: u64,
}

pub(crate) type Stat = fn(&Snapshot) -> u64;

/// `hits` comes last, so that a directory is complete once it has that file.
pub(crate) const STATS: [(&str, Stat); 17] = [
    ("misses", |now| now.counters.pages.misses),
    ("first_touches", |now| now.counters.pages.first_touches),
    ("prefetched", |now| now.counters.prefetched.0),
    ("prefetch_used", |now| {
        now.counters
            .pages
            .prefetch_used
            .min(now.counters.prefetched.0)
    }),
    ("prefetch_unused", |now| {
        now.counters
            .prefetched
            .0
            .saturating_sub(now.counters.pages.prefetch_used)
    }),
    ("prefetched_metadata", |now| {
        now.counters.prefetched_metadata.0
    }),
    ("dropped", |now| {
        now.counters.dropped.0.wrapping_add(now.usage.dropped)
    }),
    ("backoffs", |now| now.counters.backoffs.0),
    ("skipped_files", |now| now.counters.skipped_files.0),
    ("skipped_raw", |now| now.counters.skipped_raw.0),
    ("dax_openings", |now| now.counters.dax_openings.0),
    ("clusters", |now| now.usage.clusters),
    ("model_bytes", |now| now.usage.model_bytes),
    ("bursts", |now| now.usage.bursts),
    ("burst_bytes", |now| now.usage.burst_bytes),
    ("launches", |now| now.counters.launches.0),
    ("hits", |now| {
        now.accesses
            .wrapping_sub(now.counters.accesses_before)
            .saturating_sub(now.counters.pages.misses)
            .saturating_sub(now.counters.skipped_pages.0)
    }),
];
