// SPDX-License-Identifier: GPL-2.0

//! The model's memory: clusters from the module's own slab caches, and the rest from `kmalloc`.

use crate::model::{Heap, Slot};
use crate::name::Name;
use crate::sys::slab::{Array, Cache};
use kernel::prelude::*;
use kernel::sync::{Arc, SetOnce};

/// A cache for each `cluster_size` that has been chosen, by its logarithm.
struct Caches([SetOnce<Arc<Cache<Slot>>>; 13]);

#[derive(Clone)]
pub(crate) struct KernelHeap {
    caches: Arc<Caches>,
    /// Not while the model learns, since that must not wait for reclaim.
    pub(crate) may_sleep: bool,
}

impl KernelHeap {
    pub(crate) fn new() -> Result<Self> {
        let caches = Arc::new(Caches(core::array::from_fn(|_| SetOnce::new())), GFP_KERNEL)?;
        Ok(Self {
            caches,
            may_sleep: false,
        })
    }

    fn cache(&self, len: usize) -> Option<&SetOnce<Arc<Cache<Slot>>>> {
        self.caches.0.get(len.checked_ilog2()? as usize)
    }

    /// Makes clusters of this size possible. It sleeps, and callers must take turns.
    pub(crate) fn prepare(&self, cluster_size: u32) -> Result {
        let len = cluster_size as usize;
        let cache = self.cache(len).ok_or(EINVAL)?;
        if cache.as_ref().is_none() {
            let name = Name::from_arguments(format_args!("clump_cluster_{len}"));
            cache.populate(Cache::new(name.as_c_str(), len)?);
        }
        Ok(())
    }
}

impl Heap for KernelHeap {
    type Block<T> = KVec<T>;
    type Cluster = Array<Slot>;

    fn page_bytes(&self) -> u32 {
        kernel::page::PAGE_SIZE as u32
    }

    fn block<T: Default>(&self, len: usize) -> Option<KVec<T>> {
        let flags = if self.may_sleep {
            GFP_KERNEL | __GFP_NOWARN
        } else {
            GFP_NOWAIT
        };
        let mut block = KVec::with_capacity(len, flags).ok()?;
        for _ in 0..len {
            block.push_within_capacity(T::default()).ok()?;
        }
        Some(block)
    }

    fn cluster(&self, len: usize) -> Option<Array<Slot>> {
        Array::new(self.cache(len)?.as_ref()?.as_arc_borrow(), self.may_sleep)
    }
}

/// A table whose length is settled when the module is loaded. It sleeps.
pub(crate) fn table_of<T>(len: usize, empty: impl Fn() -> T) -> Result<KVVec<T>> {
    let mut table = KVVec::with_capacity(len, GFP_KERNEL)?;
    for _ in 0..len {
        table.push_within_capacity(empty())?;
    }
    Ok(table)
}
