// SPDX-License-Identifier: GPL-2.0

//! Extents: one slot for several chunks in a row, where the order among them tells nothing.
//!
//! A fault maps its neighbours with it, in a window that moves with the address space's layout, and
//! a small file is read whole. Both are learned in aligned extents, one for each group of 16 chunks.
//! A long sequential run is learned in extents too. A row for each chunk would cost ten times the work.

use super::listener::{Novelty, Touch, Visit};
use crate::model::store::heap::Heap;
use crate::model::store::place::{Extent, Place, EXTENT_MAX, GROUP_CHUNKS};
use crate::model::store::streams::Stream;
use crate::model::store::Store;
use crate::model::tuning::FETCH_PAGES_MAX;
use crate::model::types::{Chunk, Kind};

/// The parts of the chunks from `first` to `last`, one for each aligned group.
pub(crate) fn parts(first: Place, last: Place) -> impl Iterator<Item = Extent> {
    let starts = core::iter::successors(Some(first), |at| at.group().plus(GROUP_CHUNKS));
    starts.take_while(move |at| at.0 <= last.0).map(move |at| {
        let end = last.0.min(at.0 | (GROUP_CHUNKS - 1));
        Extent {
            first: at,
            len: end.wrapping_sub(at.0).wrapping_add(1) as u8,
            is_aligned: true,
        }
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
    let small = request
        .file_pages
        .is_some_and(|pages| pages <= FETCH_PAGES_MAX);
    // Linux stops reading around faults that keep missing, but still maps what it has read.
    let merely_mapped = request.fault && kind == Kind::ReadAhead;
    (request.fault || small)
        && (!request.random || merely_mapped)
        && !request.file.is_metadata()
        && (store.chain.find_aligned_extent(first).is_some() || store.chain.find(first).is_none())
}

/// Widens an aligned extent to hold `part`.
pub(crate) fn touch<H: Heap>(
    store: &mut Store<H>,
    visit: &Visit<'_>,
    kind: Kind,
    part: Extent,
) -> Option<Touch> {
    let previous = visit.stream.previous;
    let (chunk, is_new) = store.touch(previous.unwrap_or_default(), part, visit.owner.id)?;
    let slot = store.chain.get_mut(chunk)?;
    let is_elsewhere = part.first.0 >= slot.extent().end().0 || part.end().0 <= slot.place.0;
    let was_used = kind == Kind::Prefetched && slot.unused_fetches == 0;
    let is_revisit = previous == Some(chunk) || is_elsewhere || was_used;
    let novelty = match slot.widen(part) {
        _ if is_new => Novelty::New,
        _ if !is_revisit => Novelty::Known,
        true => Novelty::Grown,
        false => Novelty::Revisited,
    };
    Some(Touch {
        chunk,
        kind,
        novelty,
        is_awaited: false,
        extent: slot.extent(),
    })
}

/// The stream's previous extent, as far as it has been read, if that covers `place`. Deep in a long
/// run it grows to do so.
#[inline]
pub(crate) fn in_previous<H: Heap>(
    store: &mut Store<H>,
    stream: &mut Stream,
    place: Place,
) -> Option<(Chunk, Extent)> {
    let chunk = stream.previous?;
    let slot = (store.chain.get_mut(chunk)).filter(|slot| !slot.is_aligned_extent())?;
    let offset = place.0.wrapping_sub(slot.place.0);
    if offset == stream.covered.into() && stream.run >= EXTENT_MAX.into() && !place.starts_extent()
    {
        stream.covered = stream.covered.saturating_add(1);
        slot.extent_len = slot.extent_len.max(stream.covered);
    }
    let extent = Extent {
        len: stream.covered,
        ..slot.extent()
    };
    (offset < stream.covered.into()).then_some((chunk, extent))
}
