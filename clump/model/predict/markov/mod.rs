// SPDX-License-Identifier: GPL-2.0

//! The Markov predictor: walkers run along the chain ahead of their readers.
//!
//! A walker stamps the chunks that it plans. A reader that uses a stamped chunk tells the walker
//! where it is, and so lets it go on. A reader that nothing is fetching ahead of gets a new walker.

mod nearby;
mod planning;
mod sequential;
mod table;
mod walker;

use super::predictor::Predictor;
use super::strategy::Cursor;
use crate::model::learn::{Listener, Novelty, State, Summary, Touch, Visit};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::stamp::{Plans, Stamp};
use crate::model::store::Store;
use crate::model::types::{
    AccountId, Chunk, Fetch, Kind, Origin, Outcome, Owner, Source, WalkerId, Whose, LEAD_PER_SLACK,
};
use nearby::Neighbours;
use planning::Planner;
use sequential::Guessing;
use table::Walkers;
use walker::Walker;

/// A reader that has advised random access is taken to repeat itself once this many of its jumps in
/// a row were foreseen.
const STREAK_OF_A_REPEAT: u8 = 4;

/// What is fetching ahead of a reader.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Leader {
    Walker,
    Launch,
}

pub(crate) struct Markov<H: Heap> {
    walkers: Walkers<H>,
    /// For the request that is being learned: what had fetched its latest chunk.
    leader: Option<Leader>,
    /// For the same: the family of the walker that foresaw it.
    family: WalkerId,
}

impl<H: Heap> Default for Markov<H> {
    fn default() -> Self {
        Self {
            walkers: Walkers::new(),
            leader: None,
            family: WalkerId::NONE,
        }
    }
}

/// Where memory is short, random faults cover so much of a file that they keep meeting rows and old
/// stamps. Only a fault that a row foresaw is then taken for a repeat.
fn may_be_chance(visit: &Visit<'_>) -> bool {
    visit.request.fault && visit.owner.is_short() && visit.began_in_row != Some(true)
}

/// Whether a launch has fetched the chunk. The launch is then ahead of the reader, and no walker is
/// needed, unless memory is short: a launch then leaves out what was evicted.
fn launch_leads<H: Heap>(store: &Store<H>, visit: &Visit<'_>, touch: Touch) -> bool {
    let is_fetched = |slot| store.bursts.has_fetched(slot);
    touch.kind == Kind::Prefetched
        && !visit.owner.is_short()
        && store.settings.learns_bursts()
        && store.chain.get(touch.chunk).is_some_and(is_fetched)
}

impl<H: Heap> Markov<H> {
    fn planner<'a>(&'a mut self, state: &'a mut State<H>) -> Planner<'a, H> {
        Planner {
            state,
            walkers: &mut self.walkers,
        }
    }

    /// A walker that stands where the reader is.
    fn walker_for(&self, visit: &Visit<'_>, kind: Kind) -> Option<Walker> {
        let stream = &visit.stream;
        Some(Walker {
            family: self.family,
            owner: visit.owner,
            cursor: Cursor::at(stream.previous?),
            streak: stream.streak,
            needs_confirmed_steps: visit.request.random && stream.streak < STREAK_OF_A_REPEAT,
            retries_stale: visit.was_stale,
            began_at_miss: kind == Kind::Miss,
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
        walker.owner = visit.owner;
        visit.slack =
            Some(u32::from(walker.slack()).wrapping_shl(state.store.settings.chunk_shift()));
        walker.began_at_miss &= kind != Kind::Prefetched;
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

    /// Starts a walker where the reader is, if it could take a step. `None` if it had to be dropped.
    #[inline]
    fn start_walker(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        kind: Kind,
        guessing: Option<Guessing>,
    ) -> Option<()> {
        // Most first touches are of new chunks, from which only a guess could lead on.
        let slot = visit
            .stream
            .previous
            .and_then(|at| state.store.chain.get(at));
        let guess_risk = |guessing: Guessing| {
            state
                .accounts
                .accuracy(visit.owner.id)?
                .guess_risk(guessing.class)
        };
        if slot.is_none_or(|slot| slot.row.first().is_none())
            && guessing.and_then(guess_risk).is_none()
        {
            return Some(());
        }
        let mut walker = Walker {
            family: WalkerId::NONE,
            guessing,
            ..self.walker_for(visit, kind)?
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
    fn reconsider_fork(
        &mut self,
        state: &mut State<H>,
        visit: &Visit<'_>,
        kind: Kind,
    ) -> Option<()> {
        let at = visit.stream.previous?;
        state.store.chain.get(at)?.row.successors().nth(1)?;
        let walker = self.walker_for(visit, kind)?;
        self.planner(state).branch_off(&walker, at, None);
        Some(())
    }

    /// Starts a walker for the neighbours of a request, if they are likely to pay.
    #[inline]
    fn look_around(&mut self, state: &mut State<H>, owner: Owner, summary: Summary) -> Option<()> {
        let reach = Some(state.accounts.accuracy(owner.id)?.reach()).filter(|reach| *reach > 0)?;
        let neighbours = Neighbours::around(summary.first, summary.last.plus(1)?, reach.into())?;
        // Like branches, they are left out when many walkers are waiting for the disk.
        if self.walkers.is_busy()
            || !state.accounts.has_quota(owner)
            || !neighbours.any_is_wanted(&state.store.chain)
        {
            return None;
        }
        let walker = Walker {
            owner,
            neighbours: Some(neighbours),
            ..Walker::default()
        };
        self.walkers
            .start(&mut state.store.arena, &walker)
            .map(drop)
    }
}

impl<H: Heap> Plans for Markov<H> {
    fn is_live(&self, stamp: Stamp) -> bool {
        self.walkers.get(stamp.walker).is_some()
    }

    fn is_ahead(&self, stamp: Stamp) -> bool {
        let planner = self.walkers.get(stamp.walker);
        planner.is_some_and(|walker| walker.has_ahead(stamp))
    }
}

impl<H: Heap> Listener<H> for Markov<H> {
    #[inline]
    fn request_begins(&mut self, _: &mut State<H>, _: &mut Visit<'_>) {
        // A request that stays within its reader's last extent needs no new walker.
        (self.leader, self.family) = (Some(Leader::Walker), WalkerId::NONE);
    }

    #[inline]
    fn leaves(&mut self, visit: &Visit<'_>) {
        if let Some(left) = visit.stream.previous.filter(|_| visit.owner.is_short()) {
            // Once overtaken, a walker would fetch again what was used and has been evicted.
            self.walkers.end_those_at(left);
        }
    }

    #[inline(always)]
    fn touched(&mut self, state: &mut State<H>, visit: &mut Visit<'_>, touch: Touch) {
        self.leader = match touch.novelty {
            Novelty::Revisited => return,
            Novelty::New => None,
            Novelty::Known if launch_leads(&state.store, visit, touch) => Some(Leader::Launch),
            Novelty::Known if may_be_chance(visit) => None,
            Novelty::Known => self
                .reach(state, visit, touch.chunk, touch.kind)
                .then_some(Leader::Walker),
        };
    }

    #[inline]
    fn request_ends(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        summary: Summary,
    ) -> Option<()> {
        let is_left_to_launch = || {
            let own = state.store.bursts.get(visit.stream.launch);
            self.leader == Some(Leader::Launch)
                || (!visit.owner.is_short() && own.is_some_and(|burst| burst.launch.is_paying()))
        };
        if (!summary.missed && is_left_to_launch()) || may_be_chance(visit) {
            return Some(());
        }
        let guessing = Guessing::after(state, visit, summary);
        if self.leader.is_some() {
            self.reconsider_fork(state, visit, summary.kind);
        } else {
            self.start_walker(state, visit, summary.kind, guessing)?;
        }
        if guessing.is_some() && (summary.missed || self.leader.is_none()) {
            self.look_around(state, visit.owner, summary);
        }
        Some(())
    }
}

impl<H: Heap> Predictor<H> for Markov<H> {
    fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.walkers.reserve(arena)
    }

    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        self.walkers.ready_accounts()
    }

    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose, _: &impl Plans) -> Option<Fetch> {
        // Each turn gives a fetch or leaves a walker unready. The bound is for new branches.
        for _ in 0..self.walkers.len().saturating_mul(2) {
            let id = self.walkers.next_ready(whose)?;
            let mut walker = *self.walkers.get(id)?;
            let (fetch, more) = match &mut walker.neighbours {
                Some(rest) => rest.next_fetch(
                    &state.store,
                    walker.owner,
                    Source::Walker(id, Origin::Nearby),
                ),
                None => self.planner(state).walk(&mut walker),
            };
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
        let Source::Walker(id, _) = fetch.source else {
            return;
        };
        state.store.note_unused(fetch, outcome);
        if let Some(walker) = self.walkers.get_mut(id) {
            walker.in_flight = walker.in_flight.saturating_sub(1);
        }
        if let Some(accuracy) = state.accounts.accuracy(fetch.account_id) {
            accuracy.pay(outcome.visible_pages(fetch));
        }
    }

    fn cancel(&mut self, whose: Whose) {
        self.walkers.rest(whose);
    }
}
