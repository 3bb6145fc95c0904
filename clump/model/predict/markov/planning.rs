// SPDX-License-Identifier: GPL-2.0

//! How a walker moves: which step is next, whether it is admitted, and the fetch it makes.

use super::looks::{Looks, Sight};
use super::table::Walkers;
use super::walker::Walker;
use crate::model::admit::accuracy::Context;
use crate::model::admit::risk::{risk_in, Risk};
use crate::model::admit::Offer;
use crate::model::learn::State;
use crate::model::predict::strategy::{Cursor, Step};
use crate::model::store::heap::Heap;
use crate::model::store::stamp::{Distance, Stamp};
use crate::model::trace::Refusal;
use crate::model::tuning::{FORK_RISK, HORIZON, JUMPS_PER_JUMP, STEPS_PAST_FORK};
use crate::model::types::{Chunk, Fetch, Source, WalkerId};

/// A step that a walker could take.
struct Move {
    step: Step,
    /// Its cursor after that.
    cursor: Cursor,
    jump: bool,
    cost: Distance,
    offer: Offer,
}

/// The walkers, and what they walk on.
pub(crate) struct Planner<'a, H: Heap> {
    pub(crate) state: &'a mut State<H>,
    pub(crate) walkers: &'a mut Walkers<H>,
    pub(crate) looks: &'a mut Looks<H>,
}

impl<H: Heap> Planner<'_, H> {
    pub(crate) fn can_move(&self, walker: &Walker) -> bool {
        self.next_move(walker).is_some()
    }

    /// The next step of `walker`, if it is admitted.
    fn next_move(&self, walker: &Walker) -> Option<Move> {
        let store = &self.state.store;
        let from = walker.cursor.head();
        let chosen = (walker.first_step).map(|to| (Step { from, to }, Cursor::at(to)));
        let by_strategy =
            || (walker.cursor).advance(&store.chain, store.settings.strategy, HORIZON);
        let (step, cursor) = chosen.or_else(by_strategy)?;
        let next = self.weigh(walker, step, cursor)?;
        let Some(refusal) = self.refusal(walker, next.offer) else {
            return Some(next);
        };
        let extent = store.chain.get(step.to)?.extent();
        store.trace_refusal(extent, walker.owner, Source::Walker(walker.id), refusal);
        None
    }

    fn refusal(&self, walker: &Walker, offer: Offer) -> Option<Refusal> {
        if u32::from(walker.lead().steps) >= self.state.store.settings.depth {
            return Some(Refusal::Depth);
        }
        self.state.refusal(walker.owner, offer)
    }

    /// `None` if the step is not for this walker to take.
    fn weigh(&self, walker: &Walker, step: Step, cursor: Cursor) -> Option<Move> {
        let chain = &self.state.store.chain;
        let (from, to) = (chain.get(step.from)?, chain.get(step.to)?);
        let successor = (from.row.successors()).find(|successor| successor.chunk == step.to)?;
        let planner = self.walkers.get(to.stamp.walker);
        // A walker stops at its own stamps, where a cycle has closed, and a branch at its family's.
        // Another family's stamps do not count: those pages may have left the cache long ago.
        let is_covered = planner.is_some_and(|planner| {
            let is_kin =
                planner.id == walker.id || (walker.is_branch && planner.family == walker.family);
            is_kin && planner.has_ahead(to.stamp)
        });
        if is_covered || (walker.is_branch && to.is_awaited_by(walker.launch)) {
            return None;
        }
        let jump = from.end() != Some(to.place);
        let context = Context {
            jump,
            begins_request: walker.planned.steps == 0,
            streak: walker.streak,
        };
        let account = self.state.accounts.get(walker.owner.id)?;
        let mut risk = account.accuracy.step_risk(&from.row, successor, context)?;
        if successor.count == 1 && walker.needs_confirmed_steps {
            risk = Risk::MAX;
        } else if successor.count == 1 && jump {
            let vouched = u32::from(walker.steps_followed).saturating_add(1);
            let least = risk_in(2, vouched.saturating_mul(JUMPS_PER_JUMP));
            risk = risk.max(least as u16);
        }
        let (steps, lead) = (to.extent_len.into(), walker.lead());
        let past_fork = walker.steps_past_fork().unwrap_or(0);
        let offer = Offer {
            risk: (account.ledger.calibrated(lead.risk.saturating_add(risk)))
                .saturating_add(risk_in(past_fork.into(), STEPS_PAST_FORK.into())),
            pages_per_miss: walker.pages_per_miss.into(),
            lead: match walker.is_untimed {
                true => self.state.store.window(),
                false => {
                    u32::from(lead.steps).saturating_mul(self.state.store.settings.window_size)
                }
            },
            cached_per_read: 0,
        };
        Some(Move {
            step,
            cursor,
            jump,
            cost: Distance { steps, risk },
            offer,
        })
    }

    /// Walks on while the chunks make one fetch. Also returns whether it could walk further.
    pub(crate) fn walk(&mut self, walker: &mut Walker) -> (Option<Fetch>, bool) {
        let mut fetch: Option<Fetch> = None;
        while let Some(next) = self.next_move(walker) {
            let (store, chunk) = (&self.state.store, next.step.to);
            let Some(slot) = store.chain.get(chunk) else {
                break;
            };
            let skips_evicted = fetch.map_or_else(
                || self.state.refuses_evicted(walker.owner, next.offer),
                |fetch| fetch.skips_evicted,
            );
            let sight = Sight {
                chunk,
                task: walker.task,
            };
            let is_cached = slot.is_awaited_by(walker.launch)
                || (self.looks).covers(sight, slot.extent_len, skips_evicted, walker.owner);
            if !is_cached {
                let source = Source::Walker(walker.id);
                let longer = store.extend(fetch, (chunk, slot.extent()), walker.owner, source);
                let Some(longer) = longer else {
                    return (fetch, fetch.is_some());
                };
                fetch = Some(Fetch {
                    skips_evicted,
                    launch: walker.launch,
                    ..longer
                });
                self.looks.note(sight, slot.extent_len, skips_evicted);
            }
            if walker.first_step.take().is_none() {
                self.branch_off(walker, next.step.from, Some(chunk));
            }
            walker.cursor = next.cursor;
            walker.streak = walker.streak.saturating_add(next.jump.into());
            walker.planned = walker.planned.plus(next.cost);
            if next.jump && next.cost.risk >= FORK_RISK {
                walker.fork = Some(walker.planned.steps);
            }
            if let Some(slot) = self.state.store.chain.get_mut(chunk) {
                slot.stamp = Stamp {
                    walker: walker.id,
                    distance: walker.planned,
                };
            }
            if let Some(stored) = self.walkers.get_mut(walker.id) {
                stored.planned = walker.planned;
            }
        }
        (fetch, false)
    }

    /// Starts a walker towards each successor of `from` that is likely enough, but for `taken`.
    pub(crate) fn branch_off(&mut self, walker: &Walker, from: Chunk, taken: Option<Chunk>) {
        let row = self
            .state
            .store
            .chain
            .get(from)
            .map(|slot| slot.row)
            .unwrap_or_default();
        for other in row
            .successors()
            .filter(|other| Some(other.chunk) != taken && !walker.needs_confirmed_steps)
        {
            let branch = Walker {
                id: WalkerId::NONE,
                is_branch: true,
                was_followed: false,
                steps_followed: 0,
                in_flight: 0,
                cursor: Cursor::at(from),
                first_step: Some(other.chunk),
                ..*walker
            };
            // A branch is left out when many walkers are waiting, which does not count as dropped.
            if self.next_move(&branch).is_some() && !self.walkers.is_busy() {
                self.walkers.start(&mut self.state.store.arena, &branch);
            }
        }
    }
}
