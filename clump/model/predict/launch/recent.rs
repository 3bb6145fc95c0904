// SPDX-License-Identifier: GPL-2.0

//! ClusterFetch's circular queue of recent misses, in which bursts are detected.

use crate::model::store::heap::{Arena, Heap};
use crate::model::store::slot::Place;
use crate::model::store::table::Table;
use crate::model::types::{Millis, Trigger};

const QUEUE_LEN: u32 = 64;
/// This many separate reads for one cause within `WINDOW_MS` are a burst.
const BURST_READS: usize = 12;
const WINDOW_MS: u32 = 1000;

/// Neighbouring chunks that were read from the disk.
#[derive(Clone, Copy, Default)]
pub(crate) struct Read {
    pub(crate) first: Place,
    pub(crate) chunks: u16,
    /// Linux did not read it ahead.
    pub(crate) missed: bool,
    pub(crate) at: Millis,
    /// The likeliest cause, and another.
    pub(crate) causes: [Trigger; 2],
}

pub(crate) struct Recent<H: Heap> {
    reads: Table<Read, H>,
    newest: u32,
}

impl<H: Heap> Recent<H> {
    pub(crate) fn new() -> Self {
        Self {
            reads: Table::default(),
            newest: 0,
        }
    }

    pub(crate) fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.reads.fill_to(arena, QUEUE_LEN)
    }

    /// Returns whether `read` took a place of its own, and did not just lengthen the newest.
    pub(crate) fn push(&mut self, read: Read) -> Option<bool> {
        let newest = self.reads.get_mut(self.newest)?;
        let adjoins =
            newest.chunks > 0 && newest.first.plus(newest.chunks.into()) == Some(read.first);
        if adjoins && newest.causes == read.causes {
            newest.chunks = newest.chunks.saturating_add(read.chunks);
            return Some(false);
        }
        self.newest = self.newest.wrapping_add(1) % QUEUE_LEN;
        *self.reads.get_mut(self.newest)? = read;
        Some(true)
    }

    fn oldest_first(&self) -> impl Iterator<Item = u32> {
        let newest = self.newest;
        (1..=QUEUE_LEN).map(move |age| newest.wrapping_add(age) % QUEUE_LEN)
    }

    fn counts(read: &Read, cause: Trigger, now: Millis) -> bool {
        read.causes.contains(&cause) && read.chunks > 0 && now.since(read.at) <= WINDOW_MS
    }

    /// The first read of the burst that `cause` has made, if it has made one.
    pub(crate) fn burst(&self, cause: Trigger, now: Millis) -> Option<Read> {
        let reads = self.oldest_first().filter_map(|at| self.reads.get(at));
        let mut reads = reads.filter(|read| read.missed && Self::counts(read, cause, now));
        let first = *reads.next()?;
        reads.nth(BURST_READS - 2).map(|_| first)
    }

    /// Takes the oldest read for `cause` out of the queue.
    pub(crate) fn take(&mut self, cause: Trigger, now: Millis) -> Option<Read> {
        let counts = |at: &u32| {
            self.reads
                .get(*at)
                .is_some_and(|read| Self::counts(read, cause, now))
        };
        let at = self.oldest_first().find(counts)?;
        Some(core::mem::take(self.reads.get_mut(at)?))
    }
}
