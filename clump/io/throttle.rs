// SPDX-License-Identifier: GPL-2.0

//! Which cgroups `io.max` is holding back.
//!
//! A read that waits there has its pages locked, and so holds up everybody who needs them. Prefetch
//! cannot speed up a cgroup that is at its limit anyway, so such a cgroup gets none.

use crate::clock::Timestamp;

/// blk-throttle's time slice, after which a cgroup has a new allowance.
const SLICE_MS: u32 = 100;
/// Cgroups that share an entry lose each other's prefetch for a slice, which is safe.
const ENTRIES: usize = 1021;

static THROTTLED: [Timestamp; ENTRIES] = [const { Timestamp::never() }; ENTRIES];

fn entry(cgroup_id: u64) -> Option<&'static Timestamp> {
    THROTTLED.get(cgroup_id as usize % ENTRIES)
}

pub(crate) fn note(cgroup_id: u64) {
    if let Some(throttled) = entry(cgroup_id) {
        throttled.renew();
    }
}

pub(crate) fn is_throttled(cgroup_id: u64) -> bool {
    entry(cgroup_id).is_some_and(|throttled| throttled.is_within(SLICE_MS))
}
