// SPDX-License-Identifier: GPL-2.0

//! One step of a reader: counting it in the row that it leaves, and scoring what that row foretold.

use super::listener::{State, Transition, Visit};
use crate::model::admit::accuracy::Context;
use crate::model::store::chain::Chain;
use crate::model::store::heap::Heap;
use crate::model::store::row::Row;
use crate::model::store::slot::{Place, Role, Slot};
use crate::model::store::stamp::Plans;
use crate::model::store::streams::Stream;
use crate::model::types::Chunk;

/// The most chunks that a reader is believed to have passed unseen in one go.
const UNSEEN_MAX: usize = 256;

/// Notes that the stream leaves `slot` for `place`. Returns whether that is a jump.
#[inline]
fn leave(stream: &mut Stream, slot: &mut Slot, place: Place) -> bool {
    let covered = core::mem::replace(&mut stream.covered, 1);
    if !slot.is_aligned_extent() {
        slot.extent_len = covered.max(1);
    }
    let jump = slot.end() != Some(place);
    stream.run = if jump {
        1
    } else {
        stream.run.saturating_add(covered.into())
    };
    jump
}

/// The same as [`learn`], for a chunk that no row can name yet.
#[inline]
pub(crate) fn learn_new<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    chunk: Chunk,
    place: Place,
    plans: &impl Plans,
) -> Option<()> {
    let stream = &mut visit.stream;
    match stream.previous.and_then(|at| state.store.chain.get_mut(at)) {
        Some(slot) if slot.row.first().is_none() => {
            leave(stream, slot, place);
            slot.row = Row::of(chunk);
            stream.previous = Some(chunk);
            Some(())
        }
        _ => learn(state, visit, chunk, place, plans).map(drop),
    }
}

/// Moves the stream on to `chunk`.
pub(crate) fn learn<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    chunk: Chunk,
    place: Place,
    plans: &impl Plans,
) -> Option<Transition> {
    let (stream, begins_request) = (&mut visit.stream, visit.at_start);
    let previous = stream.previous.replace(chunk);
    let Some((previous, slot)) = previous.and_then(|at| Some((at, state.store.chain.get_mut(at)?)))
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
        .find(|start| !direct && leads_unseen(&state.store.chain, plans, *start, chunk));
    let taken = unseen.unwrap_or(chunk);
    for successor in before.row.successors() {
        let jump = state
            .store
            .chain
            .get(successor.chunk)
            .map(|slot| slot.place)
            != before.end();
        let context = Context {
            jump,
            begins_request,
            streak: stream.streak,
        };
        state.accounts.accuracy(visit.owner.id)?.score_step(
            &before.row,
            successor,
            context,
            successor.chunk == taken,
        );
    }
    state.store.chain.get_mut(previous)?.row.record_aged(taken);

    if direct || unseen.is_some() {
        stream.streak = stream.streak.saturating_add(jump.into());
    } else if before.row.first().is_some() {
        stream.streak_at_departure = core::mem::take(&mut stream.streak);
        stream.departure = Some(previous);
    } else {
        rejoin(state, visit, chunk);
    }
    Some(Transition {
        jumps: jump,
        was_in_row: direct || unseen.is_some(),
        ..Transition::default()
    })
}

/// If `chunk` ends a detour, the step that the detour replaced has come true after all.
fn rejoin<H: Heap>(state: &mut State<H>, visit: &mut Visit<'_>, chunk: Chunk) -> Option<()> {
    let place = state.store.chain.get(chunk)?.place;
    let departure = state.store.chain.get_mut(visit.stream.departure?)?;
    let row = departure.row;
    let successor = row.successors().find(|next| next.chunk == chunk)?;
    let context = Context {
        jump: departure.end() != Some(place),
        begins_request: false,
        streak: visit.stream.streak_at_departure,
    };
    departure.row.record_aged(chunk);
    visit.stream.departure = None;
    state
        .accounts
        .accuracy(visit.owner.id)?
        .score_step(&row, successor, context, true);
    Some(())
}

/// Whether a reader could get from `start` to `goal` along CN1 with no first touch to be seen.
/// Prefetch hides the very misses that taught it, and they must not be unlearned for that.
fn leads_unseen<H: Heap>(chain: &Chain<H>, plans: &impl Plans, start: Chunk, goal: Chunk) -> bool {
    let mut at = Some(start);
    for _ in 0..UNSEEN_MAX {
        match at
            .and_then(|at| chain.get(at))
            .filter(|slot| is_unseen(slot, plans))
        {
            Some(slot) if slot.row.contains(goal) => return true,
            Some(slot) => at = slot.row.first(),
            None => break,
        }
    }
    false
}

/// Whether a reader's use of a chunk leaves no trace: it is metadata, or it was planned and found
/// to be cached already.
fn is_unseen(slot: &Slot, plans: &impl Plans) -> bool {
    slot.role == Role::Metadata || (slot.unused_fetches == 0 && plans.is_live(slot.stamp))
}
