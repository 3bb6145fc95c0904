// SPDX-License-Identifier: GPL-2.0

//! Keeping prefetch on a raw block device from making a read return old data.
//!
//! Linux does not update a device's page cache when its sectors are written another way. A page
//! that was prefetched before such a write is then old, where a reader would have got the new one.
//! So a device whose sectors have a second name gets no prefetch. For one that gains such a name
//! later, and for asynchronous direct writes, the block layer's tracepoint tells of each write
//! that bypasses the cache.

use crate::clock::Timestamp;
use crate::sys::block_device::BlockDevice;
use crate::sys::task::smp_mb;
use kernel::sync::atomic::{Atomic, Relaxed};

/// How long a write may stay in flight: the block layer's default timeout.
const WRITE_MS_MAX: u32 = 30_000;

pub(crate) struct RawCache {
    bypassed: Timestamp,
    has_prefetch: Atomic<bool>,
}

impl RawCache {
    pub(crate) const fn new() -> Self {
        Self {
            bypassed: Timestamp::never(),
            has_prefetch: Atomic::new(false),
        }
    }

    /// Whether a write that bypasses the cache may be in flight.
    pub(crate) fn is_bypassed(&self) -> bool {
        self.bypassed.is_within(WRITE_MS_MAX)
    }

    /// Whether the device may be written in a way that its page cache does not see.
    pub(crate) fn is_shared(&self, device: &BlockDevice) -> bool {
        self.is_bypassed() || device.shares_sectors()
    }

    /// Whether a batch of fetches may begin. The caller keeps the device open until it has ended,
    /// which also holds back the invalidation for a write that comes meanwhile.
    pub(crate) fn admit(&self, device: &BlockDevice) -> bool {
        if self.is_shared(device) {
            return false;
        }
        self.has_prefetch.store(true, Relaxed);
        // Pairs with `note_bypass`: either this sees the write, or that sees the prefetch.
        smp_mb();
        !self.is_bypassed()
    }

    /// Notes a write that bypasses the cache. If that may hold prefetch, it calls `invalidate`,
    /// which returns whether it could start.
    pub(crate) fn note_bypass(&self, invalidate: impl FnOnce() -> bool) {
        self.bypassed.renew();
        smp_mb();
        let has_prefetch =
            self.has_prefetch.load(Relaxed) && self.has_prefetch.xchg(false, Relaxed);
        if has_prefetch && !invalidate() {
            self.has_prefetch.store(true, Relaxed);
        }
    }
}
