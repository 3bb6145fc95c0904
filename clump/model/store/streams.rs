// SPDX-License-Identifier: GPL-2.0

//! Where each task is in the chain. Idle tasks fall out of the table, and it grows if busy ones do.

use super::heap::{Arena, Heap};
use super::index::mix;
use super::table::Table;
use crate::model::tuning::{QUIET_MS, SURPRISES_PER_BIT};
use crate::model::types::{Chunk, LaunchId, Millis, Reader, WalkerId};

const FIRST_SETS: u32 = 64;
const WAYS: usize = 4;

#[derive(Clone, Copy, Default)]
pub(crate) struct Stream {
    task: Option<u32>,
    /// When its task last read.
    active: Millis,
    /// The chunk that the task touched last.
    pub(crate) previous: Option<Chunk>,
    /// The last chunk whose row did not have the task's next one.
    pub(crate) departure: Option<Chunk>,
    /// Its streak until then.
    pub(crate) streak_at_departure: u8,
    /// How many chunks from `previous` on it has touched.
    pub(crate) covered: u8,
    /// How many chunks it has read in sequence, up to `previous`.
    pub(crate) run: u16,
    /// Whether that sequence began with a jump within its file.
    pub(crate) jumped_within_file: bool,
    /// The walker that it started last.
    pub(crate) walker: WalkerId,
    /// The launch that it is part of.
    pub(crate) launch: LaunchId,
    /// How many of its jumps in a row were foreseen.
    pub(crate) streak: u8,
    /// The requests that no row has foreseen, halved at each jump that one has.
    strays: u8,
}

impl Stream {
    /// Notes that a row had its latest step.
    #[inline]
    pub(crate) fn note_foreseen(&mut self, is_jump: bool) {
        if is_jump {
            (self.streak, self.strays) = (self.streak.saturating_add(1), self.strays / 2);
        }
    }

    /// The count stops where three foreseen jumps in a row make up for it. One may be luck.
    #[inline]
    pub(crate) fn note_stray(&mut self) {
        self.strays = (self.strays.saturating_add(1)).min(const { 4 * SURPRISES_PER_BIT as u8 });
    }

    #[inline]
    pub(crate) fn is_astray(&self) -> bool {
        u32::from(self.strays) >= SURPRISES_PER_BIT
    }
}

/// The latest reader's stream, which is written back to the table only when another task reads. A
/// series of reads by one task then needs no lookup.
struct Turn {
    ancestors: [u32; 2],
    /// The task's chunk when the turn began.
    was: Option<Chunk>,
    stream: Stream,
}

pub(crate) struct Streams<H: Heap> {
    /// Each set is in order of use, the latest first.
    sets: Table<[Stream; WAYS], H>,
    /// How many of them are in use: a power of two.
    set_count: u32,
    turn: Option<Turn>,
    pub(crate) now: Millis,
    /// The streams that were displaced while they were busy: in all, and since it was last asked to grow.
    pub(crate) overflows: u64,
    new_overflows: u32,
}

impl<H: Heap> Streams<H> {
    pub(crate) fn new() -> Self {
        Self {
            sets: Table::default(),
            set_count: FIRST_SETS,
            turn: None,
            now: Millis::default(),
            overflows: 0,
            new_overflows: 0,
        }
    }

    pub(crate) fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.sets.fill_to(arena, FIRST_SETS)
    }

    /// How much larger it should be, once as many streams have overflowed as it has sets.
    #[inline]
    pub(crate) fn wanted_bytes(&mut self) -> Option<usize> {
        self.new_overflows = self.new_overflows.checked_sub(self.set_count)?;
        Some(self.sets.bytes())
    }

    /// `None` if there is no memory.
    pub(crate) fn double(&mut self, arena: &mut Arena<H>) -> Option<()> {
        let half = self.set_count;
        self.sets.fill_to(arena, half.checked_mul(2)?)?;
        self.set_count = self.sets.len();
        for at in 0..half {
            let streams = core::mem::take(self.sets.get_mut(at)?);
            for stream in streams.into_iter().rev() {
                if let Some(task) = stream.task {
                    *self.in_table(task)? = stream;
                }
            }
        }
        Some(())
    }

    fn set(&self, task: u32) -> u32 {
        mix(task.into()) & self.set_count.wrapping_sub(1)
    }

    fn find(&self, task: u32) -> Option<&Stream> {
        self.sets
            .get(self.set(task))?
            .iter()
            .find(|stream| stream.task == Some(task))
    }

    pub(crate) fn of_task(&self, task: u32) -> Option<&Stream> {
        let latest = self.turn.as_ref().map(|turn| &turn.stream);
        latest
            .filter(|stream| stream.task == Some(task))
            .or_else(|| self.find(task))
    }

    /// The reader's stream. A new task continues from its nearest ancestor that has one.
    #[inline]
    pub(crate) fn load(&mut self, reader: &Reader) -> Stream {
        match &self.turn {
            Some(turn) if turn.stream.task == Some(reader.task) => turn.stream,
            _ => self.look_up(reader),
        }
    }

    fn look_up(&mut self, reader: &Reader) -> Stream {
        self.end_turn();
        self.find(reader.task).copied().unwrap_or_else(|| {
            let mut ancestors = reader.ancestors.iter().filter(|task| **task != 0);
            let ancestor = ancestors.find_map(|task| self.find(*task)).copied();
            Stream {
                task: Some(reader.task),
                walker: WalkerId::NONE,
                ..ancestor.unwrap_or_default()
            }
        })
    }

    /// Stores the reader's stream, which was at `was` when it was loaded.
    #[inline]
    pub(crate) fn store(&mut self, reader: &Reader, was: Option<Chunk>, stream: Stream) {
        let stream = Stream {
            active: self.now,
            ..stream
        };
        let was = self.turn.as_ref().map_or(was, |turn| turn.was);
        self.turn = Some(Turn {
            ancestors: reader.ancestors,
            was,
            stream,
        });
    }

    /// Writes the latest reader's stream back. Its ancestors get a copy if they were at the chunk that
    /// it began from, so that a parent's next child continues where this one has stopped.
    fn end_turn(&mut self) -> Option<()> {
        let Turn {
            ancestors,
            was,
            stream,
        } = self.turn.take()?;
        for task in ancestors.into_iter().filter(|task| *task != 0) {
            let ancestor = self.in_table(task)?;
            if ancestor.previous.is_none() || ancestor.previous == was {
                *ancestor = Stream {
                    task: ancestor.task,
                    launch: ancestor.launch,
                    ..stream
                };
            }
        }
        *self.in_table(stream.task?)? = stream;
        Some(())
    }

    /// The stream of `task`, made if it has none.
    pub(crate) fn entry(&mut self, task: u32) -> Option<&mut Stream> {
        self.end_turn();
        self.in_table(task)
    }

    fn in_table(&mut self, task: u32) -> Option<&mut Stream> {
        let set = self.sets.get_mut(self.set(task))?;
        let found = set.iter().position(|stream| stream.task == Some(task));
        for at in (0..found.unwrap_or(WAYS - 1)).rev() {
            if let Some([newer, older, ..]) = set.get_mut(at..) {
                core::mem::swap(newer, older);
            }
        }
        let stream = set.first_mut()?;
        if found.is_none() {
            let was_busy = stream.task.is_some() && self.now.since(stream.active) <= QUIET_MS;
            self.overflows = self.overflows.saturating_add(was_busy.into());
            self.new_overflows = self.new_overflows.saturating_add(was_busy.into());
            *stream = Stream {
                task: Some(task),
                active: self.now,
                ..Stream::default()
            };
        }
        Some(stream)
    }
}
