// SPDX-License-Identifier: GPL-2.0

//! How walkers start, are kept going by their readers, and turn the chain into fetches.

use super::accuracy::{Context, Risk, BIT};
use super::engine::Model;
use super::events::{Fetch, Kind, Owner, Shares, Source};
use super::guesses::next_class;
use super::heap::Heap;
use super::learning::Visit;
use super::row::Chunk;
use super::slot::{Place, Slot};
use super::strategy::{Cursor, Step, HORIZON};
use super::walkers::{Distance, Guessing, Stamp, Walker, WalkerId};

/// How many jumps that were each seen only once a new walker may be ahead. Every step that its
/// reader follows allows as many more, so a repeat soon has the full depth and noise costs little.
const UNCONFIRMED_JUMPS: Risk = 6;
/// The foreseen jumps in a row after which a reader that calls itself random is held to repeat.
const STREAK_OF_A_REPEAT: u8 = 4;
/// A jump this risky is a fork. All that is fetched beyond it is lost if the reader turns the other
/// way, so a walker goes only `STEPS_PAST_FORK` further until the reader has chosen.
const FORK_RISK: Risk = 3 * BIT / 4;
const STEPS_PAST_FORK: u16 = 32;
/// How many chunks may be guessed before one of them has been used.
const FIRST_GUESSES: u16 = 32;
/// The most chunks in one guess.
const STRIDE_MAX: u64 = 32;

/// Where a walker can go next.
enum Target {
    Known(Step, Cursor),
    Guessed(Place, Guessing),
}

struct Move {
    target: Target,
    jump: bool,
    cost: Distance,
}

/// A walker that stands where the stream is.
fn walker_for(visit: &Visit<'_>, kind: Kind) -> Option<Walker> {
    let stream = &visit.stream;
    Some(Walker {
        family: visit.family,
        owner: visit.owner,
        cursor: Cursor::at(stream.previous?),
        streak: stream.streak,
        wary: visit.request.random && stream.streak < STREAK_OF_A_REPEAT,
        revives: visit.was_stale,
        doubts_launch: kind == Kind::Miss,
        ..Walker::default()
    })
}

impl<H: Heap> Model<H> {
    /// The `paper` policy's prediction after a miss on `chunk`. `None` if it had to be dropped.
    pub(super) fn predict_once(&mut self, owner: Owner, chunk: Chunk) -> Option<()> {
        let Some(next) = self.chain.get(chunk)?.row.first() else {
            return Some(());
        };
        let walker = Walker {
            owner,
            cursor: Cursor::at(next),
            once: true,
            ..Walker::default()
        };
        self.walkers.start(&walker).map(drop)
    }

    /// Tells the walker that planned `chunk` that its reader is there. Returns whether there is one.
    pub(super) fn reach(&mut self, visit: &mut Visit<'_>, chunk: Chunk, kind: Kind) -> bool {
        let stamp = self
            .chain
            .get_mut(chunk)
            .map(|slot| core::mem::take(&mut slot.stamp))
            .unwrap_or_default();
        let ready = self.walkers.is_ready(stamp.walker);
        let Some(walker) = self.walkers.get_mut(stamp.walker) else {
            return false;
        };
        if kind == Kind::Miss && walker.in_flight == 0 && !ready {
            // What it planned has left the cache since, and so may have the rest.
            self.walkers.end(stamp.walker);
            return false;
        }
        if !walker.has_ahead(stamp) {
            // Readers may overtake each other, but a miss behind it is a new visit.
            return kind != Kind::Miss;
        }
        walker.follow_to(stamp.distance);
        visit.family = walker.family;
        walker.owner = visit.owner;
        walker.doubts_launch &= kind != Kind::Prefetched;
        if !ready && walker.lead().steps <= walker.wake_at {
            let walker = *walker;
            let can_move = self.next_move(&walker).is_some();
            self.walkers.set_ready(walker.id, can_move);
            // A walker that is stuck at its reader's feet makes way for one that knows more.
            return can_move || walker.lead().steps > 0;
        }
        true
    }

    /// Measures guessing on this request, and says how a walker may guess on from it.
    pub(super) fn licence_to_guess(
        &mut self,
        visit: &Visit<'_>,
        first: Place,
        last: Place,
        kind: Kind,
    ) -> Option<Guessing> {
        let request = visit.request;
        if request.random || request.fault || request.file.is_metadata() || kind == Kind::ReadAhead
        {
            return None;
        }
        let end = last.plus(1)?;
        let account = self.accounts.get_mut(visit.owner.share.0.into())?;
        let class = account
            .guesses
            .note(&mut account.accuracy, first, end, visit.known);
        let chunks = request
            .file_pages
            .map(|pages| pages.div_ceil(self.settings.chunk_size.max(1).into()));
        let limit = chunks
            .and_then(|chunks| Place::new(visit.file, chunks))
            .unwrap_or(Place::last(visit.file));
        let stride = end.0.saturating_sub(first.0).clamp(1, STRIDE_MAX) as u16;
        Some(Guessing {
            limit,
            stride,
            left: 0,
            made: 0,
            class,
        })
    }

    /// Whether a walker might find a step where the stream is. On new ground, which is the common
    /// case, only a guess could be made.
    #[inline]
    pub(super) fn may_walk(&mut self, visit: &Visit<'_>, guessing: Option<Guessing>) -> bool {
        let slot = visit.stream.previous.and_then(|at| self.chain.get(at));
        slot.is_some_and(|slot| slot.row.first().is_some())
            || guessing
                .and_then(|guessing| self.accuracy(visit.owner.share)?.guess_risk(guessing.class))
                .is_some()
    }

    /// Starts a walker where the stream is, if it could take a step. `None` if it had to be dropped.
    pub(super) fn start_walker(
        &mut self,
        visit: &mut Visit<'_>,
        kind: Kind,
        guessing: Option<Guessing>,
    ) -> Option<()> {
        let walker = Walker {
            family: WalkerId::NONE,
            guessing,
            ..walker_for(visit, kind)?
        };
        if self.next_move(&walker).is_some() {
            // A reader that outruns the host would leave one at each step, all to walk the same way.
            self.walkers.withdraw(visit.stream.walker);
            visit.stream.walker = self.walkers.start(&walker)?;
            return Some(());
        }
        self.branch_off(&walker, walker.cursor.head(), None);
        Some(())
    }

    /// A way that was too risky when it was far ahead may be worth taking now that the reader is there.
    pub(super) fn reconsider_fork(&mut self, visit: &Visit<'_>, kind: Kind) -> Option<()> {
        let at = visit.stream.previous?;
        self.chain.get(at)?.row.successors().nth(1)?;
        self.branch_off(&walker_for(visit, kind)?, at, None);
        Some(())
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
            walker
                .cursor
                .advance(&self.chain, self.settings.strategy, HORIZON)
        }) {
            Some((step, cursor)) => self.known_move(walker, step, cursor)?,
            None => self.guessed_move(walker)?,
        };
        self.affords(walker, next.cost).then_some(next)
    }

    fn affords(&mut self, walker: &Walker, cost: Distance) -> bool {
        let lead = walker.lead().plus(cost);
        let room = walker
            .owner
            .room
            .checked_div(self.settings.window_size)
            .unwrap_or(0);
        let tolerance = self
            .accuracy(walker.owner.share)
            .map_or(0, |accuracy| accuracy.tolerance());
        let steps = u32::from(walker.lead().steps);
        steps < self.settings.depth.min(room)
            && self.has_budget(walker.owner)
            && walker.steps_past_fork() < Some(STEPS_PAST_FORK)
            && lead.risk <= tolerance
    }

    fn known_move(&mut self, walker: &Walker, step: Step, cursor: Cursor) -> Option<Move> {
        let (from, to) = (self.chain.get(step.from)?, self.chain.get(step.to)?);
        let (row, jump, stamp, span) = (from.row, from.end() != Some(to.place), to.stamp, to.span);
        let successor = row
            .successors()
            .find(|successor| successor.chunk == step.to)?;
        let planner = self
            .walkers
            .get(stamp.walker)
            .filter(|planner| planner.has_ahead(stamp));
        // A cycle has closed, or a side branch has met ground that is covered. What another
        // family has planned may have left the cache long ago.
        let covered = planner.is_some_and(|planner| {
            planner.id == walker.id || (walker.branch && planner.family == walker.family)
        });
        if covered
            || (walker.branch && self.bursts.has_fetched(to))
            || (walker.wary && successor.count < 2)
        {
            return None;
        }
        let accuracy = self.accuracy(walker.owner.share)?;
        let mut risk = accuracy.step_risk(
            &row,
            successor,
            Context {
                jump,
                begins_request: walker.planned.steps == 0,
                streak: walker.streak,
            },
        )?;
        if jump && successor.count == 1 {
            let jumps = UNCONFIRMED_JUMPS.saturating_mul(walker.proven.saturating_add(1));
            // A block costs more than a page when it is wrong.
            let tolerance = accuracy.tolerance();
            let least = tolerance
                .checked_div(jumps)?
                .saturating_mul(u16::from(span).div_ceil(4));
            risk = risk.max(least.min((tolerance / 3).saturating_mul(2)));
        }
        let cost = Distance {
            steps: span.into(),
            risk,
        };
        Some(Move {
            target: Target::Known(step, cursor),
            jump,
            cost,
        })
    }

    fn guessed_move(&mut self, walker: &Walker) -> Option<Move> {
        let mut guessing = walker.guessing?;
        let place = self.chain.get(walker.cursor.head())?.end()?;
        if place.file() != guessing.limit.file() || place.0 >= guessing.limit.0 {
            return None;
        }
        // Where the rows end, a reader has stopped before. It must first be seen to go on.
        let unreached = guessing.made.min(walker.lead().steps);
        if unreached
            >= guessing
                .made
                .saturating_sub(unreached)
                .saturating_add(FIRST_GUESSES)
        {
            return None;
        }
        guessing.made = guessing.made.saturating_add(1);
        let mut risk = 0;
        if guessing.left == 0 {
            risk = self
                .accuracy(walker.owner.share)?
                .guess_risk(guessing.class)?;
            guessing.class = next_class(guessing.class);
            guessing.left = guessing.stride;
        }
        guessing.left = guessing.left.saturating_sub(1);
        Some(Move {
            target: Target::Guessed(place, guessing),
            jump: false,
            cost: Distance { steps: 1, risk },
        })
    }

    pub(super) fn next_walker_fetch(&mut self, shares: Shares) -> Option<Fetch> {
        // Each turn rests a walker or gives a fetch; new branches make the bound.
        for _ in 0..2 * u64::BITS {
            let id = self.walkers.next_ready(shares)?;
            let mut walker = *self.walkers.get(id)?;
            let (fetch, more) = if walker.once {
                let chunk = walker.cursor.head();
                let slot = self.chain.get(chunk);
                (
                    slot.and_then(|slot| {
                        self.extend(None, (chunk, slot), walker.owner, Source::Paper)
                    }),
                    false,
                )
            } else if walker.neighbours.is_some() {
                self.next_neighbours(&mut walker)
            } else {
                self.walk(&mut walker)
            };
            // Waking it for every step would cost a context switch each.
            let lead = walker.lead().steps;
            walker.wake_at = lead.saturating_sub(lead / 4);
            walker.in_flight = walker.in_flight.saturating_add(fetch.is_some().into());
            *self.walkers.get_mut(id)? = walker;
            self.walkers.set_ready(id, more);
            if fetch.is_some() {
                return fetch;
            }
        }
        None
    }

    /// Walks on while the chunks make one fetch. Also returns whether it could walk further.
    fn walk(&mut self, walker: &mut Walker) -> (Option<Fetch>, bool) {
        let mut fetch = None;
        while let Some(next) = self.next_move(walker) {
            let Some((chunk, slot)) = self.target_slot(walker, &next.target) else {
                self.count_dropped();
                break;
            };
            walker.revives &= slot.is_stale();
            let wanted = !slot.is_stale() || walker.revives;
            if wanted && !(walker.trusts_launch() && self.bursts.has_fetched(&slot)) {
                let Some(mut longer) = self.extend(
                    fetch,
                    (chunk, &slot),
                    walker.owner,
                    Source::Walker(walker.id),
                ) else {
                    return (fetch, fetch.is_some());
                };
                if fetch.is_none() {
                    longer.skips_evicted = walker.owner.is_short() && walker.gambles(next.cost);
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
            if let Some(slot) = self.chain.get_mut(chunk) {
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
                self.chain.files.hold(place.file());
                let chunk = self.chain.touch(&mut self.arena, place, walker.owner.share);
                self.chain.files.release(place.file());
                chunk?.0
            }
        };
        Some((chunk, *self.chain.get(chunk)?))
    }

    /// Starts a walker towards each successor of `from` that is likely enough, but for `taken`.
    fn branch_off(&mut self, walker: &Walker, from: Chunk, taken: Option<Chunk>) {
        let row = self
            .chain
            .get(from)
            .map(|slot| slot.row)
            .unwrap_or_default();
        for other in row
            .successors()
            .filter(|other| Some(other.chunk) != taken && !walker.wary)
        {
            let branch = Walker {
                id: WalkerId::NONE,
                branch: true,
                followed: false,
                proven: 0,
                in_flight: 0,
                cursor: Cursor::at(from),
                first_step: Some(other.chunk),
                ..*walker
            };
            // Branches give way when walkers are short, and that is no loss worth counting.
            if self.next_move(&branch).is_some() && !self.walkers.is_busy() {
                self.walkers.start(&branch);
            }
        }
    }
}
