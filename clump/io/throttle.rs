// SPDX-License-Identifier: GPL-2.0

//! Which cgroups `io.max` is holding back.
//!
//! A read that waits there has its pages locked, and so holds up everybody who needs them. Prefetch
//! cannot speed up a cgroup that is at its limit anyway, so such a cgroup gets none.

use crate::clock;
use crate::model::Millis;
use kernel::sync::atomic::{Atomic, Relaxed};

/// blk-throttle's time slice, after which a cgroup has a new budget.
const SLICE_MS: u32 = 100;
/// Of two cgroups that share an entry, the one that was held back last has it. The other gets it
/// back with its next read.
const ENTRIES: usize = 1021;

/// An entry has the low half of a cgroup's id, above the time at which that was last held back.
static THROTTLED: [Atomic<u64>; ENTRIES] = [const { Atomic::new(0) }; ENTRIES];

fn entry(cgroup_id: u64) -> Option<&'static Atomic<u64>> {
    THROTTLED.get(cgroup_id as usize % ENTRIES)
}

pub(crate) fn note(cgroup_id: u64) {
    if let Some(entry) = entry(cgroup_id) {
        entry.store((cgroup_id << 32) | u64::from(clock::now().0), Relaxed);
    }
}

pub(crate) fn is_throttled(cgroup_id: u64) -> bool {
    let latest = entry(cgroup_id).map_or(0, |entry| entry.load(Relaxed));
    (latest >> 32) as u32 == cgroup_id as u32
        && clock::now().since(Millis(latest as u32)) < SLICE_MS
}
