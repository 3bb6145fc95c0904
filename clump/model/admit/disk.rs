// SPDX-License-Identifier: GPL-2.0

//! What a request and a page take of a disk's time, and so how far it pays to read across a gap.

use crate::model::tuning::{
    COST_SAMPLES, FETCH_PAGES_MAX, PAGES_PER_REQUEST, PAGE_NS_MIN, SCORE_OUTCOMES,
};

/// The time that reading takes of a disk whose queue is full, in nanoseconds. The default is that
/// of a disk which is never the bottleneck.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DiskCosts {
    /// Of a request, apart from its pages.
    pub request_ns: u32,
    /// Of each page.
    pub page_ns: u32,
    /// Of reaching a place far from the last.
    pub seek_ns: u32,
    /// The most pages that one request can have; `None` if the disk does not say.
    pub request_pages: Option<u32>,
}

impl DiskCosts {
    fn pages_in(self, ns: u32) -> u32 {
        ns.checked_div(self.page_ns.max(PAGE_NS_MIN)).unwrap_or(0)
    }

    /// In pages.
    pub(crate) fn longest_request(self) -> u64 {
        u64::from(self.request_pages.unwrap_or(PAGES_PER_REQUEST)).clamp(1, FETCH_PAGES_MAX)
    }

    /// The longest gap that is cheaper to read than to leave out, in pages.
    #[inline]
    pub fn gap(self) -> u32 {
        self.pages_in(self.request_ns)
    }

    /// The distance within which a read is cheaper now than after a seek, in pages.
    pub fn reach(self) -> u32 {
        self.pages_in(self.seek_ns)
    }
}

/// Fits [`DiskCosts`] by least squares: a request's time as a line over its length.
#[derive(Clone, Copy, Default)]
pub struct DiskMeter {
    samples: u8,
    are_requests_dear: bool,
    /// Moving averages. Lengths are in sixteenths of a page, and times in nanoseconds.
    length: i64,
    time: i64,
    latency: i64,
    length_variance: i64,
    time_variance: i64,
    covariance: i64,
}

fn quotient(dividend: i64, divisor: i64) -> i64 {
    dividend.checked_div(divisor).unwrap_or(0)
}

fn nanoseconds(ns: i64) -> u32 {
    ns.clamp(0, u32::MAX.into()) as u32
}

impl DiskMeter {
    const PAGE: i64 = 16;
    /// While all requests are alike, those of this length are presumed to spend all their time on
    /// their pages, and shorter ones in proportion.
    const LONG: i64 = 8 * Self::PAGE;
    /// That presumption counts as much as lengths that differ by a page.
    const PRESUMPTION: i64 = Self::PAGE * Self::PAGE;
    /// The square of the standard errors by which a request's own time must be above nothing. A disk
    /// under a token bucket answers at once or late, whatever the length, which fits any line.
    const SIGNIFICANCE: i64 = 9;

    /// Notes that a read took `microseconds` in a full queue. By Little's law the disk serves in
    /// that time what is in flight: `requests` of `pages` in all.
    pub fn note(&mut self, requests: u32, pages: u32, microseconds: u32) {
        let latency = i64::from(microseconds).saturating_mul(1000);
        let length = quotient(i64::from(pages).saturating_mul(Self::PAGE), requests.into());
        let time = quotient(latency, requests.into());
        self.samples = self.samples.saturating_add(1).min(SCORE_OUTCOMES);
        // Returns the sample's distances from the average, before and after.
        let follow = |average: &mut i64, sample: i64| {
            let before = sample.saturating_sub(*average);
            *average = average.saturating_add(quotient(before, self.samples.into()));
            (before, sample.saturating_sub(*average))
        };
        let (length, time) = (
            follow(&mut self.length, length),
            follow(&mut self.time, time),
        );
        follow(&mut self.latency, latency);
        follow(&mut self.length_variance, length.0.saturating_mul(length.1));
        follow(&mut self.time_variance, time.0.saturating_mul(time.1));
        follow(&mut self.covariance, length.0.saturating_mul(time.1));

        // Sorting makes requests cheaper, and must not end for that.
        let (request, _) = self.line();
        self.are_requests_dear = request > 0 && (self.are_requests_dear || self.is_shown(request));
    }

    fn spread(&self) -> i64 {
        self.length_variance.saturating_add(Self::PRESUMPTION)
    }

    /// The time of a request, and of each of its pages.
    fn line(&self) -> (i64, i64) {
        let presumed = quotient(self.time, self.length.max(Self::LONG));
        let rise = (self.covariance).saturating_add(presumed.saturating_mul(Self::PRESUMPTION));
        let page = quotient(rise.saturating_mul(Self::PAGE), self.spread()).max(0);
        let of_pages = page.saturating_mul(self.length) / Self::PAGE;
        (self.time.saturating_sub(of_pages), page)
    }

    fn is_shown(&self, request: i64) -> bool {
        let leverage = quotient(self.length.saturating_pow(2), self.spread()).saturating_add(1);
        // A moving average stands for twice as many samples as it follows at a time.
        let samples = i64::from(self.samples).saturating_mul(2);
        let doubt = quotient(self.time_variance, samples).saturating_mul(leverage);
        u32::from(self.samples) >= COST_SAMPLES
            && request.saturating_pow(2) > doubt.saturating_mul(Self::SIGNIFICANCE)
    }

    /// The costs so far, on a disk where a read that is alone takes `lone_ns`.
    pub fn costs(&self, lone_ns: u32) -> DiskCosts {
        let (request, page) = self.line();
        DiskCosts {
            request_ns: nanoseconds(if self.are_requests_dear { request } else { 0 }),
            page_ns: nanoseconds(page),
            // A lone read has a seek, unless the disk can do as much for a full queue at once.
            seek_ns: nanoseconds(self.latency.saturating_sub(lone_ns.into())).min(lone_ns),
            request_pages: None,
        }
    }
}
