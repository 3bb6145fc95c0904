// SPDX-License-Identifier: GPL-2.0

//! Extents: one slot for several chunks in a row, where the order among them tells nothing.
//!
//! A fault maps its neighbours with it, in a window that moves with the address space's layout, and
//! a small file is read whole. Both are learned in aligned extents, one for each group of 16 chunks.
//! A long sequential run is learned in extents too. A row for each chunk would cost ten times the work.

use super::listener::{Novelty, Visit};
use crate::model::store::heap::Heap;
use crate::model::store::slot::{Place, GROUP_CHUNKS, LONG_RUN};
use crate::model::store::streams::Stream;
use crate::model::store::Store;
use crate::model::types::{Chunk, Kind, Run};

/// The longest file that counts as small, in pages.
const SMALL_FILE: u64 = 64;

/// The parts of the chunks from `first` to `last`, one for each aligned group: a start and a length.
pub(crate) fn parts(first: Place, last: Place) -> impl Iterator<Item = (Place, u8)> {
    let starts = core::iter::successors(Some(first), |at| at.group().plus(GROUP_CHUNKS));
    starts.take_while(move |at| at.0 <= last.0).map(move |at| {
        let end = last.0.min(at.0 | (GROUP_CHUNKS - 1));
        (at, end.wrapping_sub(at.0).wrapping_add(1) as u8)
    })
}

/// Whether a run that starts at `first` is learned in aligned extents. A chunk that has a row of
/// its own keeps it: it may be a random reader's, which can be told only when that reader misses.
pub(crate) fn is_aligned<H: Heap>(
    store: &Store<H>,
    visit: &Visit<'_>,
    first: Place,
    kind: Kind,
) -> bool {
    let request = visit.request;
    let small = request.file_pages.is_some_and(|pages| pages <= SMALL_FILE);
    // Linux stops reading around faults that keep missing, but still maps what it has read.
    let merely_mapped = request.fault && kind == Kind::ReadAhead;
    (request.fault || small)
        && (!request.random || merely_mapped)
        && !request.file.is_metadata()
        && (store.chain.find_aligned_extent(first).is_some() || store.chain.find(first).is_none())
}

/// Widens the aligned extent at `first` to hold `len` chunks from there.
pub(crate) fn touch<H: Heap>(
    store: &mut Store<H>,
    visit: &Visit<'_>,
    run: Run,
    first: Place,
    len: u8,
) -> Option<(Chunk, Novelty)> {
    let (chunk, is_new) =
        store
            .chain
            .touch_aligned_extent(&mut store.arena, first, visit.owner.id)?;
    let slot = store.chain.get_mut(chunk)?;
    let (start, end) = (
        slot.place.0,
        slot.place.0.saturating_add(slot.extent_len.into()),
    );
    let until = first.0.saturating_add(len.into());
    let elsewhere = first.0 >= end || until <= start;
    let used = run.kind == Kind::Prefetched && slot.unused_fetches == 0;
    slot.place = Place(start.min(first.0));
    slot.extent_len = end.max(until).saturating_sub(slot.place.0) as u8;
    let novelty = if is_new {
        Novelty::New
    } else if visit.stream.previous == Some(chunk) || elsewhere || used {
        Novelty::Revisited
    } else {
        Novelty::Known
    };
    Some((chunk, novelty))
}

/// Whether the stream's previous extent covers `place`. Deep in a long run it grows to do so.
pub(crate) fn lies_in_previous<H: Heap>(
    store: &mut Store<H>,
    stream: &mut Stream,
    place: Place,
) -> bool {
    let Some(slot) = stream
        .previous
        .and_then(|previous| store.chain.get_mut(previous))
        .filter(|slot| !slot.is_aligned_extent())
    else {
        return false;
    };
    let offset = place.0.wrapping_sub(slot.place.0);
    if offset == stream.covered.into() && stream.run >= LONG_RUN && !place.starts_extent() {
        stream.covered = stream.covered.saturating_add(1);
        slot.extent_len = slot.extent_len.max(stream.covered);
    }
    offset < stream.covered.into()
}
