// SPDX-License-Identifier: GPL-2.0

//! One step of a reader: counting it in the row that it leaves, and scoring what that row foretold.

use super::accuracy::Context;
use super::engine::Model;
use super::heap::Heap;
use super::learning::Visit;
use super::row::{Chunk, Row};
use super::slot::{Place, Role, Slot, LONG_RUN};
use super::streams::Stream;

/// The most chunks that a reader is believed to have passed unseen in one go.
const UNSEEN_MAX: usize = 256;

/// How a reader came to a chunk.
#[derive(Clone, Copy, Default)]
pub(super) struct Transition {
    pub(super) jumps: bool,
    pub(super) was_in_row: bool,
    /// The chunk had been prefetched, but was evicted before the reader came.
    pub(super) came_too_late: bool,
}

/// Notes that the stream leaves `slot` for `place`. Returns whether that is a jump.
#[inline]
fn leave(stream: &mut Stream, slot: &mut Slot, place: Place) -> bool {
    let covered = core::mem::replace(&mut stream.covered, 1);
    if !slot.is_block() {
        slot.span = covered.max(1);
    }
    let jump = slot.end() != Some(place);
    stream.run = if jump {
        1
    } else {
        stream.run.saturating_add(covered.into())
    };
    jump
}

impl<H: Heap> Model<H> {
    /// Whether the stream's previous chunk stands for `place` too, as it does deep in a long run.
    pub(super) fn lies_in_previous(&mut self, stream: &mut Stream, place: Place) -> bool {
        let Some(slot) = stream
            .previous
            .and_then(|previous| self.chain.get_mut(previous))
            .filter(|slot| !slot.is_block())
        else {
            return false;
        };
        let offset = place.0.wrapping_sub(slot.place.0);
        if offset == stream.covered.into() && stream.run >= LONG_RUN && !place.starts_span() {
            stream.covered = stream.covered.saturating_add(1);
            slot.span = slot.span.max(stream.covered);
        }
        offset < stream.covered.into()
    }

    /// The same as [`Model::learn_transition`], for a chunk that no row can name yet.
    #[inline]
    pub(super) fn learn_new_transition(
        &mut self,
        visit: &mut Visit<'_>,
        chunk: Chunk,
        place: Place,
    ) -> Option<()> {
        let stream = &mut visit.stream;
        match stream.previous.and_then(|at| self.chain.get_mut(at)) {
            Some(slot) if slot.row.first().is_none() => {
                leave(stream, slot, place);
                slot.row = Row::of(chunk);
                stream.previous = Some(chunk);
                Some(())
            }
            _ => self.learn_transition(visit, chunk, place).map(drop),
        }
    }

    /// Moves the stream on to `chunk`.
    pub(super) fn learn_transition(
        &mut self,
        visit: &mut Visit<'_>,
        chunk: Chunk,
        place: Place,
    ) -> Option<Transition> {
        let (stream, begins_request) = (&mut visit.stream, visit.at_start);
        let previous = stream.previous.replace(chunk);
        let Some((previous, slot)) = previous.and_then(|at| Some((at, self.chain.get_mut(at)?)))
        else {
            (stream.run, stream.covered) = (1, 1);
            return Some(Transition::default());
        };
        let jump = leave(stream, slot, place);
        let before = *slot;

        let direct = before.row.contains(chunk);
        let unseen = before
            .row
            .successors()
            .map(|successor| successor.chunk)
            .find(|start| !direct && self.leads_unseen(*start, chunk));
        let taken = unseen.unwrap_or(chunk);
        for successor in before.row.successors() {
            let jump = self.chain.get(successor.chunk).map(|slot| slot.place) != before.end();
            let context = Context {
                jump,
                begins_request,
                streak: stream.streak,
            };
            self.accuracy(visit.owner.share)?.score_step(
                &before.row,
                successor,
                context,
                successor.chunk == taken,
            );
        }
        self.chain.get_mut(previous)?.row.record_aged(taken);

        if direct || unseen.is_some() {
            stream.streak = stream.streak.saturating_add(jump.into());
        } else if before.row.first().is_some() {
            stream.streak_at_departure = core::mem::take(&mut stream.streak);
            stream.departure = Some(previous);
        } else {
            self.rejoin(visit, chunk);
        }
        Some(Transition {
            jumps: jump,
            was_in_row: direct || unseen.is_some(),
            ..Transition::default()
        })
    }

    /// If `chunk` ends a detour, the step that the detour replaced has come true after all.
    fn rejoin(&mut self, visit: &mut Visit<'_>, chunk: Chunk) -> Option<()> {
        let place = self.chain.get(chunk)?.place;
        let departure = self.chain.get_mut(visit.stream.departure?)?;
        let row = departure.row;
        let successor = row.successors().find(|next| next.chunk == chunk)?;
        let context = Context {
            jump: departure.end() != Some(place),
            begins_request: false,
            streak: visit.stream.streak_at_departure,
        };
        departure.row.record_aged(chunk);
        visit.stream.departure = None;
        self.accuracy(visit.owner.share)?
            .score_step(&row, successor, context, true);
        Some(())
    }

    /// Whether a reader could get from `start` to `goal` along CN1 with no first touch to be seen.
    /// Prefetch hides the very misses that taught it, and they must not be unlearned for that.
    fn leads_unseen(&self, start: Chunk, goal: Chunk) -> bool {
        let mut at = Some(start);
        for _ in 0..UNSEEN_MAX {
            match at
                .and_then(|at| self.chain.get(at))
                .filter(|slot| self.is_unseen(slot))
            {
                Some(slot) if slot.row.contains(goal) => return true,
                Some(slot) => at = slot.row.first(),
                None => break,
            }
        }
        false
    }

    /// Metadata, or a chunk that was planned and found to be cached.
    fn is_unseen(&self, slot: &Slot) -> bool {
        slot.role == Role::Metadata
            || (slot.unused_fetches == 0 && self.walkers.get(slot.stamp.walker).is_some())
    }
}
