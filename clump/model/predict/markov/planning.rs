// SPDX-License-Identifier: GPL-2.0

//! How a walker moves: which step is next, whether its limits allow that, and the fetch it makes.

use super::sequential::Guessing;
use super::table::Walkers;
use super::walker::Walker;
use crate::model::admit::accuracy::{Context, Risk, BIT};
use crate::model::learn::State;
use crate::model::predict::strategy::{Cursor, Step, HORIZON};
use crate::model::store::heap::Heap;
use crate::model::store::slot::{Place, Slot};
use crate::model::store::stamp::{Distance, Stamp};
use crate::model::trace::Refusal;
use crate::model::types::{Chunk, Fetch, Origin, Source, WalkerId};

/// How many jumps that were each seen only once a new walker may be ahead. Every step that its
/// reader follows allows as many more, so a repeat soon has the full depth and noise costs little.
const UNCONFIRMED_JUMPS: Risk = 6;
/// A jump this risky is a fork. All that is fetched beyond it is lost if the reader turns the other
/// way, so a walker goes only `STEPS_PAST_FORK` further until the reader has chosen.
const FORK_RISK: Risk = 3 * BIT / 4;
const STEPS_PAST_FORK: u16 = 32;

/// Where a walker can go next.
enum Target {
    Known(Step, Cursor),
    Guessed(Place, Guessing),
}

impl Target {
    fn source(&self, walker: &Walker) -> Source {
        let origin = match self {
            Self::Known(..) => Origin::Markov,
            Self::Guessed(..) => Origin::Sequential,
        };
        Source::Walker(walker.id, origin)
    }
}

struct Move {
    target: Target,
    jump: bool,
    cost: Distance,
}

/// The walkers, and what they walk on.
pub(crate) struct Planner<'a, H: Heap> {
    pub(crate) state: &'a mut State<H>,
    pub(crate) walkers: &'a mut Walkers<H>,
}

impl<H: Heap> Planner<'_, H> {
    pub(crate) fn can_move(&mut self, walker: &Walker) -> bool {
        self.next_move(walker).is_some()
    }

    /// The next step of `walker`, if its limits allow one.
    fn next_move(&mut self, walker: &Walker) -> Option<Move> {
        let chosen = walker.first_step.map(|to| {
            (
                Step {
                    from: walker.cursor.head(),
                    to,
                },
                Cursor::at(to),
            )
        });
        let next = match chosen.or_else(|| {
            walker.cursor.advance(
                &self.state.store.chain,
                self.state.store.settings.strategy,
                HORIZON,
            )
        }) {
            Some((step, cursor)) => self.known_move(walker, step, cursor)?,
            None => self.guessed_move(walker)?,
        };
        let Some(refusal) = self.refusal(walker, next.cost) else {
            return Some(next);
        };
        self.trace_refusal(walker, &next.target, refusal);
        None
    }

    /// The limit that keeps `walker` from a step of this `cost`, if any does.
    fn refusal(&mut self, walker: &Walker, cost: Distance) -> Option<Refusal> {
        let State { store, accounts } = &mut *self.state;
        let (owner, steps) = (walker.owner, u32::from(walker.lead().steps));
        let headroom = owner.headroom.checked_div(store.settings.window_size);
        let tolerance = accounts
            .accuracy(owner.id)
            .map_or(0, |accuracy| accuracy.tolerance());
        Refusal::first_of([
            (steps >= store.settings.depth, Refusal::Depth),
            (steps >= headroom.unwrap_or(0), Refusal::Headroom),
            (!accounts.has_quota(owner), Refusal::Quota),
            (
                walker.steps_past_fork() >= Some(STEPS_PAST_FORK),
                Refusal::Fork,
            ),
            (walker.lead().plus(cost).risk > tolerance, Refusal::Risk),
        ])
    }

    fn trace_refusal(&self, walker: &Walker, target: &Target, refusal: Refusal) {
        let store = &self.state.store;
        let slot = store.tracer.and_then(|_| match *target {
            Target::Known(step, _) => store.chain.get(step.to).copied(),
            Target::Guessed(place, _) => Some(Slot {
                place,
                ..Slot::default()
            }),
        });
        if let Some(slot) = slot {
            store.trace_refusal(&slot, walker.owner, target.source(walker), refusal);
        }
    }

    fn known_move(&mut self, walker: &Walker, step: Step, cursor: Cursor) -> Option<Move> {
        let (from, to) = (
            self.state.store.chain.get(step.from)?,
            self.state.store.chain.get(step.to)?,
        );
        let (row, jump, stamp, extent_len) = (
            from.row,
            from.end() != Some(to.place),
            to.stamp,
            to.extent_len,
        );
        let successor = row
            .successors()
            .find(|successor| successor.chunk == step.to)?;
        let planner = self
            .walkers
            .get(stamp.walker)
            .filter(|planner| planner.has_ahead(stamp));
        // A walker stops at its own stamps, where a cycle has closed, and a branch at its family's.
        // Another family's stamps do not count: those pages may have left the cache long ago.
        let covered = planner.is_some_and(|planner| {
            planner.id == walker.id || (walker.is_branch && planner.family == walker.family)
        });
        if covered || (walker.is_branch && self.state.store.bursts.has_fetched(to)) {
            return None;
        }
        let target = Target::Known(step, cursor);
        let context = Context {
            jump,
            begins_request: walker.planned.steps == 0,
            streak: walker.streak,
        };
        let accuracy = self.state.accounts.accuracy(walker.owner.id)?;
        let is_unconfirmed = walker.needs_confirmed_steps && successor.count < 2;
        let risk = accuracy.step_risk(&row, successor, context);
        let Some(mut risk) = risk.filter(|_| !is_unconfirmed) else {
            self.trace_refusal(walker, &target, Refusal::Risk);
            return None;
        };
        if jump && successor.count == 1 {
            let jumps = UNCONFIRMED_JUMPS.saturating_mul(walker.steps_followed.saturating_add(1));
            // An extent costs more than a page when it is wrong.
            let tolerance = accuracy.tolerance();
            let least = tolerance
                .checked_div(jumps)?
                .saturating_mul(u16::from(extent_len).div_ceil(4));
            risk = risk.max(least.min((tolerance / 3).saturating_mul(2)));
        }
        let cost = Distance {
            steps: extent_len.into(),
            risk,
        };
        Some(Move { target, jump, cost })
    }

    fn guessed_move(&mut self, walker: &Walker) -> Option<Move> {
        let guessing = walker.guessing?;
        let place = self.state.store.chain.get(walker.cursor.head())?.end()?;
        let accuracy = self.state.accounts.accuracy(walker.owner.id)?;
        let (guessing, risk) = guessing.step(place, walker.lead().steps, accuracy)?;
        Some(Move {
            target: Target::Guessed(place, guessing),
            jump: false,
            cost: Distance { steps: 1, risk },
        })
    }

    /// Walks on while the chunks make one fetch. Also returns whether it could walk further.
    pub(crate) fn walk(&mut self, walker: &mut Walker) -> (Option<Fetch>, bool) {
        let mut fetch = None;
        while let Some(next) = self.next_move(walker) {
            let Some((chunk, slot)) = self.target_slot(walker, &next.target) else {
                self.state.store.count_dropped();
                break;
            };
            walker.retries_stale &= slot.is_stale();
            let wanted = !slot.is_stale() || walker.retries_stale;
            if wanted && !(walker.trusts_launch() && self.state.store.bursts.has_fetched(&slot)) {
                let Some(mut longer) = self.state.store.extend(
                    fetch,
                    (chunk, &slot),
                    walker.owner,
                    next.target.source(walker),
                ) else {
                    return (fetch, fetch.is_some());
                };
                if fetch.is_none() {
                    longer.skips_evicted =
                        walker.owner.is_short() && walker.is_likely_wasted(next.cost);
                }
                fetch = Some(longer);
            }
            match next.target {
                Target::Known(step, cursor) => {
                    if walker.first_step.take().is_none() {
                        self.branch_off(walker, step.from, Some(step.to));
                    }
                    walker.cursor = cursor;
                }
                Target::Guessed(_, guessing) => {
                    walker.guessing = Some(guessing);
                    walker.cursor = Cursor::at(chunk);
                }
            }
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

    fn target_slot(&mut self, walker: &Walker, target: &Target) -> Option<(Chunk, Slot)> {
        let chunk = match *target {
            Target::Known(step, _) => step.to,
            Target::Guessed(place, _) => {
                // Making room for the chunk may evict the file's last other one.
                self.state.store.chain.files.hold(place.file());
                let store = &mut self.state.store;
                let chunk = store.chain.touch(&mut store.arena, place, walker.owner.id);
                self.state.store.chain.files.release(place.file());
                chunk?.0
            }
        };
        Some((chunk, *self.state.store.chain.get(chunk)?))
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
