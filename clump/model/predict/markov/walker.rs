// SPDX-License-Identifier: GPL-2.0

//! A walker: one prediction in progress, which runs along the chain ahead of its reader.

use super::nearby::Neighbours;
use super::sequential::Guessing;
use crate::model::admit::accuracy::BIT;
use crate::model::predict::strategy::Cursor;
use crate::model::store::stamp::{Distance, Stamp};
use crate::model::types::{Chunk, Owner, WalkerId, LEAD_PER_SLACK};

#[derive(Clone, Copy, Default)]
pub(crate) struct Walker {
    pub(crate) id: WalkerId,
    /// The walker that it is a branch of, directly or not; or itself.
    pub(crate) family: WalkerId,
    pub(crate) owner: Owner,
    pub(crate) cursor: Cursor,
    /// The successor that a branch begins with, in place of the strategy's choice.
    pub(crate) first_step: Option<Chunk>,
    pub(crate) guessing: Option<Guessing>,
    /// If it has these, it fetches them instead of following rows.
    pub(crate) neighbours: Option<Neighbours>,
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
    /// Its reader has used a chunk that was no longer being fetched, since that had been in vain
    /// too often. The stale chunks that follow it are then worth another try.
    pub(crate) retries_stale: bool,
    /// Its reader has missed and used no prefetch since, so what a launch has fetched may have been
    /// evicted.
    pub(crate) began_at_miss: bool,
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

    /// Whether a step of this `cost` is more likely wasted than not.
    pub(crate) fn is_likely_wasted(&self, cost: Distance) -> bool {
        self.is_branch || self.lead().plus(cost).risk > BIT
    }

    /// Whether what a launch has fetched can be taken to be cached.
    pub(crate) fn trusts_launch(&self) -> bool {
        !self.began_at_miss && !self.owner.is_short()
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
