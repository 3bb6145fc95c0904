// SPDX-License-Identifier: GPL-2.0

//! A hash index over entries that live elsewhere. It grows by linear hashing, one bucket at a
//! time, so no insertion ever pays for a whole rehash.

use super::heap::{Arena, Heap};
use super::table::{Table, NIL};

/// Entries that carry their own link to the next one in their bucket.
pub(super) trait Entries {
    fn hash(&self, entry: u32) -> Option<u32>;
    fn link(&self, entry: u32) -> Option<u32>;
    fn set_link(&mut self, entry: u32, next: u32) -> Option<()>;
}

/// Spreads the bits of `value` over a hash.
#[inline]
pub(super) fn mix(value: u64) -> u32 {
    const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
    let once = value.wrapping_mul(GOLDEN_RATIO);
    ((once ^ (once >> 32)).wrapping_mul(GOLDEN_RATIO) >> 32) as u32
}

pub(super) struct Index<H: Heap> {
    buckets: Table<u32, H>,
    entries: u32,
}

impl<H: Heap> Default for Index<H> {
    fn default() -> Self {
        Self {
            buckets: Table::default(),
            entries: 0,
        }
    }
}

impl<H: Heap> Index<H> {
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
    pub(super) fn find(
        &self,
        all: &impl Entries,
        hash: u32,
        matches: impl Fn(u32) -> bool,
    ) -> Option<u32> {
        let mut entry = *self.buckets.get(self.bucket(hash))?;
        while entry != NIL {
            if matches(entry) {
                return Some(entry);
            }
            entry = all.link(entry)?;
        }
        None
    }

    pub(super) fn insert(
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

    pub(super) fn remove(&mut self, all: &mut impl Entries, entry: u32) -> Option<()> {
        let hash = all.hash(entry)?;
        let next = all.link(entry)?;
        let head = self.buckets.get_mut(self.bucket(hash))?;
        if *head == entry {
            *head = next;
        } else {
            let before = self.find(all, hash, |other| all.link(other) == Some(entry))?;
            all.set_link(before, next)?;
        }
        self.entries = self.entries.saturating_sub(1);
        Some(())
    }

    fn prepend(&mut self, all: &mut impl Entries, entry: u32) -> Option<()> {
        let head = self.buckets.get_mut(self.bucket(all.hash(entry)?))?;
        all.set_link(entry, *head)?;
        *head = entry;
        Some(())
    }

    fn split(&mut self, arena: &mut Arena<H>, all: &mut impl Entries) -> Option<()> {
        let new = self.buckets.push(arena, NIL)?;
        let old = new ^ 1u32.checked_shl(new.checked_ilog2()?)?;
        let mut entry = core::mem::replace(self.buckets.get_mut(old)?, NIL);
        while entry != NIL {
            let next = all.link(entry)?;
            self.prepend(all, entry)?;
            entry = next;
        }
        Some(())
    }
}
