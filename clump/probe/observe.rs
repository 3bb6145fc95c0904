// SPDX-License-Identifier: GPL-2.0

//! Working out from the probes' events which pages a reader has touched, and how they came to be there.

use super::request::{handle_of, log_exit, log_opening, log_read, Access};
use super::task_state::{Miss, Tasks};
use crate::clock::{self, WaitTimer};
use crate::control::Control;
use crate::device::event_log::Event;
use crate::device::registry::Devices;
use crate::device::routes::{Interest, Key, Route};
use crate::device::touches::{Runs, Touches};
use crate::io::throttle;
use crate::model::saved::checksum;
use crate::model::tuning::FETCH_PAGES_MAX;
use crate::model::{Handle, Kind, OpeningsByTask, Page, Run, Trigger};
use crate::sys::block_device::{BlockDevice, BlockDeviceId};
use crate::sys::mapping::{Backing, Mapping, Presence};
use crate::sys::probes::Observer;
use crate::sys::task;
use core::ops::Range;
use kernel::sync::atomic::Relaxed;
use kernel::sync::Arc;

/// The most pages of a request that one probe looks at. Later batches bring the rest.
const PAGES_PER_PROBE: u64 = 512;

pub(crate) struct Watcher {
    pub(crate) devices: Arc<Devices>,
    pub(crate) control: Arc<Control>,
    pub(crate) tasks: Tasks,
}

fn clip(pages: Range<u64>, end: u64) -> Range<u64> {
    pages.start..pages.end.min(end)
}

fn length(pages: &Range<u64>) -> u64 {
    pages.end.saturating_sub(pages.start)
}

/// Widens a read that continues a long sequence by the pages that come next. A stream of small reads
/// then makes one event for many. It passes over as many, since cached ones make no event.
fn widen_sequence(tasks: &Tasks, task: u32, mapping: Mapping<'_>, pages: Range<u64>) -> Range<u64> {
    let widened =
        |run: &Range<u64>| (run.end).saturating_add((length(run) / 8).min(FETCH_PAGES_MAX));
    let before = tasks.sequence(task, mapping.id());
    let continued = before.filter(|run| (run.start..=widened(run)).contains(&pages.start));
    let start = continued.map_or(pages.start, |run| run.start);
    let end = widened(&(start..pages.start)).saturating_add(length(&pages));
    tasks.set_sequence(task, mapping.id(), start..end);
    pages.start..end
}

impl Watcher {
    /// The route of a mapping whose device wants to hear of it. The first read makes the device.
    #[inline(always)]
    fn route(&self, mapping: Mapping<'_>) -> Option<Route> {
        let route = Key::route_of(mapping).or_else(|| self.bind(mapping))?;
        (route.interest != Interest::Nothing).then_some(route)
    }

    #[cold]
    fn bind(&self, mapping: Mapping<'_>) -> Option<Route> {
        self.devices.bind(mapping, || self.control.update_later())
    }

    /// Whether a miss on `pages` falls between samples. It is then only counted.
    #[inline(always)]
    fn is_left_out(&self, device: u16, mapping: Mapping<'_>, pages: Range<u64>) -> bool {
        let is_unwatched = self.tasks.is_unwatched(device);
        if is_unwatched {
            let missed = length(&clip(pages, mapping.pages()));
            self.devices.unwatched.add(device.into(), missed);
        }
        is_unwatched
    }

    fn is_left_out_of(&self, route: Route, mapping: Mapping<'_>, pages: &Range<u64>) -> bool {
        route.interest == Interest::FirstTouches
            && self.is_left_out(route.device, mapping, pages.clone())
    }

    /// A timer, if a miss that begins now is to be timed.
    #[inline]
    fn start_timing(&self, route: Route) -> Option<WaitTimer> {
        let device = self.devices.get(route.device)?;
        device.costs.is_miss_due().then(WaitTimer::start)
    }

    /// The task has gone on after `miss`: with its pages, or without waiting for them.
    #[inline]
    fn stop_timing(&self, route: Route, miss: Option<&Miss>) -> Option<()> {
        let (ns, pages) = (miss?.timer?.stop(), length(&miss?.pages));
        self.devices.get(route.device)?.costs.note_miss(ns, pages);
        Some(())
    }

    #[inline]
    fn log_pages(&self, access: Access<'_>, pages: impl Iterator<Item = Touches>) {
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

    #[inline(never)]
    fn count_overflows(&self, mapping: Mapping<'_>, overflows: u32) -> Option<()> {
        let device = self
            .devices
            .get(Key::of(mapping.backing()).find()?.device)?;
        device.counters.first_use_overflows.add(overflows);
        Some(())
    }

    /// Its reads pass no tracepoint, so this is all that `clumpctl status` can go by.
    #[cold]
    fn count_dax_opening(&self, mapping: Mapping<'_>) -> Option<()> {
        let device = self.devices.get(self.route(mapping)?.device)?;
        device.counters.dax_openings.add(1u32);
        Some(())
    }

    /// Whether the device of a new folio is watched. `None` if it has none, or the folio is metadata.
    #[inline(never)]
    fn added_elsewhere(&self, mapping: Mapping<'_>, pages: &Range<u64>) -> Option<bool> {
        if !mapping.is_regular() && self.metadata_added(mapping, pages).is_some() {
            return None;
        }
        let route = Key::of(mapping.backing()).find()?;
        Some(match route.interest {
            Interest::Nothing => false,
            Interest::FirstTouches => !self.tasks.is_unwatched(route.device),
            Interest::Everything => true,
        })
    }

    /// Tells of a block that ext4 has had to read. Returns `None` if the folio is anything else.
    fn metadata_added(&self, mapping: Mapping<'_>, pages: &Range<u64>) -> Option<()> {
        let Backing::BlockDevice(BlockDeviceId { number, .. }) = mapping.backing() else {
            return None;
        };
        let is_raw_read = || self.tasks.miss(task::id(), mapping.id()).is_some();
        if task::is_kernel_thread() || !mapping.is_under_filesystem() || is_raw_read() {
            return None;
        }
        let route = Key::of_metadata(number)
            .find()
            .filter(|route| route.interest == Interest::FirstTouches)?;
        if self.tasks.is_unwatched(route.device) {
            return Some(());
        }
        // ext4 reads ahead in inode tables and directories, a block at a time.
        let before = self.tasks.sequence(task::id(), mapping.id());
        let is_ahead = before.is_some_and(|before| before.end == pages.start);
        self.tasks
            .set_sequence(task::id(), mapping.id(), pages.clone());
        let run = Run {
            first: Page(pages.start),
            pages: length(pages) as u32,
            kind: if is_ahead {
                Kind::ReadAhead
            } else {
                Kind::Miss
            },
        };
        let access = Access {
            route,
            mapping,
            fault: false,
            random: false,
        };
        log_read(
            &self.devices,
            &self.tasks,
            access,
            Some(Handle::METADATA),
            &mut core::iter::once(run),
        );
        Some(())
    }
}

impl Observer for Watcher {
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

    #[inline]
    fn added(&self, mapping: Mapping<'_>, pages: Range<u64>) {
        let plain = Key::of(mapping.filesystem()).find_quickly();
        let is_watched = match plain {
            Some(device) => (!self.tasks.is_unwatched(device)).then_some(true),
            None => self.added_elsewhere(mapping, &pages),
        };
        let Some(is_watched) = is_watched else {
            return;
        };
        // The model has heard of a small `read()` at its miss, so its end can take the short way,
        // unless it is being timed.
        let is_told = || {
            self.tasks
                .miss(task::id(), mapping.id())
                .is_some_and(|miss| {
                    miss.pages == pages && miss.read_end == Some(pages.end) && miss.timer.is_none()
                })
        };
        let is_fresh = is_watched && task::is_reading_ahead() && !is_told();
        let kind = if is_fresh { Kind::ReadAhead } else { Kind::Hit };
        let overflows = self.devices.first_uses.mark(mapping.id(), pages, kind);
        if overflows > 0 {
            self.count_overflows(mapping, overflows);
        }
    }

    fn opened(&self, mapping: Mapping<'_>, to_run: bool) {
        let (Backing::Filesystem(filesystem), Some(file)) = (mapping.backing(), handle_of(mapping))
        else {
            return;
        };
        if mapping.is_dax() {
            self.count_dax_opening(mapping);
        }
        if self.devices.any_waiting.load(Relaxed) {
            // Its model may be one that waits, and this file one of its triggers.
            self.route(mapping);
        }
        let trigger = Trigger::of(&filesystem.uuid, &file);
        // A program's interpreter is opened to be run as well.
        let is_program = to_run && !task::is_loading_program();
        self.tasks
            .openings()
            .note_opening(task::id(), trigger, is_program, clock::now());
        let event = if is_program {
            Event::Loading
        } else {
            Event::Opened
        };
        log_opening(&self.devices, &self.tasks, trigger, event);
    }

    fn started(&self) {
        let mut hash = 0u32;
        task::read_arguments(&mut |bytes| hash = hash.rotate_left(1) ^ checksum(bytes));
        let arguments = (hash ^ (hash >> 16)) as u16;
        if let Some(trigger) = self.tasks.openings().note_arguments(task::id(), arguments) {
            log_opening(&self.devices, &self.tasks, trigger, Event::Started);
        }
    }

    fn exited(&self) {
        if let Some(openings) = self.tasks.openings().get(task::id()) {
            log_exit(&self.devices, openings.cause);
        }
    }

    fn cache_bypassed(&self, disk: BlockDeviceId) {
        let route = Key::of(Backing::BlockDevice(disk)).find();
        if let Some(device) = route.and_then(|route| self.devices.get(route.device)) {
            let invalidate = move || disk.find().iter().for_each(BlockDevice::invalidate_cache);
            let start = || self.devices.workqueue.spawn(invalidate);
            device.raw_cache.note_bypass(start);
        }
    }

    fn read_throttled(&self, cgroup_id: u64) {
        throttle::note(cgroup_id);
    }

    fn cgroup_removed(&self, cgroup_id: u64) {
        let devices = self.devices.clone();
        // Without memory for this, the accounts stay until they are the idlest of too many.
        let _ = self
            .devices
            .workqueue
            .spawn(move || devices.close_accounts_of(cgroup_id));
    }
}
