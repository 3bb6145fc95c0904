// SPDX-License-Identifier: GPL-2.0

//! Which cgroups `io.max` is holding back.
//!
//! A read that waits there has its pages locked, and so holds up everybody who needs them. Prefetch
//! cannot speed up a cgroup that is at its limit anyway, so such a cgroup gets none.

use crate::device::cgroup_marks::CgroupMarks;
use crate::sys::task;

/// blk-throttle's time slice, after which a cgroup has a new budget.
const SLICE_MS: u64 = 100;

static THROTTLED: CgroupMarks = CgroupMarks::new();

pub(crate) fn note(cgroup_id: u64) {
    THROTTLED.mark(cgroup_id, task::uptime_ms());
}

pub(crate) fn is_throttled(cgroup_id: u64) -> bool {
    THROTTLED.is_within(cgroup_id, task::uptime_ms(), SLICE_MS)
}
