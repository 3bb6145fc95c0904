// SPDX-License-Identifier: GPL-2.0

//! Measuring what the model's admission rule weighs: the time of a miss, and the CPU of a fetch.

use crate::clock::Timestamp;
use crate::model::tuning::{COST_SAMPLES, IDLE_CPU_DISCOUNT, PAGES_PER_REQUEST};
use crate::model::{Costs, DiskCosts};
use kernel::sync::atomic::{Atomic, Relaxed};

pub(crate) type Cost = fn(&(Costs, DiskCosts)) -> u32;

/// The files in `costs/`.
pub(crate) const COSTS: [(&str, Cost); 8] = [
    ("miss_ns", |(costs, _)| costs.miss_ns),
    ("fetch_ns", |(costs, _)| costs.fetch_ns),
    ("request_ns", |(costs, _)| costs.request_ns),
    ("page_ns", |(costs, _)| costs.page_ns),
    ("queue_depth", |(costs, _)| costs.queue_depth),
    ("disk_request_ns", |(_, disk)| disk.request_ns),
    ("disk_page_ns", |(_, disk)| disk.page_ns),
    ("disk_seek_ns", |(_, disk)| disk.seek_ns),
];

/// A moving average of nanoseconds. Two samples that race may lose one.
struct Average(Atomic<u32>);

impl Average {
    fn get(&self) -> u32 {
        self.0.load(Relaxed)
    }

    /// A sample counts as at most `outlier` times the average, since a task may have been preempted.
    fn add(&self, sample: u64, outlier: u32) {
        let old = self.get().max(COST_SAMPLES);
        let sample = sample.min(old.saturating_mul(outlier).into()) as u32;
        let kept = old.saturating_sub(old / COST_SAMPLES);
        self.0
            .store(kept.saturating_add(sample / COST_SAMPLES), Relaxed);
    }
}

pub(crate) struct MeasuredCosts {
    miss: Average,
    fetch: Average,
    request: Average,
    page: Average,
    /// When a miss was last timed.
    timed: Timestamp,
}

impl MeasuredCosts {
    pub(crate) fn new() -> Self {
        let assumed = Costs::default();
        Self {
            miss: Average(Atomic::new(assumed.miss_ns)),
            fetch: Average(Atomic::new(assumed.fetch_ns)),
            request: Average(Atomic::new(assumed.request_ns)),
            page: Average(Atomic::new(assumed.page_ns)),
            timed: Timestamp::never(),
        }
    }

    pub(crate) fn get(&self, queue_depth: u32) -> Costs {
        Costs {
            miss_ns: self.miss.get(),
            fetch_ns: self.fetch.get(),
            request_ns: self.request.get(),
            page_ns: self.page.get(),
            queue_depth,
        }
    }

    /// What a miss can take without being an outlier.
    pub(crate) fn longest_miss_ns(&self) -> u32 {
        self.miss.get().saturating_mul(COST_SAMPLES)
    }

    /// Whether to time a miss that begins now. One in each tick is enough.
    #[inline]
    pub(crate) fn is_miss_due(&self) -> bool {
        self.timed.renew()
    }

    /// Notes that a miss on `pages` kept its task from going on for `ns`. That is `None` if the task
    /// did not sleep, as for a hole or an asynchronous read, which says nothing of the disk.
    pub(crate) fn note_miss(&self, ns: Option<u64>, pages: u64) {
        let misses = pages.div_ceil(PAGES_PER_REQUEST.into()).max(1);
        if let Some(each) = ns.and_then(|ns| ns.checked_div(misses)) {
            self.miss.add(each, COST_SAMPLES);
        }
        // A cost that has stopped all fetches would never be measured again, so it fades.
        for cost in [&self.fetch, &self.request, &self.page] {
            let old = cost.get();
            cost.0.store(
                old.saturating_sub(old / COST_SAMPLES / COST_SAMPLES),
                Relaxed,
            );
        }
    }

    /// Notes that a fetch which read `pages` took `ns`, while another task waited for the CPU or not.
    pub(crate) fn note_fetch(&self, ns: u64, pages: u32, was_cpu_busy: bool) {
        let ns = if was_cpu_busy {
            ns
        } else {
            ns / IDLE_CPU_DISCOUNT
        };
        let reading = ns.saturating_sub(self.fetch.get().into());
        let further = reading.saturating_sub(self.request.get().into());
        match further.checked_div(pages.saturating_sub(1).into()) {
            Some(each) => self.page.add(each, 2),
            None if pages == 1 => self.request.add(reading, 2),
            None => self.fetch.add(ns, 2),
        }
    }
}
