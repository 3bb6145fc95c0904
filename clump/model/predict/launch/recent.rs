// SPDX-License-Identifier: GPL-2.0

//! ClusterFetch's circular queue of recent misses, in which bursts are detected.

use crate::model::store::entry::Standing;
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::place::Place;
use crate::model::tuning::{BURST_READS, QUIET_MS};
use crate::model::types::{Cause, Millis, Trigger};

const QUEUE_LEN: usize = 64;

/// Neighbouring chunks that were read from the disk.
#[derive(Clone, Copy, Default)]
pub(crate) struct Read {
    pub(crate) first: Place,
    pub(crate) chunks: u16,
    /// Linux did not read it ahead.
    pub(crate) missed: bool,
    pub(crate) standing: Standing,
    pub(crate) task: u32,
    pub(crate) at: Millis,
    /// The likeliest cause, and another.
    pub(crate) causes: [Trigger; 2],
}

impl Read {
    #[inline]
    fn is_for(&self, cause: Cause, now: Millis) -> bool {
        let [likeliest, other] = self.causes;
        // What a task read before its arguments were known.
        let is_while_loading =
            self.task == cause.task && likeliest.program() == cause.trigger.program();
        (is_while_loading || likeliest == cause.trigger || other == cause.trigger)
            && self.chunks > 0
            && now.since(self.at) <= QUIET_MS
    }
}

pub(crate) struct Recent<H: Heap> {
    reads: H::Block<Read>,
    newest: usize,
}

impl<H: Heap> Recent<H> {
    pub(crate) fn new() -> Self {
        Self {
            reads: Default::default(),
            newest: 0,
        }
    }

    pub(crate) fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        if self.reads.is_empty() {
            self.reads = arena.block(QUEUE_LEN)?;
        }
        Some(())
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

    /// Takes back the newest read if it is `task`'s.
    #[inline]
    pub(crate) fn take_back(&mut self, task: u32) -> Option<()> {
        let newest = self.reads.get_mut(self.newest)?;
        (newest.task == task && newest.chunks > 0).then_some(())?;
        *newest = Read::default();
        self.newest = self.newest.wrapping_sub(1) % QUEUE_LEN;
        Some(())
    }

    /// Whether `cause` has made a burst.
    pub(crate) fn has_burst(&self, cause: Cause, now: Millis) -> bool {
        let counts = |read: &&Read| read.is_for(cause, now) && read.missed;
        self.reads.iter().filter(counts).count() >= BURST_READS
    }

    /// Takes the oldest read for `cause` out of the queue.
    pub(crate) fn take(&mut self, cause: Cause, now: Millis) -> Option<Read> {
        let (newer, older) = self
            .reads
            .split_at_mut_checked(self.newest.checked_add(1)?)?;
        let mut oldest_first = older.iter_mut().chain(newer);
        oldest_first
            .find(|read| read.is_for(cause, now))
            .map(core::mem::take)
    }
}
