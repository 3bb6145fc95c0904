// SPDX-License-Identifier: GPL-2.0

//! A walker: one prediction in progress, which runs along the chain ahead of its reader.

use crate::model::predict::strategy::Cursor;
use crate::model::store::stamp::{Distance, Stamp};
use crate::model::tuning::LEAD_PER_SLACK;
use crate::model::types::{Chunk, LaunchId, Owner, WalkerId};

#[derive(Clone, Copy, Default)]
pub(crate) struct Walker {
    pub(crate) id: WalkerId,
    /// The walker that it is a branch of, directly or not; or itself.
    pub(crate) family: WalkerId,
    pub(crate) owner: Owner,
    pub(crate) cursor: Cursor,
    /// The successor that a branch begins with, in place of the strategy's choice.
    pub(crate) first_step: Option<Chunk>,
    /// The reader that it was started for.
    pub(crate) task: u32,
    /// Its reader's launch, whose pages it need not fetch again.
    pub(crate) launch: LaunchId,
    /// How many pages its reader gets for each miss.
    pub(crate) pages_per_miss: u8,
    /// Where its cursor is.
    pub(crate) planned: Distance,
    /// Where its reader is.
    pub(crate) reached: Distance,
    /// `planned.steps` at its last fork, until its reader has passed that.
    pub(crate) fork: Option<u16>,
    /// It is not made ready again until its lead has shrunk to this many steps.
    pub(crate) wake_at: u16,
    /// Its fetches that the host has not reported on yet.
    pub(crate) in_flight: u16,
    /// The jumps in a row that will have come true if the reader gets to the cursor.
    pub(crate) streak: u8,
    /// The steps that readers have followed it for.
    pub(crate) steps_followed: u16,
    /// It follows a CN2 or CN3, and no reader has come that way yet.
    pub(crate) is_branch: bool,
    /// Its reader has advised random access, so it takes only steps that were seen more than once.
    pub(crate) needs_confirmed_steps: bool,
    /// Its reader may have come there by chance, so nothing tells when its chunks are needed.
    pub(crate) is_untimed: bool,
    /// A reader has used its chunks since it was last considered for reuse.
    pub(crate) was_followed: bool,
}

impl Walker {
    pub(crate) fn lead(&self) -> Distance {
        self.planned.minus(self.reached)
    }

    /// How many steps its reader can take before it is worth another look. Waking it for every
    /// step would cost a context switch each.
    pub(crate) fn slack(&self) -> u16 {
        let lead = self.lead().steps;
        let until_woken = lead.checked_sub(self.wake_at).filter(|steps| *steps > 0);
        until_woken.unwrap_or(u16::MAX).min(lead / LEAD_PER_SLACK)
    }

    pub(crate) fn steps_past_fork(&self) -> Option<u16> {
        Some(self.planned.steps.wrapping_sub(self.fork?))
    }

    /// Notes that its reader has come to `distance`.
    pub(crate) fn follow_to(&mut self, distance: Distance) {
        self.steps_followed = self
            .steps_followed
            .saturating_add(distance.minus(self.reached).steps);
        self.reached = distance;
        if self.steps_past_fork() >= Some(self.lead().steps) {
            self.fork = None;
        }
        self.was_followed = true;
        self.is_branch = false;
    }

    /// Whether `stamp` is on a chunk that this walker has planned and its reader has yet to reach.
    pub(crate) fn has_ahead(&self, stamp: Stamp) -> bool {
        let ahead = stamp.distance.minus(self.reached).steps;
        stamp.walker == self.id && (1..=self.lead().steps).contains(&ahead)
    }
}
