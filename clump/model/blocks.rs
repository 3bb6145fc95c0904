// SPDX-License-Identifier: GPL-2.0

//! Blocks: one row for up to 16 aligned chunks, where the order among them tells nothing.
//!
//! A fault maps its neighbours with it, in a window that moves with the address space's layout, and
//! a small file is read whole. A row for each of their chunks would cost ten times the work.

use super::engine::Model;
use super::events::{Kind, Run};
use super::heap::Heap;
use super::learning::Visit;
use super::row::Chunk;
use super::slot::{Place, BLOCK_CHUNKS};

/// The longest file that counts as small, in pages.
const SMALL_FILE: u64 = 64;

/// What a block is to the reader that touches it.
#[derive(Clone, Copy)]
pub(super) enum Ground {
    New,
    Known,
    /// The reader has been to it already, and has only come back for more of it.
    Revisited,
}

/// The parts of the chunks from `first` to `last`, one for each block: a start and a length.
pub(super) fn parts(first: Place, last: Place) -> impl Iterator<Item = (Place, u8)> {
    let starts = core::iter::successors(Some(first), |at| at.block().plus(BLOCK_CHUNKS));
    starts.take_while(move |at| at.0 <= last.0).map(move |at| {
        let end = last.0.min(at.0 | (BLOCK_CHUNKS - 1));
        (at, end.wrapping_sub(at.0).wrapping_add(1) as u8)
    })
}

impl<H: Heap> Model<H> {
    /// Whether a run that starts at `first` is learned in blocks. That a reader is random shows only
    /// when it misses, so chunks that have rows of their own keep them.
    pub(super) fn goes_in_blocks(&self, visit: &Visit<'_>, first: Place, kind: Kind) -> bool {
        let request = visit.request;
        let small = request.file_pages.is_some_and(|pages| pages <= SMALL_FILE);
        // Linux stops reading around faults that keep missing, but still maps what it has read.
        let merely_mapped = request.fault && kind == Kind::ReadAhead;
        (request.fault || small)
            && (!request.random || merely_mapped)
            && !request.file.is_metadata()
            && (self.chain.find_block(first).is_some() || self.chain.find(first).is_none())
    }

    /// Widens the block at `first` to hold `len` chunks from there.
    pub(super) fn touch_block(
        &mut self,
        visit: &Visit<'_>,
        run: Run,
        first: Place,
        len: u8,
    ) -> Option<(Chunk, Ground)> {
        let (chunk, is_new) = self
            .chain
            .touch_block(&mut self.arena, first, visit.owner.share)?;
        let slot = self.chain.get_mut(chunk)?;
        let (start, end) = (slot.place.0, slot.place.0.saturating_add(slot.span.into()));
        let until = first.0.saturating_add(len.into());
        let elsewhere = first.0 >= end || until <= start;
        let used = run.kind == Kind::Prefetched && slot.unused_fetches == 0;
        slot.place = Place(start.min(first.0));
        slot.span = end.max(until).saturating_sub(slot.place.0) as u8;
        let ground = if is_new {
            Ground::New
        } else if visit.stream.previous == Some(chunk) || elsewhere || used {
            Ground::Revisited
        } else {
            Ground::Known
        };
        Some((chunk, ground))
    }
}
