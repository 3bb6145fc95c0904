//! A disk that takes time.
//!
//! It serves `queue_depth` requests at once, and the others wait their turn. Each takes the latency,
//! and then the time to transfer its pages, which only one request does at a time. So requests
//! complete in the order in which they were made.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use clump_model::tuning::{IN_FLIGHT_MAX, PAGES_PER_REQUEST};
use rustc_hash::FxHashMap;

use super::cache::PageId;
use crate::trace::{Request, PAGE_BYTES};

#[derive(Clone, Copy)]
pub struct DiskSpec {
    pub latency: Duration,
    pub queue_depth: u32,
    pub bytes_per_second: Option<u64>,
}

/// A request for neighbouring pages.
struct Read {
    file: u32,
    pages: Range<u64>,
    arrival: Duration,
    /// What it counts for towards prefetch's limit.
    prefetch_requests: u64,
}

pub struct Disk {
    spec: DiskSpec,
    max_request_pages: u64,
    /// Oldest first.
    in_flight: VecDeque<Read>,
    prefetch_requests: u64,
    /// For each page of `in_flight`.
    arrivals: FxHashMap<PageId, Duration>,
}

impl Disk {
    pub fn new(spec: DiskSpec, max_request_pages: u64) -> Self {
        Self {
            spec,
            max_request_pages,
            in_flight: VecDeque::new(),
            prefetch_requests: 0,
            arrivals: FxHashMap::default(),
        }
    }

    /// Starts the reads of a miss or of Linux's readahead.
    pub fn demand(&mut self, pages: impl Iterator<Item = PageId>, now: Duration) {
        self.start(pages, false, now);
    }

    /// Starts the reads of one of the model's fetches.
    pub fn prefetch(&mut self, pages: impl Iterator<Item = PageId>, now: Duration) {
        self.start(pages, true, now);
    }

    /// The module leaves a quarter of the queue to demand reads.
    pub fn has_room_for_prefetch(&self) -> bool {
        let limit = (self.spec.queue_depth * 3 / 4).clamp(1, IN_FLIGHT_MAX);
        self.prefetch_requests < limit.into()
    }

    /// When the last page of `request` arrives; zero if none of them is in flight.
    pub fn arrival(&self, request: &Request) -> Duration {
        let file = request.file;
        (request.first..request.end())
            .filter_map(|index| self.arrivals.get(&PageId { file, index }).copied())
            .max()
            .unwrap_or_default()
    }

    /// Completes the oldest read if it arrives by `end`, and tells when it does.
    pub fn complete_next(&mut self, end: Duration) -> Option<Duration> {
        self.in_flight.front().filter(|read| read.arrival <= end)?;
        let Read {
            file,
            pages,
            arrival,
            prefetch_requests,
        } = self.in_flight.pop_front()?;
        self.prefetch_requests -= prefetch_requests;
        for id in pages.map(|index| PageId { file, index }) {
            // A page that was evicted on its way may be in a later read too.
            if self.arrivals.get(&id) == Some(&arrival) {
                self.arrivals.remove(&id);
            }
        }
        Some(arrival)
    }

    /// Makes one request of each run of neighbouring pages.
    fn start(&mut self, pages: impl Iterator<Item = PageId>, is_prefetch: bool, now: Duration) {
        let mut pages = pages.peekable();
        while let Some(PageId { file, index: first }) = pages.next() {
            let mut end = first + 1;
            while end - first < self.max_request_pages
                && pages.next_if_eq(&PageId { file, index: end }).is_some()
            {
                end += 1;
            }
            let arrival = self.next_arrival(end - first, now);
            let prefetch_requests =
                u64::from(is_prefetch) * (end - first).div_ceil(PAGES_PER_REQUEST.into());
            self.prefetch_requests += prefetch_requests;
            self.arrivals
                .extend((first..end).map(|index| (PageId { file, index }, arrival)));
            self.in_flight.push_back(Read {
                file,
                pages: first..end,
                arrival,
                prefetch_requests,
            });
        }
    }

    /// When a request for `pages` that is made `now` would complete.
    fn next_arrival(&self, pages: u64, now: Duration) -> Duration {
        let nth_newest = |n| {
            self.in_flight
                .iter()
                .nth_back(n)
                .map_or(now, |read| read.arrival)
        };
        let slot_is_free = nth_newest(self.spec.queue_depth as usize - 1);
        let transfer = self.spec.bytes_per_second.map_or(Duration::ZERO, |rate| {
            Duration::from_secs_f64((pages * PAGE_BYTES) as f64 / rate as f64)
        });
        (slot_is_free + self.spec.latency).max(nth_newest(0)) + transfer
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    fn disk(queue_depth: u32, bytes_per_second: Option<u64>) -> Disk {
        Disk::new(
            DiskSpec {
                latency: MS,
                queue_depth,
                bytes_per_second,
            },
            256,
        )
    }

    fn pages(indices: impl IntoIterator<Item = u64>) -> impl Iterator<Item = PageId> {
        indices.into_iter().map(|index| PageId { file: 0, index })
    }

    /// The milliseconds at which the reads in flight complete.
    fn completions(mut disk: Disk) -> Vec<u128> {
        let times = std::iter::from_fn(|| disk.complete_next(Duration::MAX));
        times.map(|time| time.as_millis()).collect()
    }

    #[test]
    fn requests_beyond_the_queue_wait_their_turn() {
        let mut disk = disk(2, None);
        disk.demand(pages([0, 10, 20, 30, 40]), Duration::ZERO);
        assert_eq!(disk.arrival(&Request::new(0, 0, 21)), 2 * MS);
        assert_eq!(completions(disk), [1, 1, 2, 2, 3]);
    }

    #[test]
    fn neighbouring_pages_share_a_request_up_to_its_limit() {
        let mut disk = disk(1, None);
        disk.demand(pages(0..257), Duration::ZERO);
        assert_eq!(completions(disk), [1, 2]);
    }

    #[test]
    fn requests_share_the_bandwidth() {
        let mut disk = disk(32, Some(1000 * PAGE_BYTES));
        disk.demand(pages((0..4).chain(10..12)), Duration::ZERO);
        assert_eq!(completions(disk), [1 + 4, 1 + 4 + 2]);
    }

    #[test]
    fn prefetch_gets_three_quarters_of_the_queue() {
        for (depth, pages_each, expected) in [
            (1, 1, 1),
            (4, 1, 3),
            (32, 1, 24),
            (32, 64, 12),
            (256, 1, 48),
        ] {
            let (mut disk, mut fetches) = (disk(depth, None), 0);
            while disk.has_room_for_prefetch() {
                disk.prefetch(
                    pages(fetches * 100..fetches * 100 + pages_each),
                    Duration::ZERO,
                );
                fetches += 1;
            }
            assert_eq!(fetches, expected, "depth {depth}");
            assert_eq!(disk.complete_next(MS / 2), None);
            assert_eq!(disk.complete_next(MS), Some(MS));
            assert!(disk.has_room_for_prefetch());
        }
    }
}
