// SPDX-License-Identifier: GPL-2.0

//! What one probe leaves for the next in the same task.
//!
//! Each task has a cache line in each table, chosen by its number. Two that meet in one line
//! overwrite each other's state, which is only a hint.

use crate::device::sampling::{self, Sleep};
use crate::model::{Millis, Openings, OpeningsByTask, Trigger};
use crate::sys::task;
use core::ops::Range;
// Every read comes here, and each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

const LINES: usize = 512;

#[repr(align(64))]
struct Line<const N: usize> {
    task: AtomicU32,
    words: [AtomicU64; N],
}

struct Table<const N: usize>([Line<N>; LINES]);

impl<const N: usize> Table<N> {
    const fn new() -> Self {
        Self(
            [const {
                Line {
                    task: AtomicU32::new(0),
                    words: [const { AtomicU64::new(0) }; N],
                }
            }; LINES],
        )
    }

    #[inline]
    fn get(&self, task: u32) -> Option<[u64; N]> {
        let line = self.0.get(task as usize % LINES)?;
        (task != 0 && line.task.load(Relaxed) == task)
            .then(|| line.words.each_ref().map(|word| word.load(Relaxed)))
    }

    #[inline]
    fn set(&self, task: u32, words: [u64; N]) {
        if let Some(line) = self.0.get(task as usize % LINES) {
            line.task.store(task, Relaxed);
            line.words
                .iter()
                .zip(words)
                .for_each(|(to, word)| to.store(word, Relaxed));
        }
    }
}

static MISSES: Table<6> = Table::new();
static READS: Table<3> = Table::new();
static SEQUENCES: Table<3> = Table::new();
static SLEEPS: Table<2> = Table::new();
static UNWATCHED: Table<2> = Table::new();
static OPENINGS: Table<2> = Table::new();

/// A task's latest miss.
pub(crate) struct Miss {
    /// The pages that the model was told of, or for a fault the one that it is yet to be told of.
    pub(crate) pages: Range<u64>,
    /// Where the `read()` ends; `None` for a fault.
    pub(crate) read_end: Option<u64>,
    pub(crate) random: bool,
    /// When it began, in nanoseconds, if it is being timed.
    pub(crate) began: Option<u64>,
}

impl Miss {
    #[inline]
    pub(crate) fn get(task: u32, mapping: u64) -> Option<Self> {
        let [of, start, end, read_end, random, began] = MISSES.get(task)?;
        (of == mapping).then(|| Self {
            pages: start..end,
            read_end: (read_end != 0).then_some(read_end),
            random: random != 0,
            began: (began != 0).then_some(began),
        })
    }

    pub(crate) fn set(&self, task: u32, mapping: u64) {
        let Range { start, end } = self.pages;
        MISSES.set(
            task,
            [
                mapping,
                start,
                end,
                self.read_end.unwrap_or(0),
                self.random.into(),
                self.began.unwrap_or(0),
            ],
        );
    }
}

/// Notes a batch of a `read()`. Returns where the batch before it began, if it was not the first.
#[inline]
pub(crate) fn batch_before(task: u32, mapping: u64, pages: &Range<u64>) -> Option<u64> {
    let before = READS.get(task);
    READS.set(task, [mapping, pages.start, pages.end]);
    let [of, start, end] = before?;
    (of == mapping && end == pages.end && start < pages.start).then_some(start)
}

/// Where the task's sequence of first touches began, if `next` goes on with it; or else `next`.
pub(crate) fn sequence_start(task: u32, mapping: u64, next: u64) -> u64 {
    match SEQUENCES.get(task) {
        Some([of, start, end]) if of == mapping && end == next => start,
        _ => next,
    }
}

pub(crate) fn set_sequence(task: u32, mapping: u64, pages: Range<u64>) {
    SEQUENCES.set(task, [mapping, pages.start, pages.end]);
}

/// How the task has slept since its last event, given `task::asleep_ns`. `is_miss` is for this one.
#[inline]
pub(crate) fn sleep_before(task: u32, asleep_ns: u64, is_miss: bool) -> Sleep {
    let before = SLEEPS.get(task);
    SLEEPS.set(task, [asleep_ns, is_miss.into()]);
    let slept = before.and_then(|[before, _]| u32::try_from(asleep_ns.wrapping_sub(before)).ok());
    Sleep {
        ns: slept.unwrap_or(u32::MAX),
        follows_miss: before.is_some_and(|[_, was_miss]| was_miss != 0),
    }
}

/// Whether the current task is between samples on `device`. To ask costs a third of what is left
/// of a miss, so a yes holds for some more calls.
#[inline]
pub(crate) fn is_unwatched(device: u16) -> bool {
    const CALLS: u64 = 16;
    let Some(edition) = sampling::edition() else {
        return false;
    };
    let (task, tag) = (task::id(), (edition << 16) | u64::from(device));
    let left = match UNWATCHED.get(task) {
        Some([of, left]) if of == tag && left > 0 => left.wrapping_sub(1),
        _ if sampling::is_unwatched(device) => CALLS,
        _ => return false,
    };
    UNWATCHED.set(task, [tag, left]);
    true
}

/// What each task has opened.
pub(crate) struct OpeningsTable;

impl OpeningsByTask for OpeningsTable {
    #[inline]
    fn get(&self, task: u32) -> Option<Openings> {
        let [cause, active] = OPENINGS.get(task)?;
        Some(Openings {
            cause: Trigger(cause),
            active: Millis(active as u32),
        })
    }

    #[inline]
    fn set(&mut self, task: u32, openings: Openings) {
        OPENINGS.set(task, [openings.cause.0, openings.active.0.into()]);
    }
}
