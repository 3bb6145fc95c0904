// SPDX-License-Identifier: GPL-2.0

//! The recall predictor: finds where in its log the latest requests were made before, and
//! fetches what followed them there.
//!
//! A row knows one chunk of the past. So it fails where several jobs share a chunk, where they take
//! turns, and where a part of what they read is cached. The context here is the last 31 requests, in
//! any order, and it holds though many of them differ.

mod log;

use super::predictor::Predictor;
use crate::model::admit::accuracy::recall_class;
use crate::model::admit::risk::risk_in;
use crate::model::admit::Offer;
use crate::model::learn::{Listener, Novelty, State, Summary, Touch, Visit};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::place::{Extent, Place, EXTENT_MAX};
use crate::model::store::stamp::Plans;
use crate::model::tuning::{BALANCE_PAGES, JUMPS_PER_JUMP, LEAD_PER_SLACK, OPEN_ENDS};
use crate::model::types::{AccountId, Chunk, Fetch, Origin, Outcome, Owner, Source, Whose};
use log::{Log, Serial};

/// Earlier requests for a chunk whose context is compared. It bounds the time for one request.
const MATCHES_MAX: usize = 6;

/// An earlier request for the reader's chunk.
#[derive(Clone, Copy)]
struct Match {
    at: Serial,
    /// How many of the latest requests were also made about there.
    context: u32,
}

/// The chunk that followed a match. It is scored `OPEN_ENDS` requests later, fetched or not.
#[derive(Clone, Copy)]
struct Guess {
    chunk: Chunk,
    class: u8,
    account: AccountId,
}

/// Requests of the log that have been admitted.
#[derive(Clone, Copy)]
struct Plan {
    owner: Owner,
    next: Serial,
    end: Serial,
    skips_evicted: bool,
}

impl Plan {
    /// What is left to fetch of it, if anything.
    fn rest<H: Heap>(self, log: &mut Log<H>) -> Option<Self> {
        let next = log.first_unfetched(self.next, self.end.wrapping_sub(self.next))?;
        Some(Self { next, ..self })
    }
}

pub(crate) struct Recall<H: Heap> {
    log: Log<H>,
    /// For the request that is being learned: its first known chunk.
    start: Option<(Chunk, Place)>,
    guesses: [Option<Guess>; OPEN_ENDS],
    /// Each request's plan replaces the last, and has what that has left if it still holds.
    plan: Option<Plan>,
    /// The request that last had one.
    planned_at: Option<Serial>,
    /// The store's count at the latest request.
    burst_overflows: u64,
}

impl<H: Heap> Default for Recall<H> {
    fn default() -> Self {
        Self {
            log: Log::new(),
            start: None,
            guesses: Default::default(),
            plan: None,
            planned_at: None,
            burst_overflows: 0,
        }
    }
}

/// Whether a request goes into the log. Launches need no help, nor do rows that keep coming
/// true, and a fault meets known chunks by chance.
#[inline]
fn is_wanted(visit: &Visit<'_>, summary: Summary) -> bool {
    let request = visit.request;
    let is_in_walk = !summary.missed
        && visit.leader.is_some()
        && u32::from(visit.stream.streak) >= JUMPS_PER_JUMP;
    let is_plain = !request.fault && !request.random && !request.file.is_metadata();
    is_plain && !is_in_walk && !visit.is_left_to_launch(summary)
}

/// Whether the reader's chunk has had one successor only, and more than once.
#[inline]
fn has_sure_row<H: Heap>(state: &State<H>, visit: &Visit<'_>) -> bool {
    let slot = (visit.stream.previous).and_then(|at| state.store.chain.get(at));
    slot.is_some_and(|slot| {
        let [first, second, _] = slot.row.0;
        first.count > 1 && second.count == 0
    })
}

/// Of the last `count` requests that `now` repeats, the latest with the most context.
fn best_match<H: Heap>(log: &mut Log<H>, now: Serial, count: usize) -> Option<Match> {
    let mut best = Match {
        at: now,
        context: 0,
    };
    let mut at = now;
    for _ in 0..count {
        let Some(earlier) = log.before(at) else {
            break;
        };
        at = earlier;
        let context = log.note_match(at, now)?;
        if context > best.context {
            best = Match { at, context };
        }
    }
    (best.context > 0).then_some(best)
}

/// How many requests after `found` are admitted, with the offer for the last of them. The chance
/// halves over as many further ones as its context has.
fn admitted<H: Heap>(
    state: &State<H>,
    owner: Owner,
    found: Match,
    chunks: u8,
) -> Option<(u32, Offer)> {
    let account = state.accounts.get(owner.id)?;
    let risk = account.accuracy.recall_risk(recall_class(found.context))?;
    let (risk, settings) = (account.ledger.calibrated(risk), &state.store.settings);
    let offer = |ahead: u32| Offer {
        risk: risk.saturating_add(risk_in(ahead.saturating_sub(1), found.context)),
        pages_per_miss: chunks.into(),
        lead: ahead.saturating_mul(settings.window_pages(chunks)),
        cached_per_read: 0,
    };
    let is_admitted =
        |ahead| ahead <= settings.depth && state.refusal(owner, offer(ahead)).is_none();
    is_admitted(1).then_some(())?;
    // A search by halves. A chance below a quarter is never admitted.
    let steps = (0..=found.context.ilog2().saturating_add(1))
        .rev()
        .map(|bit| 1u32 << bit);
    let ahead = steps.fold(1u32, |ahead, step| {
        Some(ahead.saturating_add(step))
            .filter(|further| is_admitted(*further))
            .unwrap_or(ahead)
    });
    Some((ahead, offer(ahead)))
}

impl<H: Heap> Recall<H> {
    /// Scores the guess that the request `now` makes due.
    fn score(&mut self, state: &mut State<H>, now: Serial) -> Option<()> {
        let guess = self.guesses.get_mut(now as usize % OPEN_ENDS)?.take()?;
        let latest = self.log.latest(guess.chunk);
        let came_true = latest.is_some_and(|at| (now.wrapping_sub(at) as usize) < OPEN_ENDS);
        (state.accounts.accuracy(guess.account)?).score_recall(guess.class, came_true);
        Some(())
    }

    fn predict(&mut self, state: &mut State<H>, visit: &mut Visit<'_>, now: Serial) -> Option<()> {
        let (log, owner) = (&mut self.log, visit.owner);
        // Random reads pay for one comparison, which is enough to see that they have ended.
        let is_paying = (self.planned_at).is_some_and(|at| now.wrapping_sub(at) < BALANCE_PAGES);
        let found = best_match(log, now, if is_paying { MATCHES_MAX } else { 1 })?;
        let (next, chunks) = (found.at.wrapping_add(1), log.get(now)?.chunks());
        *self.guesses.get_mut(now as usize % OPEN_ENDS)? = Some(Guess {
            chunk: log.get(next)?.chunk,
            class: recall_class(found.context),
            account: owner.id,
        });
        let (ahead, offer) = admitted(state, owner, found, chunks)?;
        let plan = Plan {
            owner,
            next,
            end: next.wrapping_add(ahead),
            skips_evicted: state.refuses_evicted(owner, offer),
        };
        (self.plan, self.planned_at) = (plan.rest(&mut self.log), Some(now));
        visit.slack = visit.slack.or(ahead.checked_div(LEAD_PER_SLACK.into()));
        Some(())
    }
}

impl<H: Heap> Plans for Recall<H> {}

impl<H: Heap> Listener<H> for Recall<H> {
    #[inline]
    fn request_begins(&mut self, _: &mut State<H>, _: &mut Visit<'_>) {
        self.start = None;
    }

    #[inline(always)]
    fn touched(&mut self, _: &mut State<H>, _: &mut Visit<'_>, touch: Touch) {
        if touch.novelty == Novelty::Known && self.start.is_none() && !touch.extent.is_aligned {
            self.start = Some((touch.chunk, touch.extent.first));
        }
    }

    #[inline]
    fn request_ends(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        summary: Summary,
    ) -> Option<()> {
        let Some((chunk, first)) = self.start.filter(|_| is_wanted(visit, summary)) else {
            return Some(());
        };
        let chunks = summary.last.0.saturating_sub(first.0).saturating_add(1);
        let (store, chunks) = (&mut state.store, chunks.min(EXTENT_MAX.into()) as u8);
        // A list foresees a page for four bytes, so the log gives way when one is cut for room.
        if self.burst_overflows != store.burst_overflows {
            self.log.free(&mut store.arena);
            *self = Self {
                burst_overflows: store.burst_overflows,
                ..Self::default()
            };
        }
        store.make_room();
        let now = self.log.push(&mut store.arena, chunk, chunks)?;
        self.score(state, now);
        let is_ahead = !has_sure_row(state, visit) && self.predict(state, visit, now).is_some();
        if is_ahead && !summary.missed {
            visit.leader = Some(Origin::Recall);
        }
        Some(())
    }
}

impl<H: Heap> Predictor<H> for Recall<H> {
    fn cap_changed(&mut self, arena: &mut Arena<H>) {
        self.log.free_if_too_large(arena);
    }

    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        self.plan.iter().map(|plan| plan.owner.id)
    }

    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose) -> Option<Fetch> {
        let mut plan = self.plan.take_if(|plan| whose.includes(plan.owner.id))?;
        let store = &mut state.store;
        loop {
            let read = self.log.get(plan.next)?;
            self.log.note_fetch(plan.next);
            self.plan = plan.rest(&mut self.log);
            if let Some(slot) = store.chain.get(read.chunk) {
                let extent = Extent {
                    len: read.chunks(),
                    ..slot.extent()
                };
                return Some(Fetch {
                    skips_evicted: plan.skips_evicted,
                    ..store.extend(None, (read.chunk, extent), plan.owner, Source::Recall)?
                });
            }
            plan = self.plan.take()?;
        }
    }

    fn fetched(&mut self, state: &mut State<H>, fetch: &Fetch, outcome: Outcome) {
        if matches!(fetch.source, Source::Recall) && !outcome.is_all_cached() {
            state.store.note_fetch(fetch, outcome, |_| {});
        }
    }

    fn cancel(&mut self, whose: Whose) {
        self.plan.take_if(|plan| whose.includes(plan.owner.id));
    }
}
