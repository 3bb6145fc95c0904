// SPDX-License-Identifier: GPL-2.0

//! How long each job waits for a request that is not prefetched, which is all that prefetch can save.
//!
//! It is less than a miss takes if readahead hides the disk, if the reads are asynchronous, or if so
//! many threads wait at once that the CPUs are busy anyway. That depends on the program and not on
//! the disk, and is remembered from one run to the next.

use crate::device::stats::PageCounts;
use crate::model::tuning::{COST_SAMPLES, PAGES_PER_REQUEST};
use crate::model::{Group, Reader, Stall};

/// Of two jobs that share a place, the later has it. The other is then taken to wait in full.
const PLACES: usize = u32::BITS as usize;
/// The waits for this many pages make the average, or for half of them at least. That is more than
/// Linux reads ahead around what a launch has fetched, for which nobody waits.
const PAGES_KEPT: u32 = 4 * COST_SAMPLES * PAGES_PER_REQUEST;

/// A task's sleep between its last event and this one.
#[derive(Clone, Copy)]
pub(crate) struct Sleep {
    /// `u32::MAX` if it is not known.
    pub(crate) ns: u32,
    /// A `read()` is logged before it waits.
    pub(crate) follows_miss: bool,
    pub(crate) stall: Option<Stall>,
}

/// A hash of the cause of a reader's activity, or of its cgroup if that is unknown; and of its user.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Job(u32);

impl Job {
    #[inline]
    pub(crate) fn of(group: Group, reader: &Reader) -> Self {
        let cause = reader.cause.or(reader.inherited_cause);
        let name = cause.map_or(group.0, |cause| cause.trigger.0);
        let key = name ^ u64::from(reader.user).rotate_left(32);
        Self((key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32)
    }

    fn place(self) -> usize {
        self.0 as usize % PLACES
    }
}

#[derive(Clone, Copy, Default)]
struct Sum {
    ns: u32,
    /// A miss counts as a whole request, and readahead by its pages.
    pages: u32,
}

impl Sum {
    fn add(&mut self, ns: u32, pages: u32) {
        (self.ns, self.pages) = (self.ns.saturating_add(ns), self.pages.saturating_add(pages));
    }
}

#[derive(Clone, Copy, Default)]
struct Record {
    job: Job,
    recent: Sum,
    in_batch: Sum,
}

#[derive(Default)]
pub(crate) struct Waits {
    records: [Record; PLACES],
    /// A bit for each record that the present batch has added to.
    in_batch: u32,
}

impl Waits {
    /// In nanoseconds. `None` until the job has made a few such requests.
    #[inline]
    pub(crate) fn per_request(&self, job: Job) -> Option<u32> {
        let record = self.records.get(job.place())?;
        let Sum { ns, pages } = record.recent;
        (record.job == job && pages >= PAGES_KEPT / 2).then_some(())?;
        Some(ns.checked_div(pages)?.saturating_mul(PAGES_PER_REQUEST))
    }

    /// Adds a read. A sleep of more than `longest_ns` was not for the disk alone.
    #[inline]
    pub(crate) fn add(
        &mut self,
        job: Job,
        (pages, is_fault): (PageCounts, bool),
        sleep: Sleep,
        longest_ns: u32,
    ) {
        // A fault on a huge folio waits once for all of it, and one fetch brings it.
        let most = if is_fault {
            PAGES_PER_REQUEST
        } else {
            u32::MAX
        };
        let cold = most.min(pages.not_prefetched() as u32);
        let is_telling = (cold > 0 || sleep.follows_miss) && sleep.ns < longest_ns;
        if let Some(record) = self.records.get_mut(job.place()).filter(|_| is_telling) {
            if record.job != job {
                *record = Record {
                    job,
                    ..Record::default()
                };
            }
            let least = PAGES_PER_REQUEST.saturating_mul((pages.misses > 0).into());
            record.in_batch.add(sleep.ns, cold.max(least));
            self.in_batch |= 1u32.wrapping_shl(job.place() as u32);
        }
    }

    /// Ends a batch, in which no job can have lost more than `most_ns`.
    pub(crate) fn end_batch(&mut self, most_ns: u64) {
        while let Some(record) = (self.records).get_mut(self.in_batch.trailing_zeros() as usize) {
            let (Sum { ns, pages }, recent) =
                (core::mem::take(&mut record.in_batch), &mut record.recent);
            if pages > 0 && recent.pages > PAGES_KEPT {
                (recent.ns, recent.pages) = (recent.ns / 2, recent.pages / 2);
            }
            recent.add(most_ns.min(ns.into()) as u32, pages);
            self.in_batch &= self.in_batch.wrapping_sub(1);
        }
    }
}
