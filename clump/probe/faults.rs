// SPDX-License-Identifier: GPL-2.0

//! Which pages a fault has touched, and how they came to be there.

use super::request::Access;
use super::task_state::Miss;
use super::watcher::Watcher;
use crate::device::routes::{Interest, Key, Route};
use crate::sys::mapping::{Mapping, Presence};
use crate::sys::observer::FaultObserver;
use crate::sys::task;
use core::ops::Range;

impl Watcher {
    /// Tells of the pages that a fault has got, one of which it may have had to wait for.
    fn fault_served(&self, route: Route, mapping: Mapping<'_>, pages: Range<u64>) {
        let task = task::id();
        let miss = self
            .tasks
            .miss(task, mapping.id())
            .filter(|miss| miss.read_end.is_none());
        let mut random = miss.as_ref().is_some_and(|miss| miss.random);
        let missed = miss.as_ref().map(|miss| miss.pages.clone());
        let missed = missed.and_then(|mut missed| missed.find(|page| pages.contains(page)));
        if let Some(page) = missed {
            self.stop_timing(route, miss.as_ref());
            // Only `MADV_RANDOM` gets a page with no readahead at all.
            random = !self.devices.first_uses.is_fresh(mapping.id(), page);
            self.tasks.set_miss(
                task,
                mapping.id(),
                Miss {
                    pages: 0..0,
                    read_end: None,
                    random,
                    timer: None,
                },
            );
        } else if self
            .devices
            .first_uses
            .within(mapping.id(), pages.clone())
            .is_none()
        {
            self.devices.accesses.add(route.device.into(), 1);
            return;
        }
        let missed = missed.map_or(0..0, |page| page..page.saturating_add(1));
        let touched = self
            .devices
            .first_uses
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
            Presence::Coming => {}
            Presence::Absent if self.is_left_out_of(route, mapping, &pages) => {}
            Presence::Absent => self.tasks.set_miss(
                task::id(),
                mapping.id(),
                Miss {
                    pages,
                    read_end: None,
                    random: false,
                    timer: self.start_timing(route),
                },
            ),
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
