// SPDX-License-Identifier: GPL-2.0

//! Where the model's memory comes from, and the cap on it.

use super::slot::Slot;
use core::mem::{size_of, size_of_val};
use core::ops::DerefMut;

/// An allocator that may refuse. Dropping a block frees it.
pub trait Heap {
    /// An array from the general allocator. The default is empty.
    type Block<T>: DerefMut<Target = [T]> + Default;
    /// The slots of one cluster.
    type Cluster: DerefMut<Target = [Slot]>;

    /// Makes `len` default values.
    fn block<T: Default>(&self, len: usize) -> Option<Self::Block<T>>;
    /// Makes `len` empty slots; `len` is a valid `cluster_size`.
    fn cluster(&self, len: usize) -> Option<Self::Cluster>;

    /// The size of the host's pages, in which a model counts.
    fn page_bytes(&self) -> u32 {
        4096
    }
}

/// A heap that counts what it hands out, and refuses to pass its limit.
pub(crate) struct Arena<H> {
    pub(crate) heap: H,
    pub(crate) limit: usize,
    used: usize,
    /// The size of the latest request that did not fit, until room is made for it.
    pub(crate) refused: usize,
}

/// What `kmalloc` really takes for `len` values.
fn block_bytes<T>(len: usize) -> usize {
    let bytes = len.saturating_mul(size_of::<T>());
    if bytes == 0 {
        return 0;
    }
    bytes.checked_next_power_of_two().unwrap_or(usize::MAX)
}

impl<H: Heap> Arena<H> {
    pub(crate) fn new(heap: H, limit: usize) -> Self {
        Self {
            heap,
            limit,
            used: 0,
            refused: 0,
        }
    }

    pub(crate) fn used(&self) -> usize {
        self.used
    }

    pub(crate) fn has_room(&self, bytes: usize) -> bool {
        self.used.saturating_add(bytes) <= self.limit
    }

    fn charged<T>(&mut self, bytes: usize, make: impl FnOnce(&H) -> Option<T>) -> Option<T> {
        if !self.has_room(bytes) {
            self.refused = bytes;
            return None;
        }
        let made = make(&self.heap)?;
        self.used = self.used.saturating_add(bytes);
        Some(made)
    }

    pub(crate) fn block<T: Default>(&mut self, len: usize) -> Option<H::Block<T>> {
        self.charged(block_bytes::<T>(len), |heap| heap.block(len))
    }

    pub(crate) fn cluster(&mut self, len: usize) -> Option<H::Cluster> {
        self.charged(len.saturating_mul(size_of::<Slot>()), |heap| {
            heap.cluster(len)
        })
    }

    pub(crate) fn free_block<T>(&mut self, block: H::Block<T>) {
        self.used = self.used.saturating_sub(block_bytes::<T>(block.len()));
    }

    pub(crate) fn free_cluster(&mut self, cluster: H::Cluster) {
        self.used = self.used.saturating_sub(size_of_val::<[Slot]>(&cluster));
    }
}
