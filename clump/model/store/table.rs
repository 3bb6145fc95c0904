// SPDX-License-Identifier: GPL-2.0

//! A growing array made of small blocks, since a large allocation fails when it may not sleep.

use super::heap::{Arena, Heap};
use core::mem::size_of;

/// The size of the blocks, and that for a table which usually has few entries.
pub(crate) const BLOCK_BYTES: usize = 2048;
pub(crate) const SMALL_BLOCK_BYTES: usize = 256;

/// The position that no table has: the end of a linked list.
pub(crate) const NIL: u32 = u32::MAX;

pub(crate) struct Table<T, H: Heap, const BYTES: usize = BLOCK_BYTES> {
    blocks: H::Block<H::Block<T>>,
    len: u32,
}

impl<T, H: Heap, const BYTES: usize> Default for Table<T, H, BYTES> {
    fn default() -> Self {
        Self {
            blocks: Default::default(),
            len: 0,
        }
    }
}

impl<T: Default, H: Heap, const BYTES: usize> Table<T, H, BYTES> {
    /// A power of two, since every look at the model divides by it.
    const PER_BLOCK: usize = 1 << (BYTES / size_of::<T>()).ilog2();

    #[inline]
    fn locate(at: u32) -> Option<(usize, usize)> {
        let at = at as usize;
        Some((
            at.checked_div(Self::PER_BLOCK)?,
            at.checked_rem(Self::PER_BLOCK)?,
        ))
    }

    pub(crate) fn len(&self) -> u32 {
        self.len
    }

    pub(crate) fn bytes(&self) -> usize {
        (self.len as usize)
            .div_ceil(Self::PER_BLOCK)
            .saturating_mul(BYTES)
    }

    #[inline]
    pub(crate) fn get(&self, at: u32) -> Option<&T> {
        let (block, offset) = Self::locate(at).filter(|_| at < self.len)?;
        self.blocks.get(block)?.get(offset)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, at: u32) -> Option<&mut T> {
        let (block, offset) = Self::locate(at).filter(|_| at < self.len)?;
        self.blocks.get_mut(block)?.get_mut(offset)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (u32, &T)> {
        (0..self.len).filter_map(|at| Some((at, self.get(at)?)))
    }

    /// Does nothing unless both positions exist.
    pub(crate) fn swap(&mut self, first: u32, second: u32)
    where
        T: Copy,
    {
        if let Some((&one, &other)) = self.get(first).zip(self.get(second)) {
            for (at, value) in [(first, other), (second, one)] {
                self.get_mut(at)
                    .into_iter()
                    .for_each(|place| *place = value);
            }
        }
    }

    /// Sorts the first `len`. It is heapsort, since `core` sorts only slices.
    pub(crate) fn sort_by_key<K: Ord>(&mut self, len: u32, key: impl Fn(&T) -> K)
    where
        T: Copy,
    {
        let sift_down = |table: &mut Self, mut at: u32, end: u32| loop {
            let left = at.saturating_mul(2).saturating_add(1);
            let family = [left.saturating_add(1), left, at].into_iter();
            let largest = (family.filter(|at| *at < end)).max_by_key(|at| table.get(*at).map(&key));
            match largest {
                Some(child) if child != at => table.swap(core::mem::replace(&mut at, child), child),
                _ => break,
            }
        };
        (0..len / 2).rev().for_each(|at| sift_down(self, at, len));
        for end in (1..len).rev() {
            self.swap(0, end);
            sift_down(self, 0, end);
        }
    }

    pub(crate) fn free(mut self, arena: &mut Arena<H>) {
        for block in self.blocks.iter_mut() {
            arena.free_block::<T>(core::mem::take(block));
        }
        arena.free_block::<H::Block<T>>(self.blocks);
    }

    /// Appends `value` and returns its position.
    pub(crate) fn push(&mut self, arena: &mut Arena<H>, value: T) -> Option<u32> {
        let at = self.push_default(arena)?;
        *self.get_mut(at)? = value;
        Some(at)
    }

    /// Blocks come filled with default values, so this moves none.
    pub(crate) fn push_default(&mut self, arena: &mut Arena<H>) -> Option<u32> {
        let at = self.len;
        let (block, _) = Self::locate(at)?;
        if self.blocks.get(block).is_none_or(|block| block.is_empty()) {
            self.add_block(arena, block)?;
        }
        self.len = at.checked_add(1)?;
        Some(at)
    }

    /// Appends default values until there are `len`.
    pub(crate) fn fill_to(&mut self, arena: &mut Arena<H>, len: u32) -> Option<()> {
        while self.len < len {
            self.push_default(arena)?;
        }
        Some(())
    }

    #[cold]
    #[inline(never)]
    fn add_block(&mut self, arena: &mut Arena<H>, block: usize) -> Option<()> {
        if block >= self.blocks.len() {
            self.widen(arena, block.saturating_mul(2).max(2))?;
        }
        *self.blocks.get_mut(block)? = arena.block(Self::PER_BLOCK)?;
        Some(())
    }

    fn widen(&mut self, arena: &mut Arena<H>, blocks: usize) -> Option<()> {
        let mut wider = arena.block::<H::Block<T>>(blocks)?;
        for (to, from) in wider.iter_mut().zip(self.blocks.iter_mut()) {
            core::mem::swap(to, from);
        }
        arena.free_block::<H::Block<T>>(core::mem::replace(&mut self.blocks, wider));
        Some(())
    }
}
