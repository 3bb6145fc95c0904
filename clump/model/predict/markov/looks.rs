// SPDX-License-Identifier: GPL-2.0

//! The chunks that walkers have fetched lately.
//!
//! Each miss starts a walker, and most go the way of the one before. A look at cached pages takes a
//! worker some microseconds, so none is repeated until enough has been read to evict them.

use crate::model::store::heap::{Arena, Heap};
use crate::model::tuning::CAP_PER_SHARE;
use crate::model::types::{Chunk, Owner};

const PLACES_MAX: usize = 512;

/// A chunk, as one task's walkers see it. Another task may come after the cache was dropped.
#[derive(Clone, Copy)]
pub(crate) struct Sight {
    pub(crate) chunk: Chunk,
    pub(crate) task: u32,
}

impl Sight {
    fn tag(self) -> u32 {
        self.chunk.0 ^ self.task.wrapping_mul(0x9e37_79b9)
    }
}

#[derive(Clone, Copy, Default)]
struct Look {
    tag: u32,
    /// `Looks::pages` at the time; 0 for an empty place.
    at: u16,
    len: u8,
    has_skipped_evicted: bool,
}

pub(crate) struct Looks<H: Heap> {
    latest: H::Block<Look>,
    /// The pages that have come into the cache since the table was emptied, and one more.
    pages: u16,
    is_empty: bool,
}

impl<H: Heap> Looks<H> {
    pub(crate) fn new() -> Self {
        Self {
            latest: Default::default(),
            pages: 1,
            is_empty: true,
        }
    }

    pub(crate) fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        if self.latest.is_empty() {
            let fitting = (arena.limit / CAP_PER_SHARE / 4).div_ceil(size_of::<Look>());
            self.latest = arena.block(1 << fitting.clamp(1, PLACES_MAX).ilog2())?;
        }
        Some(())
    }

    pub(crate) fn clear(&mut self) {
        if !core::mem::replace(&mut self.is_empty, true) {
            self.latest.fill(Look::default());
        }
        self.pages = 1;
    }

    /// Notes that `pages` have come into the cache.
    #[inline]
    pub(crate) fn age(&mut self, pages: u32) {
        match u16::try_from(pages.saturating_add(self.pages.into())) {
            Ok(pages) => self.pages = pages,
            Err(_) => self.clear(),
        }
    }

    fn place(&self, chunk: Chunk) -> usize {
        chunk.0 as usize & self.latest.len().wrapping_sub(1)
    }

    pub(crate) fn note(&mut self, sight: Sight, len: u8, has_skipped_evicted: bool) {
        let place = self.place(sight.chunk);
        if let Some(look) = self.latest.get_mut(place) {
            *look = Look {
                tag: sight.tag(),
                at: self.pages,
                len,
                has_skipped_evicted,
            };
            self.is_empty = false;
        }
    }

    /// Whether a fetch of `len` chunks would find nothing to read.
    #[inline]
    pub(crate) fn covers(&self, sight: Sight, len: u8, skips_evicted: bool, owner: Owner) -> bool {
        let look = self.latest.get(self.place(sight.chunk));
        look.is_some_and(|look| {
            (look.tag, look.len) == (sight.tag(), len)
                && look.at != 0
                && u32::from(self.pages.wrapping_sub(look.at)) < owner.headroom
                && (skips_evicted || !look.has_skipped_evicted)
        })
    }
}
