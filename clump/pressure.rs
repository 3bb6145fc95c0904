// SPDX-License-Identifier: GPL-2.0

//! How much memory prefetch may take, and when the models must give some back.

use crate::sys::memory::{self, Cgroup, Limit};
use crate::sys::task;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::rcu;

/// With this many pages to spare, `depth` is the only limit.
const PLENTY: usize = 1 << 16;
/// A cgroup with this much cache has `PLENTY`.
const CACHE_COUNTED_MAX: usize = 8 * PLENTY;
/// Bounds the time in a probe. To count too little only means less prefetch.
const CGROUPS_COUNTED_MAX: usize = 64;
const OTHERS_CACHE_ENTRIES: usize = 64;

/// A number of pages that is counted once a tick, with a tag for its subject and that tick above it.
struct PerTick(Atomic<u64>);

impl PerTick {
    const PAGES: u64 = (1 << 20) - 1;

    #[inline]
    fn get(&self, subject: u64, count: impl FnOnce() -> usize) -> usize {
        let tick = task::uptime_ms().wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let (tag, known) = ((tick ^ subject) & !Self::PAGES, self.0.load(Relaxed));
        if known & !Self::PAGES == tag {
            return (known & Self::PAGES) as usize;
        }
        let pages = count().min(Self::PAGES as usize);
        self.0.store(tag | pages as u64, Relaxed);
        pages
    }
}

static SYSTEM_HEADROOM: PerTick = PerTick(Atomic::new(0));
/// By reader's cgroup: the cache of the other cgroups under the same limit.
static OTHERS_CACHE: [PerTick; OTHERS_CACHE_ENTRIES] =
    [const { PerTick(Atomic::new(0)) }; OTHERS_CACHE_ENTRIES];

/// The page cache that reclaim can take for `reader` when `limited`, which is that cgroup or an
/// ancestor, is full. The count may stop once it has reached `CACHE_COUNTED_MAX`.
pub(crate) fn evictable(reader: Cgroup<'_>, limited: Cgroup<'_>) -> usize {
    let others = || {
        let rcu = rcu::read_lock();
        let mut sum = 0usize;
        let others = limited.subtree(&rcu).filter(|other| *other != reader);
        for other in others.take(CGROUPS_COUNTED_MAX) {
            sum = sum.saturating_add(other.cache().saturating_sub(other.protected()));
            if sum >= CACHE_COUNTED_MAX {
                return CACHE_COUNTED_MAX;
            }
        }
        sum
    };
    let key = ((reader.number() as u64) << 20) ^ ((limited.number() as u64) << 32);
    let others = OTHERS_CACHE
        .get(reader.number() % OTHERS_CACHE_ENTRIES)
        .map_or(0, |count| count.get(key, others));
    reader.cache().saturating_add(others)
}

/// The most pages that may be fetched ahead of the current task.
pub(crate) fn headroom() -> u32 {
    let rcu = rcu::read_lock();
    let own = Cgroup::current(&rcu).map_or(PLENTY, |cgroup| {
        let (headroom, limited) = cgroup.headroom(Limit::MaxOrHigh);
        if headroom >= PLENTY {
            return PLENTY;
        }
        // A cgroup that has been reading is always full. It can then turn over a little of its cache.
        (headroom / 2).max(evictable(cgroup, limited) / 8)
    });
    // Adding up the zones is a large part of the cost of a miss.
    let system = SYSTEM_HEADROOM.get(0, || {
        (memory::available().saturating_sub(memory::total() / 64) / 4).min(PLENTY)
    });
    system.min(own) as u32
}

/// Whether memory is really short. Reclaim also runs when the page cache has merely filled it.
pub(crate) fn is_short() -> bool {
    memory::available() < memory::total() / 32
}
