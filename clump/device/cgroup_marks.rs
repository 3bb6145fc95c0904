// SPDX-License-Identifier: GPL-2.0

//! When something last happened to each cgroup, for probes to ask without a lock.

// Each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Of two cgroups that share an entry, the one that was marked last has it.
const ENTRIES: usize = 1021;
/// Enough for 34 years of uptime in milliseconds.
const TIME_BITS: u32 = 40;

/// An entry has the low bits of a cgroup's id, above the time of its mark.
pub(crate) struct CgroupMarks([AtomicU64; ENTRIES]);

fn stamp(id: u64, uptime_ms: u64) -> u64 {
    (id << TIME_BITS).wrapping_add(uptime_ms)
}

impl CgroupMarks {
    pub(crate) const fn new() -> Self {
        Self([const { AtomicU64::new(0) }; ENTRIES])
    }

    pub(crate) fn mark(&self, id: u64, uptime_ms: u64) {
        if let Some(entry) = self.0.get(id as usize % ENTRIES) {
            entry.store(stamp(id, uptime_ms), Relaxed);
        }
    }

    #[inline]
    pub(crate) fn is_within(&self, id: u64, uptime_ms: u64, span_ms: u64) -> bool {
        let entry = self.0.get(id as usize % ENTRIES);
        entry.is_some_and(|entry| stamp(id, uptime_ms).abs_diff(entry.load(Relaxed)) < span_ms)
    }
}
