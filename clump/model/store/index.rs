// SPDX-License-Identifier: GPL-2.0

//! A hash index over entries that live elsewhere. It grows by linear hashing, one bucket at a
//! time, so no insertion ever pays for a whole rehash.

use super::heap::{Arena, Heap};
use super::table::{Table, BLOCK_BYTES, NIL};

/// An entry that carries its own link to the next one in its bucket.
pub(crate) trait Linked {
    fn hash(&self) -> u32;
    fn link(&self) -> u32;
    fn set_link(&mut self, next: u32);
}

/// Where the entries live, each under a number.
pub(crate) trait Entries {
    type Entry: Linked;
    fn entry(&self, at: u32) -> Option<&Self::Entry>;
    fn entry_mut(&mut self, at: u32) -> Option<&mut Self::Entry>;
}

impl<T: Linked + Default, H: Heap, const BYTES: usize> Entries for Table<T, H, BYTES> {
    type Entry = T;

    fn entry(&self, at: u32) -> Option<&T> {
        self.get(at)
    }

    fn entry_mut(&mut self, at: u32) -> Option<&mut T> {
        self.get_mut(at)
    }
}

/// Spreads the bits of `value` over a hash.
#[inline]
pub(crate) fn mix(value: u64) -> u32 {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let once = value.wrapping_mul(GOLDEN_RATIO);
    ((once ^ (once >> 32)).wrapping_mul(GOLDEN_RATIO) >> 32) as u32
}

pub(crate) struct Index<H: Heap, const BYTES: usize = BLOCK_BYTES> {
    buckets: Table<u32, H, BYTES>,
    entries: u32,
}

impl<H: Heap, const BYTES: usize> Default for Index<H, BYTES> {
    fn default() -> Self {
        Self {
            buckets: Table::default(),
            entries: 0,
        }
    }
}

impl<H: Heap, const BYTES: usize> Index<H, BYTES> {
    #[inline]
    fn bucket(&self, hash: u32) -> u32 {
        let mask = u32::MAX
            .checked_shr(self.buckets.len().leading_zeros())
            .unwrap_or(0);
        if hash & mask < self.buckets.len() {
            hash & mask
        } else {
            hash & (mask >> 1)
        }
    }

    /// The first entry in the bucket of `hash` that `matches`.
    #[inline]
    pub(crate) fn find<E: Entries>(
        &self,
        all: &E,
        hash: u32,
        matches: impl Fn(&E::Entry) -> bool,
    ) -> Option<u32> {
        let mut at = *self.buckets.get(self.bucket(hash))?;
        while at != NIL {
            let entry = all.entry(at)?;
            if matches(entry) {
                return Some(at);
            }
            at = entry.link();
        }
        None
    }

    pub(crate) fn insert(
        &mut self,
        arena: &mut Arena<H>,
        all: &mut impl Entries,
        entry: u32,
    ) -> Option<()> {
        if self.entries >= self.buckets.len() {
            // Without a new bucket the old ones just get longer.
            self.split(arena, all);
        }
        self.prepend(all, entry)?;
        self.entries = self.entries.saturating_add(1);
        Some(())
    }

    pub(crate) fn remove(&mut self, all: &mut impl Entries, entry: u32) -> Option<()> {
        let (hash, next) = all.entry(entry).map(|own| (own.hash(), own.link()))?;
        let head = self.buckets.get_mut(self.bucket(hash))?;
        if *head == entry {
            *head = next;
        } else {
            let before = self.find(all, hash, |other| other.link() == entry)?;
            all.entry_mut(before)?.set_link(next);
        }
        self.entries = self.entries.saturating_sub(1);
        Some(())
    }

    /// Returns the link that the entry had.
    #[inline(always)]
    fn prepend(&mut self, all: &mut impl Entries, at: u32) -> Option<u32> {
        let entry = all.entry_mut(at)?;
        let head = self.buckets.get_mut(self.bucket(entry.hash()))?;
        let before = entry.link();
        entry.set_link(core::mem::replace(head, at));
        Some(before)
    }

    fn split(&mut self, arena: &mut Arena<H>, all: &mut impl Entries) -> Option<()> {
        let new = self.buckets.push(arena, NIL)?;
        let old = new ^ 1u32.checked_shl(new.checked_ilog2()?)?;
        let mut entry = core::mem::replace(self.buckets.get_mut(old)?, NIL);
        while entry != NIL {
            entry = self.prepend(all, entry)?;
        }
        Some(())
    }
}
