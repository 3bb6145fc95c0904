// SPDX-License-Identifier: GPL-2.0

//! Learning from first touches: misses, and the first uses of pages that were read ahead or
//! prefetched. Those are the reads that would wait for the disk in a cold run.

use super::extents;
use super::listener::{Listener, Novelty, State, Summary, Touch, Transition, Visit};
use super::transitions;
use crate::model::store::heap::Heap;
use crate::model::store::slot::Place;
use crate::model::types::{Chunk, Kind, Run};

/// `None` if something had to be dropped.
pub(crate) fn learn<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    runs: impl Iterator<Item = Run>,
    listener: &mut impl Listener<H>,
) -> Option<()> {
    listener.request_begins(state, visit);
    let mut summary = None;
    for run in runs.filter(|run| run.kind != Kind::Hit) {
        let Some((first, last)) = state.store.ends(visit.file, run) else {
            continue;
        };
        let account = state.accounts.get_mut(visit.owner.id)?;
        if run.kind == Kind::Prefetched {
            account.accuracy.earn(run.pages);
        }
        account.quota.touched(run.kind, run.pages);
        if extents::is_aligned(&state.store, visit, first, run.kind) {
            for (place, len) in extents::parts(first, last) {
                let (chunk, novelty) = extents::touch(&mut state.store, visit, run, place, len)?;
                let touch = step(state, visit, (chunk, place), run.kind, novelty, listener)?;
                listener.touched(state, visit, touch);
                state.store.chain.get_mut(chunk)?.unused_fetches = 0;
                visit.at_start = false;
            }
        } else {
            for place in (first.0..=last.0).map(Place) {
                let store = &mut state.store;
                if !extents::lies_in_previous(store, &mut visit.stream, place) {
                    let (chunk, is_new) =
                        store.chain.touch(&mut store.arena, place, visit.owner.id)?;
                    let novelty = if is_new { Novelty::New } else { Novelty::Known };
                    let touch = step(state, visit, (chunk, place), run.kind, novelty, listener)?;
                    listener.touched(state, visit, touch);
                }
                visit.at_start = false;
            }
        }
        summary = Some(Summary::extended(summary, first, last, run.kind));
        listener.run_ends(state, visit, run);
    }
    summary.map_or(Some(()), |summary| {
        listener.request_ends(state, visit, summary)
    })
}

/// Moves the reader on to `chunk`. New chunks take a shorter path, since a program's first run is
/// nearly all new chunks and gains nothing that would pay for the time.
#[inline(always)]
fn step<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    (chunk, place): (Chunk, Place),
    kind: Kind,
    novelty: Novelty,
    listener: &mut impl Listener<H>,
) -> Option<Touch> {
    let transition = match novelty {
        Novelty::New => {
            transitions::learn_new(state, visit, chunk, place, listener)?;
            visit.was_stale = false;
            visit.began_in_row.get_or_insert(false);
            Transition::default()
        }
        Novelty::Known => step_to_known(state, visit, chunk, kind, listener)?,
        Novelty::Revisited => Transition::default(),
    };
    Some(Touch {
        chunk,
        kind,
        novelty,
        transition,
    })
}

fn step_to_known<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    chunk: Chunk,
    kind: Kind,
    listener: &mut impl Listener<H>,
) -> Option<Transition> {
    let slot = state.store.chain.get(chunk)?;
    let place = slot.place;
    visit.known |= visit.at_start && slot.row.first().is_some();
    visit.was_stale = slot.is_stale();
    let was_evicted = kind == Kind::Miss && slot.unused_fetches > 0;
    listener.leaves(visit);
    let mut transition = transitions::learn(state, visit, chunk, place, listener)?;
    transition.came_too_late = was_evicted && visit.owner.is_short();
    // Within a request, one chunk follows another however random the requests are.
    transition.jumps &= visit.began_in_row.is_none();
    transition.was_in_row = *visit.began_in_row.get_or_insert(transition.was_in_row);
    state.store.chain.get_mut(chunk)?.unused_fetches = 0;
    Some(transition)
}
