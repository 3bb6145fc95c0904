// SPDX-License-Identifier: GPL-2.0

//! How many lanes a device has, and how much of its queue they may take.

use crate::demand::Demand;
use crate::model::Share;
use crate::pace::Pace;
use crate::sys::task;

/// For a device that does not say how deep its queue is.
const ASSUMED_QUEUE_DEPTH: u32 = 16;
pub(crate) const IN_FLIGHT_MAX: u32 = 48;

#[derive(Clone, Copy, Default)]
pub(crate) struct Crew {
    pub(crate) lanes: u8,
    /// Those that will look for work again without waiting for the disk.
    pub(crate) awake: u8,
    in_flight: u32,
}

/// A device's lanes, and the limits on them.
#[derive(Default)]
pub(crate) struct Lanes {
    crews: [Crew; Share::COUNT],
    pub(crate) queue_depth: Option<u32>,
    pub(crate) pace: Pace,
    pub(crate) demand: Demand,
}

impl Lanes {
    pub(crate) fn change(&mut self, share: Share, lanes: i8, awake: i8, in_flight: i32) {
        if let Some(crew) = self.crews.get_mut(share.index()) {
            crew.lanes = crew.lanes.saturating_add_signed(lanes);
            crew.awake = crew.awake.saturating_add_signed(awake);
            crew.in_flight = crew.in_flight.saturating_add_signed(in_flight);
        }
    }

    pub(crate) fn are_idle(&self) -> bool {
        self.crews.iter().all(|crew| crew.lanes == 0)
    }

    pub(crate) fn crew(&self, share: Share) -> Crew {
        self.crews.get(share.index()).copied().unwrap_or_default()
    }

    /// Demand reads are left a quarter of the queue, or more if more tasks are waiting. A share may
    /// always have a little in flight, since another's reads may be held up by its cgroup and not be in the queue at all.
    pub(crate) fn has_room(&self, share: Share) -> bool {
        let depth = self.queue_depth.unwrap_or(ASSUMED_QUEUE_DEPTH);
        let mut limit = (depth.saturating_mul(3) / 4).clamp(1, IN_FLIGHT_MAX);
        if depth < 32 {
            // Even a queue of one is free for prefetch while its only reader computes.
            limit = limit.min(depth.max(2).saturating_sub(self.demand.tasks(task::now())));
        }
        let total = self
            .crews
            .iter()
            .fold(0u32, |sum, crew| sum.saturating_add(crew.in_flight));
        total < limit || self.crew(share).in_flight < limit.div_ceil(4)
    }
}
