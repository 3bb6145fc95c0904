// SPDX-License-Identifier: GPL-2.0

//! Counters that can be raised without writing a shared cache line.

use super::helpers::{clump_alloc_percpu, clump_per_cpu_read, clump_this_cpu_add};
use kernel::bindings;
use kernel::prelude::*;

/// `N` counters on each CPU.
///
/// # Invariants
///
/// The pointer is a per-CPU allocation of `N` values that this owns.
pub(crate) struct Counters<const N: usize>(*mut u64);

// SAFETY: A per-CPU allocation may be freed by any task.
unsafe impl<const N: usize> Send for Counters<N> {}
// SAFETY: Each CPU writes only its own copy, in one instruction, and reads are `READ_ONCE`.
unsafe impl<const N: usize> Sync for Counters<N> {}

impl<const N: usize> Counters<N> {
    pub(crate) fn new() -> Result<Self> {
        let counters = clump_alloc_percpu(N);
        if counters.is_null() {
            return Err(ENOMEM);
        }
        Ok(Self(counters))
    }

    #[inline]
    pub(crate) fn add(&self, counter: usize, amount: u64) {
        if counter < N {
            // SAFETY: The counter is within the allocation.
            unsafe { clump_this_cpu_add(self.0.wrapping_add(counter), amount) };
        }
    }

    pub(crate) fn sum(&self, counter: usize) -> u64 {
        let cpus = (0..kernel::cpu::nr_cpu_ids()).filter(|_| counter < N);
        // SAFETY: The counter is within the allocation, and `cpu` is below `nr_cpu_ids`.
        cpus.map(|cpu| unsafe { clump_per_cpu_read(self.0.wrapping_add(counter), cpu) })
            .fold(0, u64::wrapping_add)
    }
}

impl<const N: usize> Drop for Counters<N> {
    fn drop(&mut self) {
        // SAFETY: This owns the allocation, and nothing borrows it any more.
        unsafe { bindings::free_percpu(self.0.cast()) };
    }
}
