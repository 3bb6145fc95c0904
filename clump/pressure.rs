// SPDX-License-Identifier: GPL-2.0

//! How much memory prefetch may take, and when the models must give some back.

use crate::sys::memory;

/// With this many pages to spare, `depth` is the only limit.
const PLENTY: usize = 1 << 16;

/// The most pages that may be fetched ahead of the current task.
pub(crate) fn room() -> u32 {
    let spare = memory::available().saturating_sub(memory::total() / 64);
    // A cgroup that has been reading is always full. It can then turn over a little of its cache.
    let own = memory::confinement(PLENTY)
        .map_or(PLENTY, |cgroup| (cgroup.headroom / 2).max(cgroup.cache / 8));
    (spare / 4).min(own).min(PLENTY) as u32
}

/// Whether memory is really short. Reclaim also runs when the page cache has merely filled it.
pub(crate) fn is_short() -> bool {
    memory::available() < memory::total() / 32
}
