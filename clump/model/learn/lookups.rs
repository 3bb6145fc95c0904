// SPDX-License-Identifier: GPL-2.0

//! Learning lookups and listings. Only launches replay them, so they take no part in any row: what
//! the kernel still has of them varies from run to run, and would split the rows around them.

use super::listener::{Listener, Novelty, State, Touch, Visit};
use crate::model::store::heap::Heap;
use crate::model::store::place::{Extent, Place};
use crate::model::types::{Chunk, Kind, Page, Run};

/// The chunk that stands for a lookup that did not wait, though in another copy of the files it may.
pub(crate) const IDLE_LOOKUP: u64 = 1;

/// `None` if something had to be dropped.
pub(crate) fn learn<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    mut runs: impl Iterator<Item = Run>,
    listener: &mut impl Listener<H>,
) -> Option<()> {
    let Some(run) = runs.next().filter(|_| state.store.settings.learns_bursts()) else {
        return Some(());
    };
    listener.request_begins(state, visit);
    let is_idle = run.kind == Kind::ReadAhead;
    let index = if is_idle { IDLE_LOOKUP } else { 0 };
    let extent = Extent::of(Place::new(visit.file, index)?);
    let (chunk, is_new) = (state.store).touch(Chunk::default(), extent, visit.owner.id)?;
    let slot = state.store.chain.get_mut(chunk)?;
    slot.unused_fetches = 0;
    let touch = Touch {
        chunk,
        kind: run.kind,
        novelty: if is_new { Novelty::New } else { Novelty::Known },
        is_awaited: run.kind == Kind::Prefetched && slot.is_awaited_by(visit.stream.launch),
        extent,
    };
    (state.accounts.get_mut(visit.owner.id)?.ledger).touched(run.kind, run.pages);
    listener.touched(state, visit, touch);
    let first = Page(index.wrapping_shl(state.store.settings.chunk_shift()));
    listener.run_ends(state, visit, Run { first, ..run });
    Some(())
}
