// SPDX-License-Identifier: GPL-2.0

//! What one probe leaves for the next in the same task.
//!
//! Each task has a cache line in each table, chosen by its number. Two that meet in one line
//! overwrite each other's state, which is only a hint.

use crate::model::{Cause, Millis, Trigger};
use core::ops::Range;
use core::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

const LINES: usize = 512;
/// A task that has opened nothing and touched nothing cold for this long has finished with its cause.
const QUIET_MS: u32 = 2000;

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

static MISSES: Table<5> = Table::new();
static READS: Table<3> = Table::new();
static SEQUENCES: Table<3> = Table::new();
static OPENINGS: Table<3> = Table::new();

/// A task's latest miss.
pub(crate) struct Miss {
    /// The pages that the model was told of, or for a fault the one that it is yet to be told of.
    pub(crate) pages: Range<u64>,
    /// Where the `read()` ends; `None` for a fault.
    pub(crate) read_end: Option<u64>,
    pub(crate) random: bool,
}

impl Miss {
    #[inline]
    pub(crate) fn get(task: u32, mapping: u64) -> Option<Self> {
        let [of, start, end, read_end, random] = MISSES.get(task)?;
        (of == mapping).then(|| Self {
            pages: start..end,
            read_end: (read_end != 0).then_some(read_end),
            random: random != 0,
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

/// What a task has opened.
#[derive(Clone, Copy)]
pub(crate) struct Openings {
    /// The file whose opening began its present activity.
    cause: Trigger,
    pub(crate) last: Trigger,
    active: Millis,
}

impl Openings {
    fn get(task: u32) -> Option<Self> {
        let [cause, last, active] = OPENINGS.get(task)?;
        Some(Self {
            cause: Trigger(cause),
            last: Trigger(last),
            active: Millis(active as u32),
        })
    }

    fn set(self, task: u32) {
        OPENINGS.set(task, [self.cause.0, self.last.0, self.active.0.into()]);
    }

    fn of_busy(task: u32, now: Millis) -> Option<Self> {
        Self::get(task).filter(|openings| now.since(openings.active) <= QUIET_MS)
    }

    /// Running a program always begins an activity. Opening a file does so after a pause.
    pub(crate) fn note(task: u32, trigger: Trigger, is_program: bool, now: Millis) {
        let ongoing = Self::of_busy(task, now).filter(|_| !is_program);
        Self {
            cause: ongoing.map_or(trigger, |openings| openings.cause),
            last: trigger,
            active: now,
        }
        .set(task);
    }

    /// Those of a task that is touching cold pages, and so is still busy.
    pub(crate) fn of_reader(task: u32, now: Millis) -> Option<Self> {
        let openings = Self {
            active: now,
            ..Self::get(task)?
        };
        openings.set(task);
        Some(openings)
    }

    pub(crate) fn cause(self, task: u32) -> Cause {
        Cause {
            trigger: self.cause,
            task,
        }
    }

    /// The cause of a task that may have started the reader.
    pub(crate) fn cause_of_ancestor(task: u32, now: Millis) -> Option<Cause> {
        Some(Self::of_busy(task, now)?.cause(task))
    }
}
