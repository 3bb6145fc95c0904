// SPDX-License-Identifier: GPL-2.0

//! A device's workers, in a pool for each account, and how much of the disk's queue they may take.

use crate::clock;
use crate::device::disk_queue::{DiskQueue, Load};
use crate::device::rate_limit::RateLimit;
use crate::device::sequences::Sequences;
use crate::device::window::{Delivery, Reads, Window};
use crate::model::tuning::{
    ASSUMED_QUEUE_DEPTH, BLOCKING_WORKERS, IN_FLIGHT_MAX, WORKERS_PER_POOL,
};
use crate::model::{AccountId, DiskCosts};
use kernel::prelude::*;
use kernel::sync::Arc;

/// The counts of one account's workers, or a change to them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pool {
    pub(crate) workers: i32,
    /// Those that will look for work again without waiting for the disk.
    pub(crate) awake: i32,
    /// Those whose reads `io.max` is holding back.
    pub(crate) throttled: i32,
    /// Their requests. A throttled worker's are left out, since they are not in the disk's queue.
    pub(crate) in_flight: i32,
}

impl Pool {
    pub(crate) const NONE: Self = Self {
        workers: 0,
        awake: 0,
        throttled: 0,
        in_flight: 0,
    };

    fn add(&mut self, change: Self) {
        self.workers = self.workers.saturating_add(change.workers);
        self.awake = self.awake.saturating_add(change.awake);
        self.throttled = self.throttled.saturating_add(change.throttled);
        self.in_flight = self.in_flight.saturating_add(change.in_flight);
    }

    fn is_active(self) -> bool {
        self.workers > self.throttled
    }
}

pub(crate) struct Pools {
    by_account: KVec<Pool>,
    total: Pool,
    /// The pools with a worker that is not throttled.
    active: u32,
    /// For how long that has been any, and since when it is, in nanoseconds.
    busy_ns: u64,
    busy_since: u64,
    queue: Arc<DiskQueue>,
    pub(crate) queue_depth: Option<u32>,
    pub(crate) request_pages: Option<u32>,
    /// The latest read that a worker started has made it wait.
    pub(crate) reads_block: bool,
    /// The latest fetch was part of a sweep.
    pub(crate) is_sweeping: bool,
    pub(crate) window: Window,
    pub(crate) rate_limit: RateLimit,
    pub(crate) sequences: Sequences,
}

impl Pools {
    pub(crate) fn new(queue: Arc<DiskQueue>) -> Self {
        Self {
            by_account: KVec::new(),
            total: Pool::NONE,
            active: 0,
            busy_ns: 0,
            busy_since: 0,
            queue,
            queue_depth: None,
            request_pages: None,
            reads_block: false,
            is_sweeping: false,
            window: Window::new(),
            rate_limit: RateLimit::default(),
            sequences: Sequences::default(),
        }
    }

    fn load(&self) -> Load {
        Load {
            in_flight: self.total.in_flight as u32,
            is_busy: self.active > 0,
        }
    }

    pub(crate) fn queue(&self) -> &DiskQueue {
        &self.queue
    }

    /// For when the device's name may have passed to another disk.
    pub(crate) fn move_to(&mut self, queue: &Arc<DiskQueue>) {
        if !Arc::ptr_eq(&self.queue, queue) {
            self.queue.change(self.load(), Load::default());
            queue.change(Load::default(), self.load());
            (self.queue, self.queue_depth) = (queue.clone(), None);
        }
    }

    /// Gives `account` a pool, which it needs before its first worker. `false` if there is no memory.
    pub(crate) fn reserve(&mut self, account: AccountId) -> bool {
        (self.by_account.len()..=account.index())
            .all(|_| self.by_account.push(Pool::NONE, GFP_NOWAIT).is_ok())
    }

    pub(crate) fn change(&mut self, account: AccountId, change: Pool) {
        let before = self.load();
        if let Some(pool) = self.by_account.get_mut(account.index()) {
            self.active = self.active.saturating_sub(pool.is_active().into());
            pool.add(change);
            self.active = self.active.saturating_add(pool.is_active().into());
            self.total.add(change);
        }
        if before.is_busy != self.load().is_busy {
            self.add_busy_time(before.is_busy);
        }
        self.queue.change(before, self.load());
    }

    fn add_busy_time(&mut self, was_busy: bool) {
        let now = clock::nanoseconds();
        let elapsed = now.saturating_sub(core::mem::replace(&mut self.busy_since, now));
        self.busy_ns = (self.busy_ns).saturating_add(if was_busy { elapsed } else { 0 });
    }

    /// For how many nanoseconds prefetch has been under way since the last call.
    pub(crate) fn take_busy_time(&mut self) -> u64 {
        if self.active > 0 {
            self.add_busy_time(true);
        }
        core::mem::take(&mut self.busy_ns)
    }

    pub(crate) fn add_requests(&mut self, account: AccountId, in_flight: i32) {
        self.change(
            account,
            Pool {
                in_flight,
                ..Pool::NONE
            },
        );
    }

    /// Notes a read that has arrived, and has yet to be taken off.
    pub(crate) fn note(&mut self, delivery: Delivery) {
        // Workers that wait for an inode have a place too, but their reads are not timed.
        if self.window.requests() >= self.device_limit() || !self.window.has_room() {
            self.window.note_full(delivery);
        }
        self.window.note(delivery);
    }

    pub(crate) fn take_off(&mut self, account: AccountId, reads: Reads) {
        self.window.arrive(reads);
        self.add_requests(account, i32::from(reads.requests).saturating_neg());
    }

    pub(crate) fn are_idle(&self) -> bool {
        self.total.workers == 0
    }

    pub(crate) fn pool(&self, account: AccountId) -> Pool {
        self.by_account
            .get(account.index())
            .copied()
            .unwrap_or_default()
    }

    pub(crate) fn queue_depth(&self) -> u32 {
        self.queue_depth.unwrap_or(ASSUMED_QUEUE_DEPTH)
    }

    pub(crate) fn disk_costs(&self) -> DiskCosts {
        DiskCosts {
            request_pages: self.request_pages,
            ..self.window.disk_costs()
        }
    }

    /// Demand reads are left a quarter of the disk's queue, or more if more tasks are waiting. A
    /// sweep leaves places only to those that are, since each place is a part of its speed.
    fn disk_limit(&self) -> u32 {
        let depth = self.queue_depth();
        let quarters = if self.is_sweeping { 4 } else { 3 };
        let limit = (depth.saturating_mul(quarters) / 4).clamp(1, IN_FLIGHT_MAX);
        if depth >= 32 && !self.is_sweeping {
            return limit;
        }
        // Even a queue of one is free for prefetch while its only reader computes.
        let waiting = self.queue.waiting_tasks(clock::now());
        limit.min(depth.max(2).saturating_sub(waiting))
    }

    /// A disk's busy devices divide its limit equally.
    fn device_limit(&self) -> u32 {
        self.disk_limit().div_ceil(self.queue.busy_devices().max(1))
    }

    /// Whether the device is within its limit, or `account` within an equal part of that. Without
    /// the latter, the first account to fill the queue would keep it.
    pub(crate) fn has_room(&self, account: AccountId) -> bool {
        let (limit, own) = (self.device_limit(), self.pool(account));
        let rivals = self.active.saturating_add((!own.is_active()).into());
        let has_place = (self.total.in_flight as u32) < limit
            || (own.in_flight as u32) < limit.checked_div(rivals).unwrap_or(0);
        has_place && (self.window.has_room() || own.in_flight == 0)
    }

    /// Whether another worker for `account` would get to make a fetch.
    pub(crate) fn needs_worker(&self, account: AccountId) -> bool {
        let own = self.pool(account);
        let most = match self.reads_block {
            true => BLOCKING_WORKERS,
            false => WORKERS_PER_POOL,
        };
        own.awake == 0
            && own.workers < most
            && self.has_room(account)
            && (self.total.awake as u32) < self.device_limit()
    }

    /// Whether the disk's other devices have yet to come down to their parts.
    pub(crate) fn is_crowded_out(&self) -> bool {
        let of_disk = self.queue.in_flight();
        of_disk > self.total.in_flight as u32 && of_disk >= self.disk_limit()
    }
}
