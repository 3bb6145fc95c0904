// SPDX-License-Identifier: GPL-2.0

//! The model as a crate, for the simulator and the tests. Kbuild takes `mod.rs` directly.

#![no_std]

extern crate alloc;

#[path = "mod.rs"]
mod model;

mod positions;

pub use model::*;

use alloc::vec::Vec;

/// The global allocator.
#[derive(Clone, Copy, Debug, Default)]
pub struct HostHeap;

impl Heap for HostHeap {
    type Block<T> = Vec<T>;
    type Cluster = Vec<Slot>;

    fn block<T: Default>(&self, len: usize) -> Option<Vec<T>> {
        let mut block = Vec::new();
        block.try_reserve_exact(len).ok()?;
        block.resize_with(len, T::default);
        Some(block)
    }

    fn cluster(&self, len: usize) -> Option<Vec<Slot>> {
        self.block(len)
    }
}

/// The same, for a model that counts in pages of this many bytes.
#[derive(Clone, Copy, Debug)]
pub struct PagedHeap(pub u32);

impl Heap for PagedHeap {
    type Block<T> = Vec<T>;
    type Cluster = Vec<Slot>;

    fn block<T: Default>(&self, len: usize) -> Option<Vec<T>> {
        HostHeap.block(len)
    }

    fn cluster(&self, len: usize) -> Option<Vec<Slot>> {
        HostHeap.cluster(len)
    }

    fn page_bytes(&self) -> u32 {
        self.0
    }
}
