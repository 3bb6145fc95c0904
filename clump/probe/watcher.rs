// SPDX-License-Identifier: GPL-2.0

//! What all probes share: finding a mapping's device, sampling, and timing misses.

use super::pending::PendingLookups;
use super::request::{log_read, Access};
use super::task_state::{Miss, Tasks};
use crate::clock::WaitTimer;
use crate::control::Control;
use crate::device::handles::handle_of;
use crate::device::registry::Devices;
use crate::device::routes::{Interest, Key, Route};
use crate::device::touches::{Runs, Touches};
use crate::sys::mapping::Mapping;
use core::ops::Range;
use kernel::sync::Arc;

pub(crate) struct Watcher {
    pub(crate) devices: Arc<Devices>,
    pub(crate) control: Arc<Control>,
    pub(crate) tasks: Tasks,
    pub(crate) lookups: PendingLookups,
}

pub(super) fn clip(pages: Range<u64>, end: u64) -> Range<u64> {
    pages.start..pages.end.min(end)
}

pub(super) fn length(pages: &Range<u64>) -> u64 {
    pages.end.saturating_sub(pages.start)
}

impl Watcher {
    /// The route of a mapping whose device wants to hear of it. The first read makes the device.
    #[inline(always)]
    pub(super) fn route(&self, mapping: Mapping<'_>) -> Option<Route> {
        let route = Key::route_of(mapping).or_else(|| self.bind(mapping))?;
        (route.interest != Interest::Nothing).then_some(route)
    }

    #[cold]
    fn bind(&self, mapping: Mapping<'_>) -> Option<Route> {
        self.devices.bind(mapping, || self.control.update_later())
    }

    /// Whether a miss on `pages` falls between samples. It is then only counted.
    #[inline(always)]
    pub(super) fn is_left_out(&self, device: u16, mapping: Mapping<'_>, pages: Range<u64>) -> bool {
        let is_unwatched = self.tasks.is_unwatched(device);
        if is_unwatched {
            let missed = length(&clip(pages, mapping.pages()));
            self.devices.unwatched.add(device.into(), missed);
        }
        is_unwatched
    }

    pub(super) fn is_left_out_of(
        &self,
        route: Route,
        mapping: Mapping<'_>,
        pages: &Range<u64>,
    ) -> bool {
        route.interest == Interest::FirstTouches
            && self.is_left_out(route.device, mapping, pages.clone())
    }

    /// A timer, if a miss that begins now is to be timed.
    #[inline]
    pub(super) fn start_timing(&self, route: Route) -> Option<WaitTimer> {
        let device = self.devices.get(route.device)?;
        device.costs.is_miss_due().then(WaitTimer::start)
    }

    /// The task has gone on after `miss`: with its pages, or without waiting for them.
    #[inline]
    pub(super) fn stop_timing(&self, route: Route, miss: Option<&Miss>) -> Option<()> {
        let (ns, pages) = (miss?.timer?.stop(), length(&miss?.pages));
        self.devices.get(route.device)?.costs.note_miss(ns, pages);
        Some(())
    }

    #[inline]
    pub(super) fn log_pages(&self, access: Access<'_>, pages: impl Iterator<Item = Touches>) {
        if let Some(mut runs) = Runs::of(pages) {
            log_read(
                &self.devices,
                &self.tasks,
                access,
                handle_of(access.mapping),
                &mut runs,
            );
        }
    }
}
