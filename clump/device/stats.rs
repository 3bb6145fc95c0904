// SPDX-License-Identifier: GPL-2.0

//! A device's counters, and the files in `stats/` that show them.

use crate::model::{Handle, Kind, Run, Totals, Usage};
use kernel::sync::atomic::{Atomic, Relaxed};

pub(crate) struct Counter(Atomic<u64>);

impl Default for Counter {
    fn default() -> Self {
        Self(Atomic::new(0))
    }
}

impl Counter {
    #[inline]
    pub(crate) fn add(&self, amount: impl Into<u64>) {
        let amount = amount.into();
        if amount != 0 {
            self.0.add(amount, Relaxed);
        }
    }

    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The pages of some runs, by how they came to be there.
#[derive(Clone, Copy, Default)]
pub(crate) struct PageCounts {
    pub(crate) all: u64,
    pub(crate) misses: u64,
    first_touches: u64,
    pub(crate) prefetch_used: u64,
}

impl PageCounts {
    #[inline]
    pub(crate) fn of(runs: impl Iterator<Item = Run>) -> Self {
        let mut counts = Self::default();
        for run in runs {
            let pages_if = |counts: bool| if counts { run.pages.into() } else { 0 };
            counts.add(Self {
                all: run.pages.into(),
                misses: pages_if(run.kind == Kind::Miss),
                first_touches: pages_if(run.kind != Kind::Hit),
                prefetch_used: pages_if(run.kind == Kind::Prefetched),
            });
        }
        counts
    }

    pub(crate) fn not_prefetched(self) -> u64 {
        self.first_touches.saturating_sub(self.prefetch_used)
    }

    /// Nothing if `file` is metadata, which the stats leave out.
    #[inline]
    pub(crate) fn of_data(self, file: &Handle) -> Self {
        if file.is_metadata() || file.is_listing() {
            Self::default()
        } else {
            self
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, more: Self) {
        self.all = self.all.wrapping_add(more.all);
        self.misses = self.misses.wrapping_add(more.misses);
        self.first_touches = self.first_touches.wrapping_add(more.first_touches);
        self.prefetch_used = self.prefetch_used.wrapping_add(more.prefetch_used);
    }
}

/// The sums of the counts that each CPU keeps of a device, which cannot be zeroed.
#[derive(Clone, Copy)]
pub(crate) struct PerCpu {
    /// Pages that were asked for.
    pub(crate) accesses: u64,
    /// Pages that were missed between samples, which `Counters::misses` lacks.
    pub(crate) unwatched: u64,
}

#[derive(Default)]
pub(crate) struct Counters {
    misses: Counter,
    first_touches: Counter,
    prefetch_used: Counter,
    pub(crate) prefetched: Counter,
    pub(crate) prefetched_metadata: Counter,
    pub(crate) prefetched_lookups: Counter,
    pub(crate) dropped: Counter,
    pub(crate) backoffs: Counter,
    pub(crate) skipped_files: Counter,
    pub(crate) skipped_raw: Counter,
    /// The pages that those two kinds of read have missed, which are no hits either.
    pub(crate) skipped_pages: Counter,
    pub(crate) dax_openings: Counter,
    pub(crate) excluded: Counter,
    pub(crate) launches: Counter,
    pub(crate) first_use_overflows: Counter,
    /// The device's [`PerCpu`] counts when these were zeroed.
    accesses_before: Counter,
    unwatched_before: Counter,
}

impl Counters {
    pub(crate) fn add_pages(&self, pages: PageCounts) {
        self.misses.add(pages.misses);
        self.first_touches.add(pages.first_touches);
        self.prefetch_used.add(pages.prefetch_used);
    }

    pub(crate) fn zero(&self, per_cpu: PerCpu) {
        for counter in [
            &self.misses,
            &self.first_touches,
            &self.prefetch_used,
            &self.prefetched,
            &self.prefetched_metadata,
            &self.prefetched_lookups,
            &self.dropped,
            &self.backoffs,
            &self.skipped_files,
            &self.skipped_raw,
            &self.skipped_pages,
            &self.dax_openings,
            &self.excluded,
            &self.launches,
            &self.first_use_overflows,
        ] {
            counter.0.store(0, Relaxed);
        }
        self.accesses_before.0.store(per_cpu.accesses, Relaxed);
        self.unwatched_before.0.store(per_cpu.unwatched, Relaxed);
    }
}

/// All that `stats/` is made from.
pub(crate) struct Snapshot<'a> {
    pub(crate) counters: &'a Counters,
    pub(crate) usage: Usage,
    pub(crate) accounts: usize,
    pub(crate) per_cpu: PerCpu,
    pub(crate) evictions: u64,
    pub(crate) burst_overflows: u64,
    pub(crate) stream_overflows: u64,
    pub(crate) totals: Totals,
}

impl Snapshot<'_> {
    fn unwatched(&self) -> u64 {
        (self.per_cpu.unwatched).wrapping_sub(self.counters.unwatched_before.get())
    }

    fn misses(&self) -> u64 {
        self.counters.misses.get().wrapping_add(self.unwatched())
    }
}

pub(crate) type Stat = fn(&Snapshot<'_>) -> u64;

/// `hits` comes last, so that a directory is complete once it has that file.
pub(crate) const STATS: [(&str, Stat); 31] = [
    ("misses", |now| now.misses()),
    ("first_touches", |now| {
        (now.counters.first_touches.get()).wrapping_add(now.unwatched())
    }),
    ("unwatched", |now| now.unwatched()),
    ("prefetched", |now| now.counters.prefetched.get()),
    ("prefetch_used", |now| {
        now.counters
            .prefetch_used
            .get()
            .min(now.counters.prefetched.get())
    }),
    ("prefetch_unused", |now| {
        now.counters
            .prefetched
            .get()
            .saturating_sub(now.counters.prefetch_used.get())
    }),
    ("prefetched_metadata", |now| {
        now.counters.prefetched_metadata.get()
    }),
    ("prefetched_lookups", |now| {
        now.counters.prefetched_lookups.get()
    }),
    ("dropped", |now| {
        now.counters.dropped.get().wrapping_add(now.usage.dropped)
    }),
    ("backoffs", |now| now.counters.backoffs.get()),
    ("skipped_files", |now| now.counters.skipped_files.get()),
    ("skipped_raw", |now| now.counters.skipped_raw.get()),
    ("dax_openings", |now| now.counters.dax_openings.get()),
    ("excluded", |now| now.counters.excluded.get()),
    ("gained_us", |now| now.totals.real.gained_ns / 1000),
    ("lost_us", |now| now.totals.real.lost_ns / 1000),
    ("dry_run_gained_us", |now| {
        now.totals.dry_run.gained_ns / 1000
    }),
    ("dry_run_lost_us", |now| now.totals.dry_run.lost_ns / 1000),
    ("dry_run_prefetched", |now| now.totals.dry_run.fetched),
    ("dry_run_prefetch_used", |now| now.totals.dry_run.used),
    ("accounts", |now| now.accounts as u64),
    ("clusters", |now| now.usage.clusters),
    ("model_bytes", |now| now.usage.model_bytes),
    ("bursts", |now| now.usage.bursts),
    ("burst_bytes", |now| now.usage.burst_bytes),
    ("evictions", |now| now.evictions),
    ("burst_overflows", |now| now.burst_overflows),
    ("stream_overflows", |now| now.stream_overflows),
    ("first_use_overflows", |now| {
        now.counters.first_use_overflows.get()
    }),
    ("launches", |now| now.counters.launches.get()),
    ("hits", |now| {
        now.per_cpu
            .accesses
            .wrapping_sub(now.counters.accesses_before.get())
            .saturating_sub(now.misses())
            .saturating_sub(now.counters.skipped_pages.get())
    }),
];
