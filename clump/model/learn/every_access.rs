// SPDX-License-Identifier: GPL-2.0

//! Learning as CluMP does: every access counts, each chunk has a row, and counts never age.

use super::listener::{Listener, State, Summary, Visit};
use crate::model::store::heap::Heap;
use crate::model::store::place::{Extent, Place};
use crate::model::types::Run;

/// The listener hears only of the request's end. `None` if something had to be dropped.
pub(crate) fn learn<H: Heap>(
    state: &mut State<H>,
    visit: &mut Visit<'_>,
    runs: impl Iterator<Item = Run>,
    listener: &mut impl Listener<H>,
) -> Option<()> {
    let (store, mut summary) = (&mut state.store, None);
    for run in runs {
        let Some((first, last)) = store.ends(visit.file, run) else {
            continue;
        };
        for place in (first.0..=last.0).map(Place) {
            let (chunk, _) = store.touch(
                visit.stream.previous.unwrap_or_default(),
                Extent::of(place),
                visit.owner.id,
            )?;
            let previous = visit.stream.previous.replace(chunk);
            let previous = previous.filter(|previous| *previous != chunk);
            if let Some(slot) = previous.and_then(|previous| store.chain.get_mut(previous)) {
                slot.row.record(chunk);
            }
        }
        summary = Some(Summary::extended(summary, first, last, run.kind));
    }
    summary.map_or(Some(()), |summary| {
        listener.request_ends(state, visit, summary)
    })
}
