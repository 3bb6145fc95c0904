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

    /// Whether it seeks, and so serves its queue in an order of its own.
    pub fn has_arm(self) -> bool {
        i64::from(self.seek_ns) > DiskMeter::LONG_SEEK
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
    /// The least time that a page has lately taken over a stretch of reads, in nanoseconds.
    best_page: i64,
    stretches: u8,
    /// About the median time of a read that is alone.
    lone: i64,
    /// Such reads that took as long as a seek, less twice the others.
    long_reads: u32,
}

fn quotient(dividend: i64, divisor: i64) -> i64 {
    dividend.checked_div(divisor).unwrap_or(0)
}

fn to_ns(microseconds: u32) -> i64 {
    i64::from(microseconds).saturating_mul(1000)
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
    /// Half a turn at 7,200 rpm. Disks without an arm seldom take that long for a lone read.
    const LONG_SEEK: i64 = 4_170_000;

    /// Notes that a read took `microseconds` with no other prefetch ahead of it.
    pub fn note_lone(&mut self, microseconds: u32) {
        let sample = to_ns(microseconds);
        let step = quotient(self.lone, COST_SAMPLES.into());
        self.long_reads = match sample > Self::LONG_SEEK {
            true => self.long_reads.saturating_add(1).min(2 * COST_SAMPLES),
            false => self.long_reads.saturating_sub(2),
        };
        self.lone = match self.lone {
            0 => sample,
            lone => sample.clamp(lone.saturating_sub(step), lone.saturating_add(step)),
        };
    }

    /// Notes that `pages` have arrived within `microseconds`, a stretch that outlasts any burst.
    pub fn note_stretch(&mut self, pages: u32, microseconds: u32) {
        self.stretches = self.stretches.saturating_add(1);
        let aged =
            (self.best_page()).saturating_add(quotient(self.best_page(), self.stretches.into()));
        let page = to_ns(microseconds).checked_div(pages.into());
        self.best_page = page.map_or(aged, |page| page.min(aged));
    }

    /// Only sorting shows the bandwidth of a disk that seeks. So it is presumed to be high, and that
    /// fades within a few stretches.
    fn best_page(&self) -> i64 {
        self.best_page.max(PAGE_NS_MIN.into())
    }

    /// Notes that a read took `microseconds` in a full queue. By Little's law the disk serves in
    /// that time what is in flight: `requests` of `pages` in all.
    pub fn note(&mut self, requests: u32, pages: u32, microseconds: u32) {
        let latency = to_ns(microseconds);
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
        // A queue makes no request slower, unless its bytes are being rationed.
        let is_possible = request > 0 && self.time / 2 < self.request_bound();
        self.are_requests_dear = is_possible && (self.are_requests_dear || self.is_shown(request));
    }

    fn spread(&self) -> i64 {
        self.length_variance.saturating_add(Self::PRESUMPTION)
    }

    /// The time of a page, by the fit alone.
    fn slope(&self) -> i64 {
        let presumed = quotient(self.time, self.length.max(Self::LONG));
        let rise = (self.covariance).saturating_add(presumed.saturating_mul(Self::PRESUMPTION));
        quotient(rise.saturating_mul(Self::PAGE), self.spread()).max(0)
    }

    /// A lone read has a seek, unless the disk can do as much for a full queue at once.
    fn seek(&self) -> i64 {
        self.latency.saturating_sub(self.lone).min(self.lone)
    }

    /// The most that a request's own time can be: that of a lone read, if there has been one.
    fn request_bound(&self) -> i64 {
        if self.lone > 0 {
            self.lone
        } else {
            i64::MAX
        }
    }

    fn has_arm(&self) -> bool {
        self.long_reads >= COST_SAMPLES
    }

    /// The most that a page can take, where the fit says more. Small files lie side by side and large
    /// ones apart, so long seeks can pass for the time of pages.
    fn page_bound(&self) -> Option<i64> {
        Some(self.best_page()).filter(|best| self.has_arm() && *best < self.slope())
    }

    /// The time of a request, and of each of its pages.
    fn line(&self) -> (i64, i64) {
        let page = self.page_bound().unwrap_or(self.slope());
        let of_pages = page.saturating_mul(self.length) / Self::PAGE;
        (self.time.saturating_sub(of_pages), page)
    }

    fn is_shown(&self, request: i64) -> bool {
        let leverage = match self.page_bound() {
            None => quotient(self.length.saturating_pow(2), self.spread()).saturating_add(1),
            Some(_) => 1,
        };
        // A moving average stands for twice as many samples as it follows at a time.
        let samples = i64::from(self.samples).saturating_mul(2);
        let doubt = quotient(self.time_variance, samples).saturating_mul(leverage);
        u32::from(self.samples) >= COST_SAMPLES
            && request.saturating_pow(2) > doubt.saturating_mul(Self::SIGNIFICANCE)
    }

    /// The costs so far.
    pub fn costs(&self) -> DiskCosts {
        let (request, page) = self.line();
        let seek = self.seek();
        // Neighbours in a sweep make the mean low, but to skip a gap still takes a part of a seek.
        let request = request.max(if self.has_arm() { seek / 4 } else { 0 });
        let request = if self.are_requests_dear { request } else { 0 };
        DiskCosts {
            // Any more is the time of other readers' pages.
            request_ns: nanoseconds(request.min(self.request_bound())),
            page_ns: nanoseconds(page),
            seek_ns: nanoseconds(seek),
            request_pages: None,
        }
    }
}
