// SPDX-License-Identifier: GPL-2.0

//! The table of walkers. Those that may go on are ready, and are served in turn.
//!
//! A walker's position is its id modulo the table's length, which is a power of two. The table
//! doubles when half of its walkers are ready, as they are when many threads read at once.

use super::walker::Walker;
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::table::Table;
use crate::model::tuning::CAP_PER_SHARE;
use crate::model::types::{AccountId, WalkerId, Whose};

/// Enough for a few readers and their branches.
const FIRST_LEN: u32 = u64::BITS;
/// Ids have 16 bits, so each position then still has 63 before they repeat.
const LEN_MAX: u32 = 1024;

/// A set of positions in the table.
#[derive(Default)]
struct Positions {
    words: [u64; (LEN_MAX / u64::BITS) as usize],
    count: u32,
}

impl Positions {
    fn contains(&self, at: u32) -> bool {
        let word = self.words.get((at / u64::BITS) as usize);
        word.is_some_and(|word| word.wrapping_shr(at) & 1 != 0)
    }

    fn set(&mut self, at: u32, is_member: bool) {
        let changes = self.contains(at) != is_member;
        if let Some(word) = self
            .words
            .get_mut((at / u64::BITS) as usize)
            .filter(|_| changes)
        {
            *word ^= 1u64.wrapping_shl(at);
            self.count = self
                .count
                .saturating_add_signed(if is_member { 1 } else { -1 });
        }
    }

    /// The lowest member from `at` up to `end`.
    fn first_from(&self, mut at: u32, end: u32) -> Option<u32> {
        while at < end {
            let rest = self.words.get((at / u64::BITS) as usize)?.wrapping_shr(at);
            if rest != 0 {
                return Some(at.wrapping_add(rest.trailing_zeros()));
            }
            at = (at | (u64::BITS - 1)).wrapping_add(1);
        }
        None
    }

    /// The members of a table of `len`, from `start` on and then round from 0.
    fn iter_from(&self, start: u32, len: u32) -> impl Iterator<Item = u32> + '_ {
        let next = move |at| self.first_from(at, len).or_else(|| self.first_from(0, len));
        let mut at = start;
        (0..self.count).map_while(move |_| {
            let member = next(at)?;
            at = member.wrapping_add(1);
            Some(member)
        })
    }
}

pub(crate) struct Walkers<H: Heap> {
    table: Table<Walker, H>,
    /// How much of `table` is in use.
    len: u32,
    ready: Positions,
    next_to_serve: u32,
    next_to_reuse: u32,
}

impl<H: Heap> Walkers<H> {
    pub(crate) fn new() -> Self {
        Self {
            table: Table::default(),
            len: FIRST_LEN,
            ready: Positions::default(),
            next_to_serve: 0,
            next_to_reuse: 0,
        }
    }

    pub(crate) fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.table.fill_to(arena, FIRST_LEN)
    }

    pub(crate) fn len(&self) -> u32 {
        self.len
    }

    fn wrap(&self, position: u32) -> u32 {
        position & self.len.wrapping_sub(1)
    }

    fn position(&self, id: WalkerId) -> u32 {
        self.wrap(id.0.into())
    }

    pub(crate) fn get(&self, id: WalkerId) -> Option<&Walker> {
        self.table
            .get(self.position(id))
            .filter(|walker| id != WalkerId::NONE && walker.id == id)
    }

    pub(crate) fn get_mut(&mut self, id: WalkerId) -> Option<&mut Walker> {
        self.table
            .get_mut(self.position(id))
            .filter(|walker| id != WalkerId::NONE && walker.id == id)
    }

    pub(crate) fn is_ready(&self, id: WalkerId) -> bool {
        self.ready.contains(self.position(id))
    }

    pub(crate) fn set_ready(&mut self, id: WalkerId, ready: bool) {
        self.ready.set(self.position(id), ready);
    }

    /// Whether so many are waiting for the disk that less likely predictions should not join them.
    pub(crate) fn is_busy(&self) -> bool {
        self.ready.count >= FIRST_LEN / 4
    }

    /// Makes the chosen walkers wait for their readers.
    pub(crate) fn rest(&mut self, is_chosen: impl Fn(&Walker) -> bool) {
        for position in 0..self.len {
            let walker = self.table.get_mut(position);
            if let Some(walker) = walker.filter(|walker| is_chosen(walker)) {
                walker.in_flight = 0;
                self.ready.set(position, false);
            }
        }
    }

    /// Takes a task's walkers out of the line, until a reader comes their way.
    #[inline]
    pub(crate) fn pause_for(&mut self, task: u32) {
        let next = |walkers: &Self| {
            let mut ready = walkers.ready_from(0, Whose::ALL);
            Some(ready.find(|walker| walker.task == task)?.id)
        };
        while let Some(id) = next(self) {
            self.set_ready(id, false);
        }
    }

    /// Ends a walker, which voids its stamps.
    pub(crate) fn end(&mut self, id: WalkerId) {
        let successor = self.successor(id);
        if let Some(walker) = self.get_mut(id) {
            *walker = Walker {
                id: successor,
                ..Walker::default()
            };
            self.set_ready(id, false);
        }
    }

    /// Takes a walker that its reader has left out of the line. It is ended if no reader has followed
    /// it, or if its reader has used all that it had planned. Returns the steps that it was followed
    /// for, in that case.
    pub(crate) fn withdraw(&mut self, id: WalkerId) -> Option<u16> {
        let walker = self.get(id).filter(|_| self.is_ready(id))?;
        let (steps, lead) = (walker.steps_followed, walker.lead().steps);
        self.set_ready(id, false);
        (steps == 0 || lead == 0).then(|| {
            self.end(id);
            steps
        })
    }

    /// The next id for the same position. It is never `NONE`.
    fn successor(&self, id: WalkerId) -> WalkerId {
        let first = (self.position(id) | self.len) as u16;
        WalkerId(id.0.checked_add(self.len as u16).unwrap_or(first))
    }

    /// Doubles the table. `None` if the cap or the heap does not allow that.
    fn grow(&mut self, arena: &mut Arena<H>) -> Option<()> {
        let (old_len, new_len) = (self.len, self.len.saturating_mul(2));
        let bytes = size_of::<Walker>().saturating_mul(new_len as usize);
        (new_len <= LEN_MAX && bytes <= arena.limit / CAP_PER_SHARE).then_some(())?;
        self.table.fill_to(arena, new_len)?;
        self.len = new_len;
        for from in 0..old_len {
            let to = self.position(self.table.get(from)?.id);
            if to == from | old_len {
                self.table.swap(from, to);
                self.ready.set(to, self.ready.contains(from));
                self.ready.set(from, false);
            }
        }
        Some(())
    }

    /// Makes `walker` ready. `None` if the table cannot grow, and the walker's account has half of
    /// it waiting already.
    pub(crate) fn start(&mut self, arena: &mut Arena<H>, walker: &Walker) -> Option<WalkerId> {
        if self.ready.count >= self.len / 2 && self.grow(arena).is_none() {
            let waiting = self.ready_from(0, Whose::Account(walker.owner.id)).count();
            if waiting >= self.len as usize / 2 {
                return None;
            }
        }
        // The clock algorithm: a walker that a reader has followed gets a second chance.
        for _ in 0..self.len.saturating_mul(2) {
            let position = self.next_to_reuse;
            self.next_to_reuse = self.wrap(position.wrapping_add(1));
            let old = self.table.get_mut(position)?;
            if !self.ready.contains(position) && !core::mem::take(&mut old.was_followed) {
                let old_id = WalkerId(old.id.0 | position as u16);
                let id = self.successor(old_id);
                let family = if walker.family == WalkerId::NONE {
                    id
                } else {
                    walker.family
                };
                *self.table.get_mut(position)? = Walker {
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

    fn ready_from(&self, start: u32, whose: Whose) -> impl Iterator<Item = &Walker> + '_ {
        self.ready
            .iter_from(start, self.len)
            .filter_map(|position| self.table.get(position))
            .filter(move |walker| whose.includes(walker.owner.id))
    }

    pub(crate) fn ready_accounts(&self) -> impl Iterator<Item = AccountId> + '_ {
        self.ready_from(self.next_to_serve, Whose::ALL)
            .map(|walker| walker.owner.id)
    }

    /// The ready walkers of `whose`, in turn.
    pub(crate) fn next_ready(&mut self, whose: Whose) -> Option<WalkerId> {
        let id = self.ready_from(self.next_to_serve, whose).next()?.id;
        self.next_to_serve = self.wrap(self.position(id).wrapping_add(1));
        Some(id)
    }
}
