// SPDX-License-Identifier: GPL-2.0

//! What a request and a page take of a disk's time, and so how far it pays to read across a gap.

use crate::model::tuning::{FETCH_PAGES_MAX, PAGES_PER_REQUEST, PAGE_NS_MIN, SCORE_OUTCOMES};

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
    /// Moving averages. Lengths are in sixteenths of a page, and times in nanoseconds.
    length: i64,
    time: i64,
    latency: i64,
    variance: i64,
    covariance: i64,
}

impl DiskMeter {
    const PAGE: i64 = 16;

    /// Notes that a read took `microseconds` in a full queue. By Little's law the disk serves in
    /// that time what is in flight: `requests` of `pages` in all.
    pub fn note(&mut self, requests: u32, pages: u32, microseconds: u32) {
        let each = |total: u32, unit: i64| {
            let total = i64::from(total).saturating_mul(unit);
            total.checked_div(requests.into()).unwrap_or(0)
        };
        let (length, time) = (each(pages, Self::PAGE), each(microseconds, 1000));
        self.samples = self.samples.saturating_add(1).min(SCORE_OUTCOMES);
        let follow = |average: &mut i64, sample: i64| {
            let step = sample.saturating_sub(*average);
            *average = average.saturating_add(step.checked_div(self.samples.into()).unwrap_or(0));
        };
        let longer = length.saturating_sub(self.length);
        follow(&mut self.length, length);
        follow(&mut self.time, time);
        follow(
            &mut self.latency,
            i64::from(microseconds).saturating_mul(1000),
        );
        let product = |sample: i64, mean: i64| longer.saturating_mul(sample.saturating_sub(mean));
        follow(&mut self.variance, product(length, self.length));
        follow(&mut self.covariance, product(time, self.time));
    }

    /// The costs so far, on a disk where a read that is alone takes `lone_ns`.
    pub fn costs(&self, lone_ns: u32) -> DiskCosts {
        // While all requests are alike, a full one is presumed to spend its time on its pages, and
        // a short one on being a request. That counts as much as lengths that differ by a page.
        let full = Self::PAGE.saturating_mul(PAGES_PER_REQUEST.into());
        let presumed = self
            .time
            .saturating_mul(Self::PAGE.pow(2))
            .checked_div(full);
        let rise = self.covariance.saturating_add(presumed.unwrap_or(0));
        let spread = self.variance.saturating_add(Self::PAGE.pow(2));
        let slope = rise.saturating_mul(Self::PAGE).checked_div(spread);
        let page_ns = slope.unwrap_or(0).clamp(0, u32::MAX.into());
        let of_pages = page_ns.saturating_mul(self.length) / Self::PAGE;
        let queueing = self.latency.saturating_sub(lone_ns.into());
        DiskCosts {
            request_ns: self.time.saturating_sub(of_pages).clamp(0, u32::MAX.into()) as u32,
            page_ns: page_ns as u32,
            // A lone read has a seek, unless the disk can do as much for a full queue at once.
            seek_ns: queueing.min(lone_ns.into()).max(0) as u32,
            request_pages: None,
        }
    }
}
