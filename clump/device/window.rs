// SPDX-License-Identifier: GPL-2.0

//! How many pages of prefetch may be in flight, so that a demand read does not wait long behind them.
//!
//! It is a congestion window. It grows while prefetch arrives in time, and a late read cuts it to
//! what the disk would have delivered in time.

use crate::clock;
use crate::model::tuning::{COST_SAMPLES, PAGES_PER_REQUEST, QUEUEING_MS};
use crate::model::{DiskCosts, DiskMeter};

/// How long one read took.
#[derive(Clone, Copy)]
pub(crate) struct Delivery {
    pub(crate) microseconds: u32,
    /// The pages of prefetch that were in flight when it started.
    pub(crate) pages_ahead: u32,
    /// See [`Fetch::continues_sweep`](crate::model::Fetch::continues_sweep).
    pub(crate) continues_sweep: bool,
}

/// What some reads in flight count for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reads {
    pub(crate) requests: u16,
    pub(crate) pages: u32,
}

impl Reads {
    pub(crate) fn plus(self, more: Self) -> Self {
        Self {
            requests: self.requests.saturating_add(more.requests),
            pages: self.pages.saturating_add(more.pages),
        }
    }
}

pub(crate) struct Window {
    /// In parts of `COST_SAMPLES`, so that each page that arrives adds one.
    limit: u32,
    in_flight: u32,
    /// The requests that those pages are in.
    requests: u32,
    /// The moving average for reads with little ahead of them.
    lone_us: u32,
    meter: DiskMeter,
    /// When the present stretch began, in microseconds that wrap.
    stretch_began: u32,
    stretch_pages: u32,
}

impl Window {
    /// Less than a request, so that large fetches go one at a time. An elevator lets the later ones
    /// pass a demand read for as long as there are some in the queue.
    const LEAST: u32 = PAGES_PER_REQUEST / 4 * COST_SAMPLES;

    /// The shortest stretch over which bandwidth is measured: several turns of a token bucket.
    const STRETCH_US: u32 = 100_000;

    pub(crate) fn new() -> Self {
        Self {
            limit: PAGES_PER_REQUEST * COST_SAMPLES * COST_SAMPLES,
            in_flight: 0,
            requests: 0,
            lone_us: 0,
            meter: DiskMeter::default(),
            stretch_began: 0,
            stretch_pages: 0,
        }
    }

    pub(crate) fn pages(&self) -> u32 {
        self.limit / COST_SAMPLES
    }

    pub(crate) fn requests(&self) -> u32 {
        self.requests
    }

    pub(crate) fn has_room(&self) -> bool {
        self.in_flight < self.pages()
    }

    /// Returns the pages that are ahead of these.
    pub(crate) fn send(&mut self, Reads { requests, pages }: Reads) -> u32 {
        let ahead = self.in_flight;
        self.requests = self.requests.saturating_add(requests.into());
        self.in_flight = ahead.saturating_add(pages);
        ahead
    }

    /// It grows only as far as it is used, since more would be untried.
    pub(crate) fn arrive(&mut self, Reads { requests, pages }: Reads) {
        self.requests = self.requests.saturating_sub(requests.into());
        if self.in_flight.saturating_mul(2) >= self.pages() {
            self.limit = self.limit.saturating_add(pages);
        }
        self.in_flight = self.in_flight.saturating_sub(pages);
        self.stretch_pages = self.stretch_pages.saturating_add(pages);
    }

    pub(crate) fn disk_costs(&self) -> DiskCosts {
        self.meter.costs()
    }

    /// Where reads are late for their seeks, fewer pages only make for more seeks. So it keeps what
    /// the disk transfers in the time of four.
    fn least(&self) -> u32 {
        let costs = self.disk_costs();
        let pages = if costs.gap() > 0 { costs.reach() } else { 0 };
        pages.saturating_mul(4 * COST_SAMPLES).max(Self::LEAST)
    }

    /// Notes a read that arrived while the queue was full.
    pub(crate) fn note_full(&mut self, delivery: Delivery) {
        (self.meter).note(self.requests, self.in_flight, delivery.microseconds);
        let now = clock::microseconds();
        let elapsed = now.wrapping_sub(self.stretch_began);
        if elapsed >= Self::STRETCH_US {
            self.meter.note_stretch(self.stretch_pages, elapsed);
            (self.stretch_began, self.stretch_pages) = (now, 0);
        }
    }

    pub(crate) fn note(&mut self, delivery: Delivery) {
        let (took, ahead) = (delivery.microseconds, delivery.pages_ahead);
        if ahead == 0 && !delivery.continues_sweep {
            self.meter.note_lone(took);
            let old = if self.lone_us > 0 { self.lone_us } else { took };
            let kept = old.saturating_sub(old / COST_SAMPLES);
            self.lone_us = kept.saturating_add(took / COST_SAMPLES);
        }
        // Even a slow disk has time for one read ahead of another.
        let allowed = (self.lone_us).saturating_add(self.lone_us.max(QUEUEING_MS * 1000));
        if took > allowed && ahead > 0 {
            let in_time = u64::from(ahead.saturating_mul(COST_SAMPLES))
                .saturating_mul(allowed.into())
                .checked_div(took.into());
            self.limit = (in_time.unwrap_or(0) as u32).min(self.limit);
        }
        self.limit = self.limit.max(self.least());
    }
}
