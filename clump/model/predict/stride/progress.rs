// SPDX-License-Identifier: GPL-2.0

//! A stride that a reader is following, and how far it has been fetched.

use super::history::{Progression, FOUND_BY};
use super::pattern::Pattern;
use crate::model::admit::risk::{risk_in, Risk};
use crate::model::admit::Offer;
use crate::model::learn::{State, Visit};
use crate::model::names::Handle;
use crate::model::store::heap::Heap;
use crate::model::store::place::GROUP_CHUNKS;
use crate::model::trace::Refusal;
use crate::model::tuning::{
    EVIDENCE_PER_PAGE, FETCH_PAGES_MAX, LEAD_PER_SLACK, PAGES_PER_REQUEST, STRIDE_TRIAL,
};
use crate::model::types::{Fetch, Millis, Owner, Page, Source};
use core::ops::Range;

/// Requests that a reader may pass unseen, since they were cached.
const UNSEEN_REQUESTS: u32 = 2;

fn length(pages: &Range<u64>) -> u32 {
    u32::try_from(pages.end.saturating_sub(pages.start)).unwrap_or(u32::MAX)
}

/// The pages between two ranges. `None` if they overlap.
fn gap(one: &Range<u64>, other: &Range<u64>) -> Option<u64> {
    (one.start.checked_sub(other.end)).or_else(|| other.start.checked_sub(one.end))
}

/// The pages of a request that its reader is taken to need.
pub(super) struct Needed {
    pub(super) pages: Range<u64>,
    pub(super) is_fault: bool,
    /// They are all the prefetched pages around a fault, which may be those of several requests.
    pub(super) is_mapped: bool,
    /// They are those of a `read()` that Linux had foreseen.
    pub(super) was_read_ahead: bool,
}

/// Where a request lies in a stride. The better fit is the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    /// Beside the reader's latest request, of which it is a further part.
    Beside,
    /// Beside the next one, which was foreseen a page off.
    NearlyNext,
    Within,
    /// Past so many that were not seen.
    Further(u32),
    Next,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Stride {
    pub(super) owner: Owner,
    pub(super) file: Handle,
    file_pages: u64,
    /// The task that has read it last, when that was, and the count of its history then.
    pub(super) task: u32,
    pub(super) active: Millis,
    pub(super) count: u32,
    /// The reader's latest request, and the next to be fetched.
    pub(super) reached: Pattern,
    planned: Pattern,
    /// The requests between those two, and the pages of `planned` that have been fetched.
    lead: u32,
    fetched_pages: u32,
    /// The requests that have come true, less what the wasted ones have spent.
    pub(super) followed: u32,
    /// How many more must before any is fetched, each within `lag` requests of the one before.
    pub(super) on_trial: u8,
    lag: u32,
    /// Whether more of it may be admitted.
    pub(super) is_ready: bool,
}

impl Stride {
    pub(super) fn new(seen: Progression, visit: &Visit<'_>, false_alarms: u8) -> Self {
        // The further back it was found, the more chances it had to be found by accident.
        let by_lag = seen.lag.checked_ilog2().unwrap_or(0) as u8;
        let mut stride = Self {
            file: visit.request.file,
            on_trial: STRIDE_TRIAL
                .saturating_add(by_lag)
                .saturating_add(false_alarms),
            lag: seen.lag,
            ..Self::default()
        };
        stride.restart_at(Pattern::of(seen));
        stride
    }

    /// The reader is at `pattern`, which was not foreseen.
    pub(super) fn restart_at(&mut self, pattern: Pattern) {
        self.spend_evidence(self.lead);
        self.reached = pattern;
        (self.planned, self.lead, self.fetched_pages) = (pattern.next(), 0, 0);
    }

    fn spend_evidence(&mut self, wasted_requests: u32) {
        let spent = wasted_requests.saturating_mul(EVIDENCE_PER_PAGE);
        self.followed = self.followed.saturating_sub(spent);
    }

    /// Notes who has made its latest request.
    pub(super) fn renew(&mut self, visit: &Visit<'_>, count: u32) {
        let request = visit.request;
        (self.owner, self.task, self.active) = (visit.owner, request.reader.task, request.now);
        self.file_pages = request.file_pages.unwrap_or(u64::MAX);
        (self.count, self.is_ready) = (count, self.on_trial == 0);
    }

    #[inline]
    pub(super) fn fit(&self, needed: &Needed) -> Option<Fit> {
        let (pages, has_come_true) = (&needed.pages, self.on_trial == 0);
        let mut next = self.reached.next();
        let to_next = gap(pages, &next.pages());
        if to_next.is_none() {
            return Some(Fit::Next);
        }
        if has_come_true {
            for unseen in 1..=UNSEEN_REQUESTS {
                next = next.next();
                if gap(pages, &next.pages()).is_none() {
                    return Some(Fit::Further(unseen));
                }
            }
        }
        let own = self.reached.pages();
        match gap(pages, &own) {
            None => Some(Fit::Within),
            _ if to_next == Some(0) => Some(Fit::NearlyNext),
            // What a fault maps or reads around shows no use, so the next miss may be some way off.
            Some(gap) if needed.is_fault && has_come_true => {
                (gap < GROUP_CHUNKS).then_some(Fit::Beside)
            }
            Some(_) => (pages.start == own.end).then_some(Fit::Beside),
        }
    }

    /// Moves the reader on, after `strays` other requests.
    pub(super) fn follow(&mut self, fit: Fit, needed: &Needed, strays: u32) {
        let pages = &needed.pages;
        let unseen = match fit {
            Fit::Further(unseen) => unseen,
            Fit::Next => 0,
            Fit::NearlyNext => {
                self.spend_evidence(self.lead.min(1));
                0
            }
            Fit::Within => return,
            Fit::Beside => {
                self.reached.widen(pages, needed.is_fault);
                return self.restart_at(self.reached);
            }
        };
        // A stream comes by every place of a stride.
        let is_telling = strays < self.lag && !needed.was_read_ahead;
        self.on_trial = self.on_trial.saturating_sub(is_telling.into());
        (0..unseen).for_each(|_| self.advance(None));
        if needed.is_mapped {
            self.advance(None);
            for _ in 1..GROUP_CHUNKS {
                if gap(pages, &self.reached.next().pages()).is_some() {
                    break;
                }
                self.advance(None);
            }
        } else {
            self.advance(Some(pages));
        }
        // The fit has moved, so the plan goes on from where that now leads.
        self.planned = self.reached.skip(self.lead.saturating_add(1));
    }

    fn advance(&mut self, seen: Option<&Range<u64>>) {
        self.reached = self.reached.next();
        self.reached.fit(seen);
        self.followed = self.followed.saturating_add(1);
        match self.lead.checked_sub(1) {
            Some(lead) => self.lead = lead,
            None => self.fetched_pages = 0,
        }
    }

    /// See `Model::slack`.
    pub(super) fn slack(&self) -> u32 {
        let requests = self.lead.checked_div(LEAD_PER_SLACK.into()).unwrap_or(0);
        requests.saturating_mul(length(&self.reached.pages()))
    }

    /// The reader may stop anywhere, so the lead is a small part of what has come true.
    fn refusal<H: Heap>(&self, state: &State<H>) -> Option<Refusal> {
        let (settings, pages) = (&state.store.settings, length(&self.planned.pages()));
        let lead = (self.lead.saturating_mul(pages)).saturating_add(self.fetched_pages);
        if lead.wrapping_shr(settings.chunk_shift()) >= settings.depth {
            return Some(Refusal::Depth);
        }
        let at_stake = self
            .lead
            .saturating_add(1)
            .saturating_mul(EVIDENCE_PER_PAGE);
        // At first it may be as many requests ahead as it was found by.
        let evidence =
            (self.followed).saturating_add(const { FOUND_BY as u32 * EVIDENCE_PER_PAGE });
        let risk = risk_in(at_stake, evidence);
        // A good balance does not make the end of a stride less likely, but a bad one counts.
        let by_balance = (state.accounts.get(self.owner.id)).map(|account| {
            account
                .ledger
                .calibrated(risk.min(Risk::MAX.into()) as Risk)
        });
        let offer = Offer {
            risk: risk.max(by_balance.unwrap_or(0)),
            pages_per_miss: pages.min(PAGES_PER_REQUEST),
            lead,
            cached_per_read: 0,
        };
        state.refusal(self.owner, offer)
    }

    /// Takes as many admitted requests as adjoin each other, forwards or backwards.
    pub(super) fn next_fetch<H: Heap>(&mut self, state: &State<H>) -> Option<Fetch> {
        let mut taken: Option<Range<u64>> = None;
        while self.is_ready {
            let request = self.planned.pages();
            let (first, end) = (
                request.start.saturating_add(self.fetched_pages.into()),
                request.end.min(self.file_pages),
            );
            let part = first..end.min(first.saturating_add(FETCH_PAGES_MAX));
            if part.is_empty() || !self.planned.is_confirmed() {
                self.is_ready = false;
                break;
            }
            if let Some(refusal) = self.refusal(state) {
                state
                    .store
                    .trace_refused(refusal, || Some(self.fetch_of(&part)));
                self.is_ready = false;
                break;
            }
            let merged = taken.as_ref().map_or(part.clone(), |taken| {
                taken.start.min(part.start)..taken.end.max(part.end)
            });
            let is_apart = |taken: &Range<u64>| gap(taken, &part) > Some(0);
            if taken.as_ref().is_some_and(is_apart) || u64::from(length(&merged)) > FETCH_PAGES_MAX
            {
                break;
            }
            taken = Some(merged);
            self.fetched_pages = length(&(request.start..part.end));
            if part.end == end {
                (self.planned, self.fetched_pages) = (self.planned.next(), 0);
                self.lead = self.lead.saturating_add(1);
            }
        }
        taken.map(|pages| self.fetch_of(&pages))
    }

    fn fetch_of(&self, pages: &Range<u64>) -> Fetch {
        let first = Page(pages.start);
        Fetch::new(self.file, first, length(pages), self.owner, Source::Stride)
    }
}
