// SPDX-License-Identifier: GPL-2.0

//! What the partitions of one disk share: its queue, and the tasks that are waiting for it.

use crate::model::tuning::WAITING_MS;
use crate::model::Millis;
use kernel::sync::atomic::{Atomic, Relaxed};

pub(crate) struct DiskQueue {
    /// Prefetch's requests.
    in_flight: Atomic<u32>,
    /// The devices that have a worker.
    busy_devices: Atomic<u32>,
    /// The latest tasks to miss, each above the time of its miss. A task of 0 is an empty place.
    misses: [Atomic<u64>; 8],
}

fn task_and_time(miss: &Atomic<u64>) -> (u32, Millis) {
    let miss = miss.load(Relaxed);
    ((miss >> 32) as u32, Millis(miss as u32))
}

/// What one device adds to its disk's counts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Load {
    pub(crate) in_flight: u32,
    pub(crate) is_busy: bool,
}

impl DiskQueue {
    pub(crate) const fn new() -> Self {
        Self {
            in_flight: Atomic::new(0),
            busy_devices: Atomic::new(0),
            misses: [const { Atomic::new(0) }; 8],
        }
    }

    pub(crate) fn change(&self, from: Load, to: Load) {
        let add = |count: &Atomic<u32>, from: u32, to: u32| {
            if from != to {
                count.add(to.wrapping_sub(from), Relaxed);
            }
        };
        add(&self.in_flight, from.in_flight, to.in_flight);
        add(&self.busy_devices, from.is_busy.into(), to.is_busy.into());
    }

    pub(crate) fn in_flight(&self) -> u32 {
        self.in_flight.load(Relaxed)
    }

    pub(crate) fn busy_devices(&self) -> u32 {
        self.busy_devices.load(Relaxed)
    }

    pub(crate) fn note_miss(&self, task: u32, now: Millis) {
        let mut misses = self.misses.iter();
        let own = misses.find(|miss| task_and_time(miss).0 == task);
        let oldest = || {
            self.misses.iter().max_by_key(|miss| {
                let (other, at) = task_and_time(miss);
                (other == 0, now.since(at))
            })
        };
        if let Some(place) = own.or_else(oldest) {
            place.store((u64::from(task) << 32) | u64::from(now.0), Relaxed);
        }
    }

    pub(crate) fn waiting_tasks(&self, now: Millis) -> u32 {
        self.misses
            .iter()
            .map(task_and_time)
            .filter(|(task, at)| *task != 0 && now.since(*at) <= WAITING_MS)
            .count() as u32
    }
}
