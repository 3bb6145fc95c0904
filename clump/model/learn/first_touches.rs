// SPDX-License-Identifier: GPL-2.0

//! Learning from first touches: misses, and the first uses of pages that were read ahead or
//! prefetched. Those are the reads that would wait for the disk in a cold run.

use super::extents;
use super::listener::{Listener, Novelty, State, Summary, Touch, Visit};
use super::transitions;
use crate::model::admit::risk::BIT;
use crate::model::admit::Offer;
use crate::model::store::heap::Heap;
use crate::model::store::place::{Extent, Place};
use crate::model::store::slot::Slot;
use crate::model::store::stamp::Plans;
use crate::model::types::{Chunk, Kind, Run};

/// `None` if something had to be dropped. It is inlined since its symbol, which spells out all the
/// predictors, would be too long for objtool.
#[inline(always)]
pub(crate) fn learn<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    runs: impl Iterator<Item = Run>,
    listener: &mut impl Listener<H>,
) -> Option<()> {
    listener.request_begins(state, visit);
    let mut summary = None;
    for run in runs.filter(|run| run.kind != Kind::Hit) {
        if is_needless_metadata(state, visit, run) {
            continue;
        }
        let Some((first, last)) = state.store.ends(visit.file, run) else {
            continue;
        };
        (state.accounts.get_mut(visit.owner.id)?.ledger).touched(run.kind, run.pages);
        if extents::is_aligned(&state.store, visit, first, run.kind) {
            for part in extents::parts(first, last) {
                let touch = extents::touch(&mut state.store, visit, run.kind, part)?;
                step(state, visit, touch, listener)?;
            }
        } else {
            learn_chunks(state, visit, (first, last), run.kind, listener)?;
        }
        summary = Some(Summary::extended(summary, first, last, run.kind));
        listener.run_ends(state, visit, run);
    }
    let Some(summary) = summary else {
        return Some(());
    };
    if visit.began_in_row == Some(false) {
        visit.stream.note_stray();
    }
    visit.guess_class = score_guesses(state, visit, summary);
    listener.request_ends(state, visit, summary)
}

/// Whether `run` is metadata that was read ahead, and would not be admitted. Nothing shows when it is
/// used, or whether, so it has an even chance.
#[inline]
fn is_needless_metadata<H: Heap>(state: &State<H>, visit: &Visit<'_>, run: Run) -> bool {
    let offer = Offer {
        risk: BIT.into(),
        ..Offer::default()
    };
    run.kind == Kind::ReadAhead
        && visit.request.file.is_metadata()
        && state.refuses_untimed(visit.owner, offer, state.store.window())
}

/// Learns a run in which each chunk has a slot of its own, until the run is long.
#[inline(always)]
fn learn_chunks<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    (first, last): (Place, Place),
    kind: Kind,
    listener: &mut impl Listener<H>,
) -> Option<()> {
    for place in (first.0..=last.0).map(Place) {
        let (store, covered) = (&mut state.store, visit.stream.covered);
        let (chunk, extent, novelty) = match extents::in_previous(store, &mut visit.stream, place) {
            None => {
                let (previous, extent) = (visit.stream.previous, Extent::of(place));
                let (chunk, is_new) =
                    store.touch(previous.unwrap_or_default(), extent, visit.owner.id)?;
                (
                    chunk,
                    extent,
                    if is_new { Novelty::New } else { Novelty::Known },
                )
            }
            // An extent is told of again when it has grown as far as it will in this run.
            Some((chunk, extent))
                if extent.len > covered && (place == last || extent.end().starts_extent()) =>
            {
                (chunk, extent, Novelty::Grown)
            }
            Some(_) => {
                visit.at_start = false;
                continue;
            }
        };
        step(
            state,
            visit,
            Touch {
                chunk,
                kind,
                novelty,
                is_awaited: false,
                extent,
            },
            listener,
        )?;
    }
    Some(())
}

/// Moves the reader on. New chunks take a shorter path, since a program's first run is nearly all
/// new chunks and gains nothing that would pay for the time.
#[inline(always)]
fn step<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    mut touch: Touch,
    listener: &mut impl Listener<H>,
) -> Option<()> {
    let (chunk, place) = (touch.chunk, touch.extent.first);
    match touch.novelty {
        Novelty::New => {
            transitions::learn_new(state, visit, chunk, place, listener)?;
            visit.leader = None;
            visit.began_in_row.get_or_insert(false);
        }
        Novelty::Known => {
            let slot = state.store.chain.get(chunk)?;
            visit.known |= visit.at_start && slot.row.first().is_some();
            visit.leader = None;
            touch.is_awaited =
                touch.kind == Kind::Prefetched && slot.is_awaited_by(visit.stream.launch);
            if !touch.is_awaited || transitions::repeat(state, visit, chunk, place).is_none() {
                step_to_known(state, visit, chunk, place, listener)?;
            }
        }
        Novelty::Revisited | Novelty::Grown => {}
    }
    if let Some(slot) = state.store.chain.get_mut(chunk) {
        slot.unused_fetches = 0;
    }
    listener.touched(state, visit, touch);
    visit.at_start = false;
    Some(())
}

fn step_to_known<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    chunk: Chunk,
    place: Place,
    plans: &impl Plans,
) -> Option<()> {
    let previous = visit.stream.previous;
    let was_in_row = transitions::learn(state, visit, chunk, place, plans)?;
    // Within a request, one chunk follows another however random the requests are.
    let has_paid = *visit.began_in_row.get_or_insert(was_in_row) && was_in_row;
    // What is in the list of the reader's launch needs no row, which would take room from that list.
    let is_listed = |slot: &Slot| slot.note().launch.same_burst(visit.stream.launch);
    if has_paid && !is_listed(state.store.chain.get(chunk)?) {
        state.store.chain.protect(previous?);
        state.store.chain.protect(chunk);
    }
    Some(())
}

/// Scores the guesses that a request confirms, and returns the class of reading on from it. Linux
/// reads on by itself after its own readahead, and around a fault.
#[inline]
fn score_guesses<H: Heap>(state: &mut State<H>, visit: &Visit<'_>, summary: Summary) -> Option<u8> {
    let request = visit.request;
    let is_linuxs = request.fault || summary.kind == Kind::ReadAhead;
    if is_linuxs || request.random || request.file.is_metadata() || visit.is_left_to_launch(summary)
    {
        return None;
    }
    let (account, end) = (
        state.accounts.get_mut(visit.owner.id)?,
        summary.last.plus(1)?,
    );
    Some((account.guesses).note(&mut account.accuracy, summary.first, end, visit.known))
}
