// SPDX-License-Identifier: GPL-2.0

//! Walkers, which are predictions in progress, and their table of fixed size. Those that may go on
//! are ready, and are served in turn.

use super::nearby::Neighbours;
use super::sequential::Guessing;
use crate::model::admit::accuracy::BIT;
use crate::model::predict::strategy::Cursor;
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::stamp::{Distance, Stamp};
use crate::model::store::table::Table;
use crate::model::types::{Chunk, Owner, Share, Shares, WalkerId};

const WALKERS: u32 = u64::BITS;

/// A walker's position in the table, and above that how often the position has been reused.
impl WalkerId {
    fn position(self) -> u32 {
        u32::from(self.0) % WALKERS
    }

    fn bit(self) -> u64 {
        1u64.wrapping_shl(self.position())
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Walker {
    pub(crate) id: WalkerId,
    /// The walker that it branched from at first, or itself.
    pub(crate) family: WalkerId,
    pub(crate) owner: Owner,
    pub(crate) cursor: Cursor,
    /// The successor that a branch begins with, in place of the strategy's choice.
    pub(crate) first_step: Option<Chunk>,
    pub(crate) guessing: Option<Guessing>,
    /// It fetches these and follows no rows.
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
    pub(crate) proven: u16,
    /// It follows a CN2 or CN3, and no reader has come that way yet.
    pub(crate) branch: bool,
    /// It may only take steps that were seen more than once.
    pub(crate) wary: bool,
    /// Its reader has used a stale chunk, so the stale ones that follow are worth another try.
    pub(crate) revives: bool,
    /// It began at a miss, so what a launch has fetched may have been evicted since.
    pub(crate) doubts_launch: bool,
    /// A reader has used its chunks since it was last considered for reuse.
    pub(crate) followed: bool,
}

impl Walker {
    pub(crate) fn lead(&self) -> Distance {
        self.planned.minus(self.reached)
    }

    pub(crate) fn steps_past_fork(&self) -> Option<u16> {
        Some(self.planned.steps.wrapping_sub(self.fork?))
    }

    /// Whether a step of this `cost` is more likely wasted than not.
    pub(crate) fn is_likely_wasted(&self, cost: Distance) -> bool {
        self.branch || self.lead().plus(cost).risk > BIT
    }

    /// Whether what a launch has fetched can be taken to be cached.
    pub(crate) fn trusts_launch(&self) -> bool {
        !self.doubts_launch && !self.owner.is_short()
    }

    /// Notes that its reader has come to `distance`.
    pub(crate) fn follow_to(&mut self, distance: Distance) {
        self.proven = self
            .proven
            .saturating_add(distance.minus(self.reached).steps);
        self.reached = distance;
        if self.steps_past_fork() >= Some(self.lead().steps) {
            self.fork = None;
        }
        self.followed = true;
        self.branch = false;
    }

    /// Whether `stamp` is on a chunk that this walker has planned and its reader has yet to reach.
    pub(crate) fn has_ahead(&self, stamp: Stamp) -> bool {
        let ahead = stamp.distance.minus(self.reached).steps;
        stamp.walker == self.id && (1..=self.lead().steps).contains(&ahead)
    }
}

pub(crate) struct Walkers<H: Heap> {
    table: Table<Walker, H>,
    /// A bit for each walker that has room to go on.
    ready: u64,
    next_to_serve: u32,
    next_to_reuse: u32,
}

impl<H: Heap> Walkers<H> {
    pub(crate) fn new() -> Self {
        Self {
            table: Table::default(),
            ready: 0,
            next_to_serve: 0,
            next_to_reuse: 0,
        }
    }

    pub(crate) fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.table.fill_to(arena, WALKERS)
    }

    pub(crate) fn get(&self, id: WalkerId) -> Option<&Walker> {
        self.table
            .get(id.position())
            .filter(|walker| id != WalkerId::NONE && walker.id == id)
    }

    pub(crate) fn get_mut(&mut self, id: WalkerId) -> Option<&mut Walker> {
        self.table
            .get_mut(id.position())
            .filter(|walker| id != WalkerId::NONE && walker.id == id)
    }

    pub(crate) fn is_ready(&self, id: WalkerId) -> bool {
        self.ready & id.bit() != 0
    }

    pub(crate) fn set_ready(&mut self, id: WalkerId, ready: bool) {
        self.ready = if ready {
            self.ready | id.bit()
        } else {
            self.ready & !id.bit()
        };
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.ready.count_ones() >= WALKERS / 4
    }

    pub(crate) fn rest_all(&mut self) {
        self.ready = 0;
        for position in 0..self.table.len() {
            if let Some(walker) = self.table.get_mut(position) {
                walker.in_flight = 0;
            }
        }
    }

    /// Ends a walker, which voids its stamps.
    pub(crate) fn end(&mut self, id: WalkerId) {
        if let Some(walker) = self.get_mut(id) {
            *walker = Walker {
                id: Self::successor(id),
                ..Walker::default()
            };
            self.set_ready(id, false);
        }
    }

    /// Ends a walker that is still waiting to fetch, if no reader has followed it.
    pub(crate) fn withdraw(&mut self, id: WalkerId) {
        if self.is_ready(id) && self.get(id).is_some_and(|walker| walker.proven == 0) {
            self.end(id);
        }
    }

    /// Ends the walkers that are waiting to go on from `chunk`.
    pub(crate) fn end_those_at(&mut self, chunk: Chunk) {
        let is_there =
            |walker: &&Walker| walker.neighbours.is_none() && walker.cursor.head() == chunk;
        loop {
            let found = self.ready_from(0, Shares::ALL).find(is_there);
            let Some(id) = found.map(|walker| walker.id) else {
                return;
            };
            self.set_ready(id, false);
            self.end(id);
        }
    }

    fn successor(id: WalkerId) -> WalkerId {
        let position = id.position() as u16;
        WalkerId(
            id.0.checked_add(WALKERS as u16)
                .unwrap_or(position | WALKERS as u16),
        )
    }

    /// Makes `walker` ready. `None` if there is no room: its share has half of the table waiting.
    pub(crate) fn start(&mut self, walker: &Walker) -> Option<WalkerId> {
        if self.ready.count_ones() >= WALKERS / 2 {
            let share = Shares::from_iter([walker.owner.share]);
            let waiting = self.ready_from(0, share).count();
            if waiting >= WALKERS as usize / 2 {
                return None;
            }
        }
        for _ in 0..2 * WALKERS {
            let position = self.next_to_reuse;
            self.next_to_reuse = position.wrapping_add(1) % WALKERS;
            let waiting = self.ready.wrapping_shr(position) & 1 != 0;
            let old = self.table.get_mut(position)?;
            if !waiting && !core::mem::take(&mut old.followed) {
                let id = Self::successor(WalkerId(old.id.0 | position as u16));
                let family = if walker.family == WalkerId::NONE {
                    id
                } else {
                    walker.family
                };
                *old = Walker {
                    id,
                    family,
                    ..*walker
                };
                self.set_ready(id, true);
                return Some(id);
            }
        }
        None
    }

    fn ready_from(&self, start: u32, shares: Shares) -> impl Iterator<Item = &Walker> + '_ {
        let mut bits = self.ready.rotate_right(start);
        let positions = core::iter::from_fn(move || {
            let lowest = (bits != 0).then(|| bits.trailing_zeros())?;
            bits &= bits.wrapping_sub(1);
            Some(lowest.wrapping_add(start) % WALKERS)
        });
        positions
            .filter_map(|position| self.table.get(position))
            .filter(move |walker| shares.contains(walker.owner.share))
    }

    pub(crate) fn ready_shares(&self) -> impl Iterator<Item = Share> + '_ {
        self.ready_from(0, Shares::ALL)
            .map(|walker| walker.owner.share)
    }

    /// The ready walkers of `shares`, in turn.
    pub(crate) fn next_ready(&mut self, shares: Shares) -> Option<WalkerId> {
        let id = self.ready_from(self.next_to_serve, shares).next()?.id;
        self.next_to_serve = id.position().wrapping_add(1) % WALKERS;
        Some(id)
    }
}
