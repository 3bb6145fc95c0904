// SPDX-License-Identifier: GPL-2.0

//! What one probe leaves for the next in the same task.
//!
//! Each task has a cache line in each table, chosen by its number. Two that meet in one line
//! overwrite each other's state, which is only a hint.

use crate::clock::WaitTimer;
use crate::device::heap::table_of;
use crate::device::sampling;
use crate::device::stats::PageCounts;
use crate::device::waits::Sleep;
use crate::model::tuning::{QUIET_MS, WAITING_MS};
use crate::model::Request;
use crate::model::{Millis, Openings, OpeningsByTask, Stall, Trigger};
use crate::sys::stall::{self, IoStalls};
use crate::sys::{memory, task};
use core::ops::Range;
// Every read comes here, and each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use kernel::prelude::*;

/// A table has a line for this many pages of memory, so all of them take from 0.4 to 12 MiB.
const PAGES_PER_LINE: usize = 1024;
const LINES_MIN: usize = 512;
const LINES_MAX: usize = 16384;

/// The length of each table: a power of two.
pub(super) fn lines() -> usize {
    let wanted = memory::total() / PAGES_PER_LINE;
    wanted.clamp(LINES_MIN, LINES_MAX).next_power_of_two()
}

#[repr(align(64))]
struct Line<const N: usize> {
    task: AtomicU32,
    words: [AtomicU64; N],
}

pub(super) struct Table<const N: usize>(KVVec<Line<N>>);

impl<const N: usize> Table<N> {
    pub(super) fn new() -> Result<Self> {
        let empty = || Line {
            task: AtomicU32::new(0),
            words: [const { AtomicU64::new(0) }; N],
        };
        table_of(lines(), empty).map(Self)
    }

    #[inline]
    fn line(&self, task: u32) -> Option<&Line<N>> {
        self.0.get(task as usize & self.0.len().wrapping_sub(1))
    }

    #[inline]
    fn words(&self, task: u32) -> Option<&[AtomicU64; N]> {
        let line = self.line(task)?;
        (task != 0 && line.task.load(Relaxed) == task).then_some(&line.words)
    }

    #[inline]
    pub(super) fn get(&self, task: u32) -> Option<[u64; N]> {
        Some(self.words(task)?.each_ref().map(|word| word.load(Relaxed)))
    }

    /// Clears these bits of the last word, in a line that the task has just read or written.
    #[inline]
    pub(super) fn clear_bits(&self, task: u32, bits: u64) {
        if let Some(word) = self.line(task).and_then(|line| line.words.last()) {
            word.store(word.load(Relaxed) & !bits, Relaxed);
        }
    }

    #[inline]
    pub(super) fn set(&self, task: u32, words: [u64; N]) {
        if let Some(line) = self.line(task) {
            line.task.store(task, Relaxed);
            line.words
                .iter()
                .zip(words)
                .for_each(|(to, word)| to.store(word, Relaxed));
        }
    }
}

/// A task's latest miss.
pub(crate) struct Miss {
    /// The pages that the model was told of, or for a fault the one that it is yet to be told of.
    pub(crate) pages: Range<u64>,
    /// Where the `read()` ends; `None` for a fault.
    pub(crate) read_end: Option<u64>,
    pub(crate) random: bool,
    /// Set if it is being timed.
    pub(crate) timer: Option<WaitTimer>,
}

pub(crate) struct Tasks {
    misses: Table<7>,
    reads: Table<3>,
    sequences: Table<3>,
    sleeps: Table<6>,
    unwatched: Table<4>,
    openings: Table<2>,
    /// See `excluded.rs`.
    pub(super) verdicts: Table<4>,
}

impl Tasks {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            misses: Table::new()?,
            reads: Table::new()?,
            sequences: Table::new()?,
            sleeps: Table::new()?,
            unwatched: Table::new()?,
            openings: Table::new()?,
            verdicts: Table::new()?,
        })
    }

    /// The task's latest miss, if that was in `mapping`.
    #[inline]
    pub(crate) fn miss(&self, task: u32, mapping: u64) -> Option<Miss> {
        let [of, start, end, read_end, random, began, sleeps] = self.misses.get(task)?;
        (of == mapping).then(|| Miss {
            pages: start..end,
            read_end: (read_end != 0).then_some(read_end),
            random: random != 0,
            timer: (began != 0).then_some(WaitTimer { began, sleeps }),
        })
    }

    pub(crate) fn set_miss(&self, task: u32, mapping: u64, miss: Miss) {
        let Range { start, end } = miss.pages;
        let (began, sleeps) = miss
            .timer
            .map_or((0, 0), |timer| (timer.began, timer.sleeps));
        let (read_end, random) = (miss.read_end.unwrap_or(0), miss.random.into());
        (self.misses).set(task, [mapping, start, end, read_end, random, began, sleeps]);
    }

    /// Notes a batch of a `read()`. Returns where the batch before it began, if it was not the first.
    #[inline]
    pub(crate) fn batch_before(&self, task: u32, mapping: u64, pages: &Range<u64>) -> Option<u64> {
        let before = self.reads.get(task);
        self.reads.set(task, [mapping, pages.start, pages.end]);
        let [of, start, end] = before?;
        (of == mapping && end == pages.end && start < pages.start).then_some(start)
    }

    /// The task's latest sequence of first touches, if that is in `mapping`.
    pub(crate) fn sequence(&self, task: u32, mapping: u64) -> Option<Range<u64>> {
        let [of, start, end] = self.sequences.get(task)?;
        (of == mapping).then_some(start..end)
    }

    pub(crate) fn set_sequence(&self, task: u32, mapping: u64, pages: Range<u64>) {
        self.sequences.set(task, [mapping, pages.start, pages.end]);
    }

    /// How the task has slept since its last event, given `task::asleep_ns`. This one is for `pages`
    /// of `request`.
    #[inline]
    pub(crate) fn sleep_before(
        &self,
        request: &Request,
        pages: PageCounts,
        asleep_ns: u64,
    ) -> Sleep {
        let (task, now) = (request.reader.task, u64::from(request.now.0));
        let before = self.sleeps.get(task);
        let [.., cold_at, missed_at] = before.unwrap_or_default();
        let is_miss = pages.of_data(&request.file).misses > 0;
        let [cold_at, missed_at] = match (pages.misses, request.file.is_lookup()) {
            (1.., _) => [now, now],
            (0, false) => [now, missed_at],
            (0, true) => [cold_at, missed_at],
        };
        let stalls = stall::of_current_cgroup();
        let [place, times] = stalls.map_or([0, 0], |stalls| {
            let times = (u64::from(stalls.some_ns) << 32) | u64::from(stalls.full_ns);
            [stalls.place, times]
        });
        let words = [asleep_ns, is_miss.into(), place, times, cold_at, missed_at];
        self.sleeps.set(task, words);
        let since = |(now, [_, _, place, times, ..]): (IoStalls, [u64; 6])| {
            (now.place == place).then(|| Stall {
                some_ns: now.some_ns.wrapping_sub((times >> 32) as u32),
                full_ns: now.full_ns.wrapping_sub(times as u32),
                tasks: now.tasks,
            })
        };
        let slept =
            before.and_then(|[before, ..]| u32::try_from(asleep_ns.wrapping_sub(before)).ok());
        Sleep {
            ns: slept.unwrap_or(u32::MAX),
            follows_miss: before.is_some_and(|[_, was_miss, ..]| was_miss != 0),
            stall: stalls.zip(before).and_then(since),
        }
    }

    /// Whether the task has lately needed a disk, or used what was prefetched.
    pub(crate) fn is_cold(&self, task: u32, now: Millis) -> bool {
        let cold_at = self.sleeps.get(task).map(|[.., at, _]| Millis(at as u32));
        cold_at.is_some_and(|at| now.since(at) <= QUIET_MS)
    }

    /// Whether the task has only just had to wait for a disk.
    pub(crate) fn is_missing(&self, task: u32, now: Millis) -> bool {
        let missed_at = self.sleeps.get(task).map(|[.., at]| Millis(at as u32));
        missed_at.is_some_and(|at| now.since(at) <= WAITING_MS)
    }

    /// Whether the current task is between samples on `device`.
    #[inline(always)]
    pub(crate) fn is_unwatched(&self, device: u16) -> bool {
        let Some(edition) = sampling::edition() else {
            return false;
        };
        let (task, tag) = (task::id(), (edition << 16) | u64::from(device));
        if let Some([of, left, ..]) = self.unwatched.words(task) {
            let calls = left.load(Relaxed);
            if of.load(Relaxed) == tag && calls > 0 {
                left.store(calls.wrapping_sub(1), Relaxed);
                return true;
            }
        }
        self.ask_if_unwatched(task, tag)
    }

    /// The same, when the task's last answer has run out.
    #[inline(never)]
    fn ask_if_unwatched(&self, task: u32, tag: u64) -> bool {
        let (sleeps, slept) = (task::sleeps(), task::asleep_ns());
        let last = self.unwatched.get(task).filter(|[of, ..]| *of == tag);
        let [.., sleeps_then, slept_then] = last.unwrap_or([0, 0, sleeps, slept]);
        let (device, more) = (tag as u16, sleeps.wrapping_sub(sleeps_then));
        let is_unwatched = sampling::is_unwatched(device, more, slept.saturating_sub(slept_then));
        if is_unwatched {
            (self.unwatched).set(task, [tag, sampling::CALLS_PER_ANSWER, sleeps, slept]);
        }
        is_unwatched
    }

    /// What each task has opened.
    #[inline]
    pub(crate) fn openings(&self) -> impl OpeningsByTask + '_ {
        &self.openings
    }
}

impl OpeningsByTask for &Table<2> {
    #[inline]
    fn get(&self, task: u32) -> Option<Openings> {
        let [cause, active] = Table::get(self, task)?;
        Some(Openings {
            cause: Trigger(cause),
            active: Millis(active as u32),
        })
    }

    #[inline]
    fn set(&mut self, task: u32, openings: Openings) {
        Table::set(self, task, [openings.cause.0, openings.active.0.into()]);
    }
}
