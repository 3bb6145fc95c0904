// SPDX-License-Identifier: GPL-2.0

//! The request log: a ring of the latest requests for known chunks, in their order. Each links to the
//! last one before it that began at the same chunk. It grows until it is full, and is not saved.

use crate::model::store::heap::{Arena, Heap};
use crate::model::store::table::Table;
use crate::model::tuning::CAP_PER_SHARE;
use crate::model::types::Chunk;

/// The requests in one stretch of the ring.
const STRETCH: u32 = u32::BITS;
/// A link has 24 bits.
const LEN_MAX: usize = 1 << 24;

/// A request's number. It wraps.
pub(super) type Serial = u32;

#[derive(Clone, Copy, Default)]
pub(super) struct Read {
    pub(super) chunk: Chunk,
    /// How far back its link leads, or 0; above a byte for its length in chunks.
    bits: u32,
}

impl Read {
    pub(super) fn chunks(self) -> u8 {
        self.bits as u8
    }
}

/// What the latest requests have made of a stretch.
#[derive(Clone, Copy, Default)]
struct Stretch {
    /// Bit n is set if the request n before `matched_at` repeated one of this stretch.
    matches: u32,
    matched_at: Serial,
    /// A bit for each of its requests that has been fetched since `fetched_at`.
    fetched: u32,
    fetched_at: Serial,
}

impl Stretch {
    #[inline]
    fn matches(&self, now: Serial) -> u32 {
        let age = now.wrapping_sub(self.matched_at);
        self.matches.checked_shl(age).unwrap_or(0)
    }
}

pub(super) struct Log<H: Heap> {
    reads: Table<Read, H>,
    /// By chunk, the latest request that began there. Chunks may share a place.
    latest: Table<Serial, H>,
    stretches: Table<Stretch, H>,
    /// One less than the length of the full ring.
    mask: u32,
    next: Serial,
}

/// The ring's own share of the cap. Its index and stretches take another 9/16 of that.
fn mask_under(cap: usize) -> u32 {
    let fitting = (cap / CAP_PER_SHARE).div_ceil(size_of::<Read>());
    (1u32 << fitting.clamp(STRETCH as usize, LEN_MAX).ilog2()).wrapping_sub(1)
}

/// Linear hashing: an index of `len` grows by one place, which takes over from an older one.
#[inline]
fn bucket(key: u32, len: u32) -> u32 {
    let mask = u32::MAX.wrapping_shr(len.leading_zeros());
    key & if key & mask < len { mask } else { mask >> 1 }
}

impl<H: Heap> Log<H> {
    pub(super) fn new() -> Self {
        Self {
            reads: Table::default(),
            latest: Table::default(),
            stretches: Table::default(),
            mask: 0,
            next: 0,
        }
    }

    /// Frees it if it was begun under a larger cap.
    pub(super) fn free_if_too_large(&mut self, arena: &mut Arena<H>) {
        if self.mask > mask_under(arena.limit) {
            self.free(arena);
        }
    }

    #[cold]
    pub(super) fn free(&mut self, arena: &mut Arena<H>) {
        let old = core::mem::replace(self, Self::new());
        old.reads.free(arena);
        old.latest.free(arena);
        old.stretches.free(arena);
    }

    /// `None` if it is still to come, or has been overwritten.
    #[inline]
    pub(super) fn get(&self, at: Serial) -> Option<Read> {
        let age = self.next.wrapping_sub(at).wrapping_sub(1);
        (self.reads.get(at & self.mask).copied()).filter(|_| age < self.reads.len())
    }

    /// The latest request that began at `chunk`.
    #[inline]
    pub(super) fn latest(&self, chunk: Chunk) -> Option<Serial> {
        let at = *self.latest.get(bucket(chunk.0, self.latest.len()))?;
        (self.get(at)?.chunk == chunk).then_some(at)
    }

    /// The last request before `at` that began at the same chunk.
    #[inline]
    pub(super) fn before(&self, at: Serial) -> Option<Serial> {
        let back = self.get(at)?.bits >> 8;
        Some(at.wrapping_sub(back)).filter(|at| back > 0 && self.get(*at).is_some())
    }

    #[inline]
    fn stretch(&mut self, at: Serial) -> Option<&mut Stretch> {
        self.stretches.get_mut((at & self.mask) / STRETCH)
    }

    /// Notes that the request `now` repeats `earlier`. Returns how many of the 31 before it have
    /// repeated one that lies about there too.
    #[inline]
    pub(super) fn note_match(&mut self, earlier: Serial, now: Serial) -> Option<u32> {
        let behind = self.stretch(earlier.wrapping_sub(STRETCH));
        let behind = behind.map_or(0, |stretch| stretch.matches(now));
        let stretch = self.stretch(earlier)?;
        (stretch.matches, stretch.matched_at) = (stretch.matches(now) | 1, now);
        Some(((stretch.matches | behind) >> 1).count_ones())
    }

    /// The first of the `count` requests from `from` on that has not been fetched lately.
    #[inline]
    pub(super) fn first_unfetched(&mut self, from: Serial, count: u32) -> Option<Serial> {
        let (now, mut at) = (self.next, from);
        while at.wrapping_sub(from) < count {
            let stretch = self.stretch(at)?;
            // By then its reader has passed the stretch, and this is another time round.
            if now.wrapping_sub(stretch.fetched_at) > 4 * STRETCH {
                (stretch.fetched, stretch.fetched_at) = (0, now);
            }
            match (stretch.fetched >> (at % STRETCH)).trailing_ones() {
                0 => return Some(at),
                fetched => at = at.wrapping_add(fetched),
            }
        }
        None
    }

    #[inline]
    pub(super) fn note_fetch(&mut self, at: Serial) {
        if let Some(stretch) = self.stretch(at) {
            stretch.fetched |= 1 << (at % STRETCH);
        }
    }

    /// Makes room up to the end of the next request's stretch.
    #[cold]
    fn grow(&mut self, arena: &mut Arena<H>) -> Option<()> {
        if self.mask == 0 {
            self.mask = mask_under(arena.limit);
        }
        let len = (self.next | (STRETCH - 1)).checked_add(1)?;
        self.stretches.fill_to(arena, len / STRETCH)?;
        for at in self.latest.len()..len {
            let older = self.latest.get(bucket(at, at)).copied();
            self.latest.push(arena, older.unwrap_or_default())?;
        }
        self.reads.fill_to(arena, len)
    }

    /// `None` if there is no memory.
    #[inline]
    pub(super) fn push(
        &mut self,
        arena: &mut Arena<H>,
        chunk: Chunk,
        chunks: u8,
    ) -> Option<Serial> {
        let at = self.next;
        if at & self.mask >= self.reads.len() {
            self.grow(arena)?;
        }
        let back = self.latest(chunk).map_or(0, |last| at.wrapping_sub(last));
        let bits = (back << 8) | u32::from(chunks);
        *self.reads.get_mut(at & self.mask)? = Read { chunk, bits };
        *self.latest.get_mut(bucket(chunk.0, self.latest.len()))? = at;
        self.next = at.wrapping_add(1);
        Some(at)
    }
}
