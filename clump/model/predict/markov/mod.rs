// SPDX-License-Identifier: GPL-2.0

//! The Markov predictor: walkers run along the chain ahead of their readers.
//!
//! A walker stamps the chunks that it plans. A reader that uses a stamped chunk tells the walker
//! where it is, and so lets it go on. A reader that nothing is fetching ahead of gets a new walker.

mod looks;
mod planning;
mod table;
mod walker;

use super::predictor::Predictor;
use super::strategy::Cursor;
use crate::model::learn::{Listener, Novelty, State, Summary, Touch, Visit};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::place::EXTENT_MAX;
use crate::model::store::stamp::{Plans, Stamp};
use crate::model::tuning::{JUMPS_PER_JUMP, LEAD_PER_SLACK, QUIET_MS};
use crate::model::types::{
    AccountId, Chunk, Fetch, Kind, LaunchId, Millis, Origin, Outcome, Run, Source, WalkerId, Whose,
};
use looks::{Looks, Sight};
use planning::Planner;
use table::Walkers;
use walker::Walker;

pub(crate) struct Markov<H: Heap> {
    walkers: Walkers<H>,
    looks: Looks<H>,
    /// When a reader was last heard of.
    active: Millis,
    /// For the request that is being learned: the family of the walker that foresaw it.
    family: WalkerId,
}

impl<H: Heap> Default for Markov<H> {
    fn default() -> Self {
        Self {
            walkers: Walkers::new(),
            looks: Looks::new(),
            active: Millis::default(),
            family: WalkerId::NONE,
        }
    }
}

impl<H: Heap> Markov<H> {
    fn planner<'a>(&'a mut self, state: &'a mut State<H>) -> Planner<'a, H> {
        Planner {
            state,
            walkers: &mut self.walkers,
            looks: &mut self.looks,
        }
    }

    /// A walker that stands where the reader is.
    fn walker_for(&self, visit: &Visit<'_>) -> Option<Walker> {
        let stream = &visit.stream;
        Some(Walker {
            family: self.family,
            owner: visit.owner,
            cursor: Cursor::at(stream.previous?),
            task: visit.request.reader.task,
            launch: stream.launch,
            streak: stream.streak,
            needs_confirmed_steps: visit.request.random
                && u32::from(stream.streak) < JUMPS_PER_JUMP,
            is_untimed: visit.may_be_chance(),
            pages_per_miss: stream.run.min(EXTENT_MAX.into()) as u8,
            ..Walker::default()
        })
    }

    /// Tells the walker that planned `chunk` that its reader is there. Returns whether there is one.
    fn reach(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        chunk: Chunk,
        kind: Kind,
    ) -> bool {
        let slot = state.store.chain.get_mut(chunk);
        let stamp = slot
            .map(|slot| core::mem::take(&mut slot.stamp))
            .unwrap_or_default();
        let ready = self.walkers.is_ready(stamp.walker);
        let Some(walker) = self.walkers.get_mut(stamp.walker) else {
            return false;
        };
        if kind == Kind::Miss && walker.in_flight == 0 && !ready {
            // This chunk has left the cache since the walker planned it, and so may the others have.
            self.walkers.end(stamp.walker);
            return false;
        }
        if !walker.has_ahead(stamp) {
            // Two readers of one walker may overtake each other. But a miss behind the walker is a
            // new run, which needs a new one.
            return kind != Kind::Miss;
        }
        walker.follow_to(stamp.distance);
        self.family = walker.family;
        (walker.owner, walker.is_untimed) = (visit.owner, visit.may_be_chance());
        visit.slack =
            Some(u32::from(walker.slack()).wrapping_shl(state.store.settings.chunk_shift()));
        walker.pages_per_miss = visit.stream.run.min(EXTENT_MAX.into()) as u8;
        if !ready && walker.lead().steps <= walker.wake_at {
            let walker = *walker;
            let can_move = self.planner(state).can_move(&walker);
            self.walkers.set_ready(walker.id, can_move);
            // A blocked walker that has fetched nothing beyond this chunk is reported as absent,
            // so that a new one is started.
            return can_move || walker.lead().steps > 0;
        }
        true
    }

    /// A miss on a chunk that was fetched lately shows that the cache has lost more than it seemed.
    fn check_looks(&mut self, state: &State<H>, visit: &Visit<'_>, chunk: Chunk) {
        let len = state.store.chain.get(chunk).map(|slot| slot.extent_len);
        let task = visit.request.reader.task;
        if len.is_some_and(|len| {
            self.looks
                .covers(Sight { chunk, task }, len, false, visit.owner)
        }) {
            self.looks.clear();
        }
    }

    /// Starts a walker where the reader is, if it could take a step. `None` if it had to be dropped.
    #[inline]
    fn start_walker(&mut self, state: &mut State<H>, visit: &mut Visit<'_>) -> Option<()> {
        // Most first touches are of new chunks, which have no rows.
        let slot = (visit.stream.previous).and_then(|at| state.store.chain.get(at));
        if slot.is_none_or(|slot| slot.row.first().is_none()) {
            return Some(());
        }
        let mut walker = Walker {
            family: WalkerId::NONE,
            ..self.walker_for(visit)?
        };
        if self.planner(state).can_move(&walker) {
            // A reader that is faster than the workers would otherwise leave a waiting walker at
            // each step, and all of those would fetch the same chunks.
            let overtaken = self.walkers.withdraw(visit.stream.walker);
            // If the reader has gone where that one was heading, the new one is trusted as much.
            if let Some(steps) = overtaken.filter(|_| visit.began_in_row == Some(true)) {
                walker.steps_followed = steps.saturating_add(1);
            }
            visit.stream.walker = self.walkers.start(&mut state.store.arena, &walker)?;
        } else {
            self.planner(state)
                .branch_off(&walker, walker.cursor.head(), None);
        }
        Some(())
    }

    /// A second or third successor that was too risky while it was far ahead may be worth fetching now
    /// that the reader is at the fork.
    fn reconsider_fork(&mut self, state: &mut State<H>, visit: &Visit<'_>) -> Option<()> {
        let at = visit.stream.previous?;
        state.store.chain.get(at)?.row.successors().nth(1)?;
        let walker = self.walker_for(visit)?;
        self.planner(state).branch_off(&walker, at, None);
        Some(())
    }
}

impl<H: Heap> Plans for Markov<H> {
    fn is_live(&self, stamp: Stamp) -> bool {
        self.walkers.get(stamp.walker).is_some()
    }
}

impl<H: Heap> Listener<H> for Markov<H> {
    #[inline]
    fn request_begins(&mut self, _: &mut State<H>, visit: &mut Visit<'_>) {
        self.family = WalkerId::NONE;
        let now = visit.request.now;
        if now.since(core::mem::replace(&mut self.active, now)) > QUIET_MS {
            self.looks.clear();
        }
    }

    #[inline(always)]
    fn touched(&mut self, state: &mut State<H>, visit: &mut Visit<'_>, touch: Touch) {
        if touch.novelty != Novelty::Known {
            return;
        }
        if touch.kind == Kind::Miss {
            self.check_looks(state, visit, touch.chunk);
        }
        if visit.leader.is_none() && self.reach(state, visit, touch.chunk, touch.kind) {
            visit.leader = Some(Origin::Markov);
        }
    }

    #[inline]
    fn run_ends(&mut self, _: &mut State<H>, _: &mut Visit<'_>, run: Run) {
        if run.kind != Kind::Prefetched {
            self.looks.age(run.pages);
        }
    }

    #[inline]
    fn request_ends(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        summary: Summary,
    ) -> Option<()> {
        match visit.leader {
            Some(Origin::Markov) => _ = self.reconsider_fork(state, visit),
            None if !visit.is_left_to_launch(summary) => self.start_walker(state, visit)?,
            // The list knows better than a walker that had set out before it took the lead.
            Some(Origin::Launch) => self.walkers.pause_for(visit.request.reader.task),
            _ => {}
        }
        Some(())
    }
}

impl<H: Heap> Predictor<H> for Markov<H> {
    fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.walkers.reserve(arena)?;
        self.looks.reserve(arena)
    }

    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        self.walkers.ready_accounts()
    }

    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose) -> Option<Fetch> {
        // Each turn gives a fetch or leaves a walker unready. The bound is for new branches.
        for _ in 0..self.walkers.len().saturating_mul(2) {
            let id = self.walkers.next_ready(whose)?;
            let mut walker = *self.walkers.get(id)?;
            let (fetch, more) = self.planner(state).walk(&mut walker);
            let lead = walker.lead().steps;
            walker.wake_at = lead.saturating_sub(lead / LEAD_PER_SLACK);
            walker.in_flight = walker.in_flight.saturating_add(fetch.is_some().into());
            *self.walkers.get_mut(id)? = walker;
            self.walkers.set_ready(id, more);
            if fetch.is_some() {
                return fetch;
            }
        }
        None
    }

    fn fetched(&mut self, state: &mut State<H>, fetch: &Fetch, outcome: Outcome) {
        self.looks.age(outcome.pages_read());
        let Source::Walker(id) = fetch.source else {
            return;
        };
        if !outcome.is_all_cached() {
            state.store.note_fetch(fetch, outcome, |_| {});
        }
        if let Some(walker) = self.walkers.get_mut(id) {
            walker.in_flight = walker.in_flight.saturating_sub(1);
        }
    }

    /// A walker outlasts its task, whose parent or next child may read on. In a launch the list
    /// sees to that.
    fn exited(&mut self, state: &mut State<H>, task: u32) {
        let stream = state.store.streams.of_task(task);
        if stream.is_some_and(|stream| stream.launch != LaunchId::NONE) {
            self.walkers.rest(|walker| walker.task == task);
        }
    }

    fn cancel(&mut self, whose: Whose) {
        self.looks.clear();
        self.walkers.rest(|walker| whose.includes(walker.owner.id));
    }
}
