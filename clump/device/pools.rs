// SPDX-License-Identifier: GPL-2.0

//! How many workers a device has, and how much of its queue they may take.

use crate::clock;
use crate::device::disk_queue::{DiskQueue, Load};
use crate::device::rate_limit::RateLimit;
use crate::device::sequences::Sequences;
use crate::model::Share;
use kernel::sync::Arc;

/// For a device that does not say how deep its queue is.
const ASSUMED_QUEUE_DEPTH: u32 = 16;
pub(crate) const IN_FLIGHT_MAX: u32 = 48;

/// The workers of one share.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pool {
    pub(crate) workers: u8,
    /// Those that will look for work again without waiting for the disk.
    pub(crate) awake: u8,
    in_flight: u32,
}

/// A device's workers, and the limits on them.
pub(crate) struct Pools {
    by_share: [Pool; Share::COUNT],
    /// The sums over `by_share`.
    workers: u8,
    in_flight: u32,
    queue: Arc<DiskQueue>,
    pub(crate) queue_depth: Option<u32>,
    pub(crate) rate_limit: RateLimit,
    pub(crate) sequences: Sequences,
}

impl Pools {
    pub(crate) fn new(queue: Arc<DiskQueue>) -> Self {
        Self {
            by_share: Default::default(),
            workers: 0,
            in_flight: 0,
            queue,
            queue_depth: None,
            rate_limit: RateLimit::default(),
            sequences: Sequences::default(),
        }
    }

    fn load(&self) -> Load {
        Load {
            in_flight: self.in_flight,
            is_busy: !self.are_idle(),
        }
    }

    pub(crate) fn queue(&self) -> &Arc<DiskQueue> {
        &self.queue
    }

    /// For when the device's name has passed to another disk.
    pub(crate) fn move_to(&mut self, queue: Arc<DiskQueue>) {
        self.queue.change(self.load(), Load::default());
        queue.change(Load::default(), self.load());
        (self.queue, self.queue_depth) = (queue, None);
    }

    pub(crate) fn change(&mut self, share: Share, workers: i8, awake: i8, in_flight: i32) {
        let before = self.load();
        if let Some(pool) = self.by_share.get_mut(share.index()) {
            pool.workers = pool.workers.saturating_add_signed(workers);
            pool.awake = pool.awake.saturating_add_signed(awake);
            pool.in_flight = pool.in_flight.saturating_add_signed(in_flight);
            self.workers = self.workers.saturating_add_signed(workers);
            self.in_flight = self.in_flight.saturating_add_signed(in_flight);
        }
        self.queue.change(before, self.load());
    }

    pub(crate) fn are_idle(&self) -> bool {
        self.workers == 0
    }

    pub(crate) fn pool(&self, share: Share) -> Pool {
        self.by_share
            .get(share.index())
            .copied()
            .unwrap_or_default()
    }

    /// Demand reads are left a quarter of the disk's queue, or more if more tasks are waiting.
    fn disk_limit(&self) -> u32 {
        let depth = self.queue_depth.unwrap_or(ASSUMED_QUEUE_DEPTH);
        let limit = (depth.saturating_mul(3) / 4).clamp(1, IN_FLIGHT_MAX);
        if depth >= 32 {
            return limit;
        }
        // Even a queue of one is free for prefetch while its only reader computes.
        let waiting = self.queue.waiting_tasks(clock::now());
        limit.min(depth.max(2).saturating_sub(waiting))
    }

    /// Whether the device is within its part of the limit, which a disk's busy devices divide
    /// equally. Each share may have a quarter of that part even so, or the first would keep it all.
    pub(crate) fn has_room(&self, share: Share) -> bool {
        let limit = self.disk_limit().div_ceil(self.queue.busy_devices().max(1));
        self.in_flight < limit || self.pool(share).in_flight < limit.div_ceil(4)
    }

    /// Whether the disk's other devices have yet to come down to their parts.
    pub(crate) fn is_crowded_out(&self) -> bool {
        let of_disk = self.queue.in_flight();
        of_disk > self.in_flight && of_disk >= self.disk_limit()
    }
}
