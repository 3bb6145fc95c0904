// SPDX-License-Identifier: GPL-2.0

//! Which cgroups `io.max` is holding back.
//!
//! A read that waits there has its pages locked, and so holds up everybody who needs them. Prefetch
//! cannot speed up a cgroup that is at its limit anyway, so such a cgroup gets none.

use crate::sys::task;
use kernel::sync::atomic::{Atomic, Relaxed};

/// blk-throttle's time slice, after which a cgroup has a new budget.
const SLICE_MS: u64 = 100;
/// Of two cgroups that share an entry, the one that was held back last has it. The other gets it
/// back with its next read.
const ENTRIES: usize = 1021;

/// Enough for 34 years of uptime in milliseconds.
const TIME_BITS: u32 = 40;

/// An entry has the low bits of a cgroup's id, above the time at which that was last held back.
static THROTTLED: [Atomic<u64>; ENTRIES] = [const { Atomic::new(0) }; ENTRIES];

fn entry(cgroup_id: u64) -> Option<&'static Atomic<u64>> {
    THROTTLED.get(cgroup_id as usize % ENTRIES)
}

fn stamp(cgroup_id: u64) -> u64 {
    (cgroup_id << TIME_BITS).wrapping_add(task::uptime_ms())
}

pub(crate) fn note(cgroup_id: u64) {
    if let Some(entry) = entry(cgroup_id) {
        entry.store(stamp(cgroup_id), Relaxed);
    }
}

pub(crate) fn is_throttled(cgroup_id: u64) -> bool {
    entry(cgroup_id).is_some_and(|entry| stamp(cgroup_id).abs_diff(entry.load(Relaxed)) < SLICE_MS)
}
