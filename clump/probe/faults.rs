// SPDX-License-Identifier: GPL-2.0

//! Which pages a fault has touched, and how they came to be there.
//!
//! A fault that has to wait is told when it is tried again. KVM's are not: the vCPU starts the read
//! and goes on, and a kernel worker waits for the page and maps it. So a fault that its task has left
//! unfinished is told at that task's next one, and a kernel thread tells only of its own misses.

use super::request::Access;
use super::task_state::Miss;
use super::watcher::Watcher;
use crate::device::routes::{Interest, Key, Route};
use crate::sys::mapping::{Mapping, Presence};
use crate::sys::observer::FaultObserver;
use crate::sys::task;
use core::ops::Range;

/// The page that a task's latest fault has had to wait for, if the model is yet to be told of it. A
/// page that was already on its way is kept as the empty range at its end, since it is no miss.
#[inline]
fn awaited_page(miss: &Miss) -> Option<u64> {
    (miss.pages.end.checked_sub(1)).filter(|_| miss.read_end.is_none())
}

impl Watcher {
    /// The current task's latest fault in `mapping`. If that waited for a page other than `pages`,
    /// it was left unfinished, and is told now.
    #[inline(always)]
    fn fault_before(&self, route: Route, mapping: Mapping<'_>, pages: &Range<u64>) -> Option<Miss> {
        let miss = self.tasks.miss(task::id(), mapping.id())?;
        match awaited_page(&miss) {
            Some(page) if !pages.contains(&page) => self.finish_fault(route, mapping, miss, page),
            _ => miss.read_end.is_none().then_some(miss),
        }
    }

    /// Tells of `page`, and returns what is then left of `miss`.
    #[cold]
    fn finish_fault(
        &self,
        route: Route,
        mapping: Mapping<'_>,
        mut miss: Miss,
        page: u64,
    ) -> Option<Miss> {
        // A further sleep was not for this page.
        miss.timer = (miss.timer).filter(|timer| task::sleeps().wrapping_sub(timer.sleeps) <= 1);
        self.tell_fault(route, mapping, page..page.saturating_add(1), Some(miss));
        self.tasks.miss(task::id(), mapping.id())
    }

    /// Notes that the current task is about to wait for a page that another has asked the disk for.
    #[inline(never)]
    fn await_page(&self, route: Route, mapping: Mapping<'_>, pages: Range<u64>) {
        let before = self.fault_before(route, mapping, &pages);
        let is_noted = before.as_ref().and_then(awaited_page).is_some();
        let is_fresh = self.devices.first_uses.is_fresh(mapping.id(), pages.start);
        if is_fresh && !is_noted && !task::is_kernel_thread() {
            let awaited = Miss {
                pages: pages.end..pages.end,
                read_end: None,
                random: before.is_some_and(|before| before.random),
                timer: None,
            };
            self.tasks.set_miss(task::id(), mapping.id(), awaited);
        }
    }

    /// Tells of the pages that a fault has got, one of which it may have had to wait for.
    fn fault_served(&self, route: Route, mapping: Mapping<'_>, pages: Range<u64>) {
        let before = self.fault_before(route, mapping, &pages);
        self.tell_fault(route, mapping, pages, before);
    }

    /// If `miss` has waited for a page, that is one of `pages`.
    #[inline(always)]
    fn tell_fault(
        &self,
        route: Route,
        mapping: Mapping<'_>,
        mut pages: Range<u64>,
        miss: Option<Miss>,
    ) {
        let first_uses = &self.devices.first_uses;
        let mut random = miss.as_ref().is_some_and(|miss| miss.random);
        let mut missed = miss.as_ref().map_or(0..0, |miss| miss.pages.clone());
        if let Some(page) = miss.as_ref().and_then(awaited_page) {
            self.stop_timing(route, miss.as_ref());
            if !missed.is_empty() {
                // Only `MADV_RANDOM` gets a page with no readahead at all.
                random = !first_uses.is_fresh(mapping.id(), page);
            }
            self.tasks.set_miss(
                task::id(),
                mapping.id(),
                Miss {
                    pages: 0..0,
                    read_end: None,
                    random,
                    timer: None,
                },
            );
        } else if first_uses.within(mapping.id(), pages.clone()).is_none()
            || task::is_kernel_thread()
        {
            self.devices.accesses.add(route.device.into(), 1);
            return;
        }
        if route.interest == Interest::FirstTouches && mapping.check_huge() {
            pages = mapping.huge_folios_of(&pages);
            if !missed.is_empty() {
                missed = mapping.huge_folios_of(&missed);
            }
        }
        let touched = first_uses
            .take(mapping.id(), pages)
            .map(|touches| touches.missing(&missed).without_hits())
            .inspect(|touches| {
                self.devices
                    .accesses
                    .add(route.device.into(), touches.count())
            });
        self.log_pages(
            Access {
                route,
                mapping,
                fault: true,
                random,
            },
            touched,
        );
    }
}

impl FaultObserver for Watcher {
    fn faulted(&self, mapping: Mapping<'_>, page: u64) {
        let Some(route) = self.route(mapping) else {
            return;
        };
        let pages = page..page.saturating_add(1);
        let presence = mapping.presence(page);
        if route.interest == Interest::Everything {
            self.devices.accesses.add(route.device.into(), 1);
            let kinds = self
                .devices
                .first_uses
                .take(mapping.id(), pages)
                .map(|touches| touches.missing_where(|_| presence == Presence::Absent));
            return self.log_pages(
                Access {
                    route,
                    mapping,
                    fault: true,
                    random: false,
                },
                kinds,
            );
        }
        // A fault that waits is told when it is tried again. Its page then comes in order among
        // its neighbours, just as it will once they are all prefetched.
        match presence {
            Presence::Ready => self.fault_served(route, mapping, pages),
            Presence::Coming => self.await_page(route, mapping, pages),
            // One event for a huge folio is cheap beside reading it.
            Presence::Absent
                if !mapping.check_huge() && self.is_left_out_of(route, mapping, &pages) => {}
            Presence::Absent => {
                self.fault_before(route, mapping, &pages);
                let miss = Miss {
                    pages,
                    read_end: None,
                    random: false,
                    timer: self.start_timing(route),
                };
                self.tasks.set_miss(task::id(), mapping.id(), miss);
            }
        }
    }

    fn mapped(&self, mapping: Mapping<'_>, pages: Range<u64>) {
        // tmpfs comes here too, and is no device.
        let route = Key::route_of(mapping);
        if let Some(route) = route.filter(|route| route.interest != Interest::Nothing) {
            self.fault_served(route, mapping, pages);
        }
    }
}
