// SPDX-License-Identifier: GPL-2.0

//! Putting one read or opening into its device's log, with all that the model needs to know of the reader.

use super::task_state::Tasks;
use crate::device::event_log::{Event, Runs};
use crate::device::payer::Payer;
use crate::device::registry::Devices;
use crate::device::routes::Route;
use crate::device::state::Device;
use crate::device::stats::{Counter, PageCounts};
use crate::device::triggers;
use crate::io::learner;
use crate::model::tuning::QUIET_MS;
use crate::model::{Handle, Millis, OpeningsByTask, Reader, Request, Run, Trigger};
use crate::sys::mapping::Mapping;
use crate::sys::numa::Placement;
use crate::sys::task;
use crate::{clock, pressure};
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

pub(super) fn handle_of(mapping: Mapping<'_>) -> Option<Handle> {
    if mapping.is_block_device() {
        return Some(Handle::RAW);
    }
    let mut handle = Handle::default();
    (handle.kind, handle.len) = mapping.encode_handle(&mut handle.words)?;
    Some(handle)
}

/// Counts a read that is left alone in `reads`, if it missed.
#[cold]
fn count_skipped(device: &Device, runs: &mut dyn Iterator<Item = Run>, reads: &Counter) {
    let misses = PageCounts::of(runs).misses;
    reads.add(misses > 0);
    device.counters.skipped_pages.add(misses);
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
        return count_skipped(device, runs, &counters.skipped_files);
    };
    if file == Handle::RAW && (access.mapping.shares_sectors() || device.raw_cache.is_bypassed()) {
        return count_skipped(device, runs, &counters.skipped_raw);
    }
    // Prefetch has a higher priority than such a reader has asked for.
    if task::has_idle_io_class() {
        return counters.add_pages(PageCounts::of(runs).of_data(&file));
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
        file,
        file_pages: Some(access.mapping.pages()),
        random: access.random,
        fault: access.fault,
        now,
    };
    let is_miss = pages.of_data(&file).misses > 0;
    let sleep = tasks.sleep_before(request.reader.task, task::asleep_ns(), is_miss);
    if !device.log.append(Event::Read(request, runs, sleep)) {
        count_dropped(pages);
    }
    if device.log.is_due(pages) {
        learner::wake(devices, device);
    }
}

/// Tells each device that may have a burst for `trigger`.
pub(super) fn log_opening(
    devices: &Arc<Devices>,
    tasks: &Tasks,
    trigger: Trigger,
    event: fn(Trigger, Reader, Millis) -> Event,
) {
    for device in triggers::devices(trigger).filter_map(|index| devices.get(index)) {
        if !task::has_idle_io_class() {
            let now = clock::now();
            let is_logged = device
                .log
                .append(event(trigger, current_reader(tasks, now), now));
            device.counters.dropped.add(!is_logged);
            learner::wake(devices, device);
        }
    }
}

/// It wakes nobody: a worker reads the log before it fetches more.
pub(super) fn log_exit(devices: &Devices, cause: Trigger) {
    for device in triggers::devices(cause).filter_map(|index| devices.get(index)) {
        // A launch is over anyway once its device has been quiet.
        if device.active.is_within(QUIET_MS) {
            let is_logged = device.log.append(Event::Exited(task::id()));
            device.counters.dropped.add(!is_logged);
        }
    }
}
