// SPDX-License-Identifier: GPL-2.0

//! Handing one read to its device, with all that the model needs to know of the reader.

use super::task_state::Openings;
use crate::device::registry::{Devices, Locked};
use crate::device::routes::Route;
use crate::device::stats::{Counter, Counters, PageCounts};
use crate::io::payer::Payer;
use crate::io::worker;
use crate::model::{Handle, Kind, Millis, Reader, Request, Run};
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
pub(super) fn current_reader(now: Millis) -> Reader {
    let current = task::current();
    let openings = Openings::of_reader(current.id, now);
    let [ancestor, _] = current.ancestors;
    Reader {
        task: current.id,
        ancestors: current.ancestors,
        user: current.user,
        account: Payer::new(current.cgroup_id, Placement::of_current_task()).0,
        cause: openings.map(|openings| openings.cause(current.id)),
        inherited_cause: Openings::cause_of_ancestor(ancestor, now)
            .filter(|_| !task::has_left_parents_cgroup()),
        last_opened: openings.map(|openings| openings.last),
        room: Some(pressure::headroom()),
    }
}

pub(super) fn handle_of(mapping: Mapping<'_>) -> Option<Handle> {
    if mapping.is_block_device() {
        return Some(Handle::RAW);
    }
    let mut handle = Handle::default();
    (handle.kind, handle.len) = mapping.encode_handle(&mut handle.words)?;
    Some(handle)
}

/// Counts a read that is left alone, if it missed.
#[cold]
fn count_skipped(
    locked: &Locked,
    runs: &mut dyn Iterator<Item = Run>,
    reads: fn(&mut Counters) -> &mut Counter,
) {
    let mut pages = PageCounts::default();
    runs.for_each(|run| pages.count(&run));
    if pages.misses > 0 {
        let counters = &mut locked.lock().counters;
        reads(counters).add(1u32);
        counters.skipped_pages.add(pages.misses);
    }
}

/// `file` is `None` for one that has no handle.
pub(super) fn tell(
    devices: &Arc<Devices>,
    access: Access<'_>,
    file: Option<Handle>,
    runs: &mut dyn Iterator<Item = Run>,
) {
    let Some(locked) = devices.get(access.route.device) else {
        return;
    };
    let Some(file) = file.filter(|_| !access.mapping.is_special()) else {
        return count_skipped(locked, runs, |counters| &mut counters.skipped_files);
    };
    if file == Handle::RAW && (access.mapping.shares_sectors() || locked.raw_cache.is_bypassed()) {
        return count_skipped(locked, runs, |counters| &mut counters.skipped_raw);
    }
    let now = clock::now();
    let request = Request {
        reader: current_reader(now),
        file,
        file_pages: Some(access.mapping.pages()),
        random: access.random,
        fault: access.fault,
        now,
    };
    let mut device = match locked.lock_unless_crowded() {
        Some(device) => device,
        None => return tell_if_prefetched(devices, locked, &request, runs),
    };
    device.observe(&request, runs);
    worker::start(devices, &mut device);
}

/// For a device whose lock is crowded. The model must hear that prefetch was used, or it would
/// take that for wasted. Any other read is only counted.
#[cold]
fn tell_if_prefetched(
    devices: &Arc<Devices>,
    locked: &Locked,
    request: &Request,
    runs: &mut dyn Iterator<Item = Run>,
) {
    let mut runs = runs.peekable();
    if runs.peek().is_none_or(|run| run.kind != Kind::Prefetched) {
        let is_counted = !request.file.is_metadata();
        return locked.line.turn_away(runs.filter(|_| is_counted));
    }
    let mut device = locked.lock();
    device.observe(request, &mut runs);
    worker::start(devices, &mut device);
}
