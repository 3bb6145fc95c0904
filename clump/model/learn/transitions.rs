// SPDX-License-Identifier: GPL-2.0

//! One step of a reader: counting it in the row that it leaves, and scoring what that row foretold.

use super::listener::{State, Visit};
use crate::model::admit::accuracy::Context;
use crate::model::store::chain::Chain;
use crate::model::store::heap::Heap;
use crate::model::store::place::Place;
use crate::model::store::row::Row;
use crate::model::store::slot::Slot;
use crate::model::store::stamp::Plans;
use crate::model::tuning::UNSEEN_MAX;
use crate::model::types::Chunk;

/// Notes that the stream leaves `slot` for `place`. Returns whether that is a jump.
#[inline]
fn leave(visit: &mut Visit<'_>, slot: &mut Slot, place: Place) -> bool {
    let stream = &mut visit.stream;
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
    if jump {
        visit.stream.jumped_within_file = slot.place.file() == place.file();
    }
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
    match visit
        .stream
        .previous
        .and_then(|at| state.store.chain.get_mut(at))
    {
        Some(slot) if slot.row.first().is_none() => {
            leave(visit, slot, place);
            slot.row = Row::of(chunk);
            visit.stream.previous = Some(chunk);
            Some(())
        }
        _ => learn(state, visit, chunk, place, plans).map(drop),
    }
}

/// The same for a step that a launch has foreseen, if it is CN1. It is counted, but scores nothing
/// and takes no cluster off probation: the launch's list has paid, and the chain was not needed.
#[inline]
pub(crate) fn repeat<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    chunk: Chunk,
    place: Place,
) -> Option<()> {
    let slot = state.store.chain.get_mut(visit.stream.previous?)?;
    (slot.row.first() == Some(chunk)).then_some(())?;
    slot.row.record_aged(chunk);
    let jump = leave(visit, slot, place);
    visit.stream.note_foreseen(jump);
    visit.stream.previous = Some(chunk);
    visit.began_in_row.get_or_insert(true);
    Some(())
}

/// Moves the stream on to `chunk`. Returns whether its row had that step.
pub(crate) fn learn<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    chunk: Chunk,
    place: Place,
    plans: &impl Plans,
) -> Option<bool> {
    let (stream, begins_request) = (&mut visit.stream, visit.at_start);
    let previous = stream.previous.replace(chunk);
    let Some((previous, slot)) = previous.and_then(|at| Some((at, state.store.chain.get_mut(at)?)))
    else {
        (stream.run, stream.covered) = (1, 1);
        return Some(false);
    };
    let jump = leave(visit, slot, place);
    let stream = &mut visit.stream;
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
        stream.note_foreseen(jump);
    } else if before.row.first().is_some() {
        stream.streak_at_departure = core::mem::take(&mut stream.streak);
        stream.departure = Some(previous);
    } else {
        rejoin(state, visit, chunk);
    }
    Some(direct || unseen.is_some())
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
    slot.is_metadata() || (slot.unused_fetches == 0 && plans.is_live(slot.stamp))
}
