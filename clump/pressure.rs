// SPDX-License-Identifier: GPL-2.0

//! How much memory prefetch may take, and when the models must give some back.

use crate::model::Millis;
use crate::sys::memory;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// With this many pages to spare, `depth` is the only limit.
const PLENTY: usize = 1 << 16;

/// The system's room in the lower half, and in the upper the tick at which it was counted.
static COUNTED: AtomicU64 = AtomicU64::new(0);

/// Counted once a tick, since adding up the zones is a large part of the cost of a miss.
fn system_room(now: Millis) -> usize {
    let counted = COUNTED.load(Relaxed);
    if (counted >> 32) as u32 == now.0 {
        return counted as u32 as usize;
    }
    let room = (memory::available().saturating_sub(memory::total() / 64) / 4).min(PLENTY);
    COUNTED.store((u64::from(now.0) << 32) | room as u64, Relaxed);
    room
}

/// The most pages that may be fetched ahead of the current task.
pub(crate) fn room(now: Millis) -> u32 {
    // A cgroup that has been reading is always full. It can then turn over a little of its cache.
    let own = memory::confinement(PLENTY)
        .map_or(PLENTY, |cgroup| (cgroup.headroom / 2).max(cgroup.cache / 8));
    system_room(now).min(own) as u32
}

/// Whether memory is really short. Reclaim also runs when the page cache has merely filled it.
pub(crate) fn is_short() -> bool {
    memory::available() < memory::total() / 32
}
