// SPDX-License-Identifier: GPL-2.0

//! Putting one read or opening into its device's log, with all that the model needs to know of the reader.

use super::excluded;
use super::task_state::Tasks;
use crate::device::event_log::{Event, Naming, Runs, Triggering};
use crate::device::loops;
use crate::device::payer::Payer;
use crate::device::registry::Devices;
use crate::device::routes::Route;
use crate::device::state::Device;
use crate::device::stats::{Counter, PageCounts};
use crate::device::triggers;
use crate::io::learner;
use crate::model::tuning::QUIET_MS;
use crate::model::{
    Handle, Millis, OpeningsByTask, Reader, Request, Run, Trigger, TriggerName, View,
};
use crate::sys::mapping::Mapping;
use crate::sys::numa::Placement;
use crate::sys::{namei, task};
use crate::{clock, pressure};
use kernel::alloc::{flags::GFP_NOWAIT, KVec};
use kernel::sync::Arc;

/// One `read()` or fault.
#[derive(Clone, Copy)]
pub(super) struct Access<'a> {
    pub(super) route: Route,
    pub(super) mapping: Mapping<'a>,
    pub(super) fault: bool,
    pub(super) random: bool,
}

#[inline(always)]
fn current_reader(tasks: &Tasks, now: Millis) -> Reader {
    let current = task::current();
    let mut reader = Reader {
        task: current.id,
        ancestors: current.ancestors,
        user: current.user,
        account: Payer::new(current.cgroup_id, Placement::of_current_task()).0,
        room: Some(pressure::headroom()),
        ..Reader::default()
    };
    tasks
        .openings()
        .attribute(&mut reader, now, task::has_left_parents_cgroup);
    reader
}

/// Counts a read that is left alone in `reads`, if it missed.
#[cold]
fn count_skipped(device: &Device, runs: &mut dyn Iterator<Item = Run>, reads: &Counter) {
    let misses = PageCounts::of(runs).misses;
    reads.add(misses > 0);
    device.counters.skipped_pages.add(misses);
}

#[cold]
fn count_excluded(device: &Device, file: &Handle, runs: &mut dyn Iterator<Item = Run>) {
    let pages = PageCounts::of(runs).of_data(file);
    device.counters.add_pages(pages);
    device.counters.excluded.add(pages.misses);
}

/// `file` is `None` for one that has no handle.
pub(super) fn log_read(
    devices: &Arc<Devices>,
    tasks: &Tasks,
    access: Access<'_>,
    file: Option<Handle>,
    runs: &mut dyn Iterator<Item = Run>,
) {
    let Some(device) = devices.get(access.route.device) else {
        return;
    };
    let counters = &device.counters;
    let Some(file) = file.filter(|_| !access.mapping.is_special()) else {
        // Some filesystems keep their directories in the page cache.
        if !access.mapping.is_directory() {
            count_skipped(device, runs, &counters.skipped_files);
        }
        return;
    };
    if file == Handle::RAW && (access.mapping.shares_sectors() || device.raw_cache.is_bypassed()) {
        return count_skipped(device, runs, &counters.skipped_raw);
    }
    if excluded::is_file(access.mapping, &file) {
        return count_excluded(device, &file, runs);
    }
    let request = Request {
        file,
        file_pages: Some(access.mapping.pages()),
        random: access.random,
        fault: access.fault,
        ..Request::default()
    };
    log_request(devices, tasks, device, request, runs);
}

/// Fills in who makes `request`, and when.
#[inline(always)]
pub(super) fn log_request(
    devices: &Arc<Devices>,
    tasks: &Tasks,
    device: &Device,
    request: Request,
    runs: &mut dyn Iterator<Item = Run>,
) {
    let (counters, file) = (&device.counters, request.file);
    // Prefetch has a higher priority than an idle reader has asked for.
    if task::has_idle_io_class() || loops::is_served_above() {
        return counters.add_pages(PageCounts::of(runs).of_data(&file));
    }
    if tasks.is_excluded() {
        return count_excluded(device, &file, runs);
    }
    let count_dropped = |pages: PageCounts| {
        counters.dropped.add(1u32);
        counters.add_pages(pages.of_data(&file));
    };
    let runs = match Runs::collect(runs) {
        Ok(runs) => runs,
        Err(pages) => return count_dropped(pages),
    };
    let (pages, now) = (PageCounts::of(runs.iter()), clock::now());
    let request = Request {
        reader: current_reader(tasks, now),
        now,
        ..request
    };
    let sleep = tasks.sleep_before(&request, pages, task::asleep_ns());
    if !(device.log).append(Event::Read(request, runs, sleep, namei::current_root())) {
        count_dropped(pages);
    }
    if device.log.is_due(pages) {
        learner::wake(devices, device);
    }
}

/// Tells `device` where the current task has found `file`.
pub(super) fn log_path(
    devices: &Arc<Devices>,
    device: &Device,
    file: Handle,
    (path, is_secret): (&[u8], bool),
) {
    if task::has_idle_io_class() {
        return;
    }
    let mut naming = Naming {
        file,
        path: KVec::new(),
        is_secret,
        view: View {
            root: namei::current_root(),
            user: task::user(),
        },
    };
    let is_copied = naming.path.extend_from_slice(path, GFP_NOWAIT).is_ok();
    let is_logged = is_copied && device.log.append(Event::Named(naming));
    device.counters.dropped.add(!is_logged);
    if device.log.is_filling() {
        learner::wake(devices, device);
    }
}

/// Shows `each` the devices that may have a burst for `trigger`, or for another file that had its name.
fn for_devices_of(
    devices: &Devices,
    (trigger, name): (Trigger, TriggerName),
    each: &mut dyn FnMut(&Device),
) {
    for index in triggers::devices(trigger) {
        devices.get(index).map(&mut *each);
    }
    if name == TriggerName::NONE {
        return;
    }
    for index in triggers::devices(Trigger::of_name(name)) {
        if !triggers::devices(trigger).any(|told| told == index) {
            devices.get(index).map(&mut *each);
        }
    }
}

/// Tells each device that may have a burst for `trigger`.
pub(super) fn log_opening(
    devices: &Arc<Devices>,
    tasks: &Tasks,
    (trigger, name): (Trigger, TriggerName),
    event: fn(Triggering) -> Event,
) {
    for_devices_of(devices, (trigger, name), &mut |device| {
        if !task::has_idle_io_class() && !tasks.is_excluded() {
            let now = clock::now();
            let is_logged = device.log.append(event(Triggering {
                trigger,
                name,
                reader: current_reader(tasks, now),
                root: namei::current_root(),
                now,
            }));
            device.counters.dropped.add(!is_logged);
            learner::wake(devices, device);
        }
    });
}

/// It wakes nobody: a worker reads the log before it fetches more.
pub(super) fn log_exit(devices: &Devices, cause: Trigger) {
    let name = triggers::name_of(cause).unwrap_or_default();
    for_devices_of(devices, (cause, name), &mut |device| {
        // A launch is over anyway once its device has been quiet.
        if device.active.is_within(QUIET_MS) {
            let is_logged = device.log.append(Event::Exited(task::id()));
            device.counters.dropped.add(!is_logged);
        }
    });
}
