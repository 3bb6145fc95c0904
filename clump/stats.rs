// SPDX-License-Identifier: GPL-2.0

//! A device's counters, and the files in `stats/` that show them.

use crate::model::{Kind, Run, Usage};

#[derive(Clone, Copy, Default)]
pub(crate) struct Counter(u64);

impl Counter {
    pub(crate) fn add(&mut self, amount: u32) {
        self.0 = self.0.wrapping_add(amount.into());
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Counters {
    misses: Counter,
    first_touches: Counter,
    prefetch_used: Counter,
    pub(crate) prefetched: Counter,
    pub(crate) prefetched_metadata: Counter,
    pub(crate) dropped: Counter,
    pub(crate) backoffs: Counter,
    pub(crate) skipped_files: Counter,
    pub(crate) dax_openings: Counter,
    pub(crate) launches: Counter,
    /// The device's per-CPU count of accesses when these were zeroed.
    pub(crate) accesses_before: u64,
}

impl Counters {
    pub(crate) fn count(&mut self, run: &Run) {
        match run.kind {
            Kind::Hit => return,
            Kind::Miss => self.misses.add(run.pages),
            Kind::Prefetched => self.prefetch_used.add(run.pages),
            Kind::ReadAhead => {}
        }
        self.first_touches.add(run.pages);
    }
}

/// All that `stats/` is made from.
pub(crate) struct Snapshot {
    pub(crate) counters: Counters,
    pub(crate) usage: Usage,
    pub(crate) accesses: u64,
}

pub(crate) type Stat = fn(&Snapshot) -> u64;

/// `hits` comes last, so that a directory is complete once it has that file.
pub(crate) const STATS: [(&str, Stat); 16] = [
    ("misses", |now| now.counters.misses.0),
    ("first_touches", |now| now.counters.first_touches.0),
    ("prefetched", |now| now.counters.prefetched.0),
    ("prefetch_used", |now| {
        now.counters.prefetch_used.0.min(now.counters.prefetched.0)
    }),
    ("prefetch_unused", |now| {
        now.counters
            .prefetched
            .0
            .saturating_sub(now.counters.prefetch_used.0)
    }),
    ("prefetched_metadata", |now| {
        now.counters.prefetched_metadata.0
    }),
    ("dropped", |now| {
        now.counters.dropped.0.wrapping_add(now.usage.dropped)
    }),
    ("backoffs", |now| now.counters.backoffs.0),
    ("skipped_files", |now| now.counters.skipped_files.0),
    ("dax_openings", |now| now.counters.dax_openings.0),
    ("clusters", |now| now.usage.clusters),
    ("model_bytes", |now| now.usage.model_bytes),
    ("bursts", |now| now.usage.bursts),
    ("burst_bytes", |now| now.usage.burst_bytes),
    ("launches", |now| now.counters.launches.0),
    ("hits", |now| {
        now.accesses
            .wrapping_sub(now.counters.accesses_before)
            .saturating_sub(now.counters.misses.0)
    }),
];
