// SPDX-License-Identifier: GPL-2.0

//! Which pages a `read()` has touched, and how they came to be there.

use super::request::Access;
use super::task_state::{Miss, Tasks};
use super::watcher::{clip, length, Watcher};
use crate::device::routes::{Interest, Key, Route};
use crate::model::tuning::{FETCH_PAGES_MAX, SEQUENCE_PER_GAP};
use crate::model::Kind;
use crate::sys::mapping::Mapping;
use crate::sys::observer::ReadObserver;
use crate::sys::task;
use core::ops::Range;

/// The most pages of a request that one probe looks at. Later batches bring the rest.
const PAGES_PER_PROBE: u64 = 512;

/// Widens a read that continues a long sequence by the pages that come next. A stream of small reads
/// then makes one event for many. It passes over as many, since cached ones make no event.
fn widen_sequence(tasks: &Tasks, task: u32, mapping: Mapping<'_>, pages: Range<u64>) -> Range<u64> {
    const PER_GAP: u64 = SEQUENCE_PER_GAP as u64;
    let widened =
        |run: &Range<u64>| (run.end).saturating_add((length(run) / PER_GAP).min(FETCH_PAGES_MAX));
    let before = tasks.sequence(task, mapping.id());
    let continued = before.filter(|run| (run.start..=widened(run)).contains(&pages.start));
    let start = continued.map_or(pages.start, |run| run.start);
    let end = widened(&(start..pages.start)).saturating_add(length(&pages));
    tasks.set_sequence(task, mapping.id(), start..end);
    pages.start..end
}

impl Watcher {
    #[inline(never)]
    fn any_read(&self, mapping: Mapping<'_>, pages: Range<u64>) {
        let Some(mut route) = self.route(mapping) else {
            return;
        };
        let read_end = pages.end;
        let pages = if read_end == pages.start.wrapping_add(1) {
            self.devices.accesses.add(route.device.into(), 1);
            pages
        } else {
            self.batch_of_long_read(&mut route, mapping, &pages)
        };
        if route.interest == Interest::Everything {
            self.read_of_interest(route, mapping, pages, read_end);
        } else if let Some(pages) = self.devices.first_uses.within(mapping.id(), pages) {
            self.read_of_interest(route, mapping, pages, read_end);
        }
    }

    /// Counts a `read()` of more than a page once, and returns the pages to look at in this batch.
    #[inline(never)]
    fn batch_of_long_read(
        &self,
        route: &mut Route,
        mapping: Mapping<'_>,
        pages: &Range<u64>,
    ) -> Range<u64> {
        let end = mapping.pages();
        let mut first = pages.start;
        match self.tasks.batch_before(task::id(), mapping.id(), pages) {
            None => self
                .devices
                .accesses
                .add(route.device.into(), length(&clip(pages.clone(), end))),
            Some(before) => {
                // A batch of large folios may have gone past what was looked at.
                first = first.min(before.saturating_add(PAGES_PER_PROBE));
                route.interest = Interest::FirstTouches;
            }
        }
        clip(
            first..pages.end,
            end.min(pages.start.saturating_add(PAGES_PER_PROBE)),
        )
    }

    #[inline(never)]
    fn read_of_interest(
        &self,
        route: Route,
        mapping: Mapping<'_>,
        pages: Range<u64>,
        read_end: u64,
    ) {
        let task = task::id();
        let miss = self.tasks.miss(task, mapping.id());
        let random = miss.as_ref().is_some_and(|miss| miss.random);
        let miss = miss.filter(|miss| miss.read_end == Some(read_end));
        let was_timed = self.stop_timing(route, miss.as_ref()).is_some();
        let told = miss.map_or(0..0, |miss| miss.pages);
        // When this `read()` is over, the next may be of the same pages.
        let is_over = told.end == read_end && pages.end == read_end;
        if is_over || was_timed {
            self.tasks.set_miss(
                task,
                mapping.id(),
                Miss {
                    pages: if is_over { 0..0 } else { told.clone() },
                    read_end: Some(read_end),
                    random,
                    timer: None,
                },
            );
        }
        if pages.start >= told.start && pages.end <= told.end {
            self.devices.first_uses.mark(mapping.id(), pages, Kind::Hit);
            return;
        }
        let pages = match route.interest {
            Interest::FirstTouches => widen_sequence(&self.tasks, task, mapping, pages),
            _ => pages,
        };
        let untold = self
            .devices
            .first_uses
            .take(mapping.id(), pages)
            .map(|touches| match route.interest {
                Interest::Everything => touches.without(&told),
                _ => touches.without(&told).without_hits(),
            });
        self.log_pages(
            Access {
                route,
                mapping,
                fault: false,
                random,
            },
            untold,
        );
    }
}

impl ReadObserver for Watcher {
    #[inline]
    fn dismisses_miss(&self, mapping: Mapping<'_>, pages: Range<u64>) -> bool {
        let plain = Key::of(mapping.filesystem()).find_quickly();
        plain.is_some_and(|device| self.is_left_out(device, mapping, pages))
    }

    fn read_missed(&self, mapping: Mapping<'_>, pages: Range<u64>, random: bool) {
        // khugepaged reads whole huge pages of whatever is mapped when it wakes. Nobody waits for
        // those, so they are readahead.
        let Some(route) = self
            .route(mapping)
            .filter(|_| !task::is_background_thread())
            .filter(|route| !self.is_left_out_of(*route, mapping, &pages))
        else {
            return;
        };
        let (task, read_end) = (task::id(), Some(pages.end));
        let before = self.tasks.miss(task, mapping.id());
        self.stop_timing(route, before.as_ref());
        let same_read =
            before.filter(|miss| miss.read_end == read_end && miss.pages.start < pages.start);
        let first = same_read.map_or(0, |miss| miss.pages.end).max(pages.start);
        let told = pages.start..pages.end.min(pages.start.saturating_add(PAGES_PER_PROBE));
        let untold = clip(first..told.end, mapping.pages());
        self.tasks.set_miss(
            task,
            mapping.id(),
            Miss {
                pages: told,
                read_end,
                random,
                timer: self.start_timing(route),
            },
        );

        let is_absent = |page| page == pages.start || !mapping.holds(page);
        let kinds = self
            .devices
            .first_uses
            .take(mapping.id(), untold)
            .map(|touches| touches.missing_where(is_absent));
        self.log_pages(
            Access {
                route,
                mapping,
                fault: false,
                random,
            },
            kinds,
        );
    }

    #[inline]
    fn read(&self, mapping: Mapping<'_>, pages: Range<u64>) {
        // Most reads end here.
        if pages.end == pages.start.wrapping_add(1)
            && !self.devices.first_uses.is_fresh(mapping.id(), pages.start)
        {
            if let Some(device) = Key::of(mapping.filesystem()).find_quickly() {
                return self.devices.accesses.add(device.into(), 1);
            }
        }
        self.any_read(mapping, pages);
    }
}
