// SPDX-License-Identifier: GPL-2.0

//! The model's events, put into the tracepoints' terms.

use crate::device::payer::Payer;
use crate::model::{Fetch, Handle, Kind, Refusal, Request, Run, Tracer};
use crate::sys::block_device::DeviceNumber;
use crate::sys::trace::{self, Extent};
use core::ffi::CStr;

/// Each filesystem that is served begins its handles with the low half of the inode's number.
fn inode(file: &Handle) -> u32 {
    let [low, ..] = file.words;
    if file.needs_path() {
        0
    } else {
        low
    }
}

fn extent_of(device: u32, fetch: &Fetch) -> Extent {
    Extent {
        cgroup: Payer(fetch.account).cgroup_id(),
        first: fetch.first.0,
        pages: fetch.pages,
        inode: inode(&fetch.file),
        device,
    }
}

pub(crate) fn access(device: DeviceNumber, request: &Request, run: &Run) {
    let extent = Extent {
        cgroup: Payer(request.reader.account).cgroup_id(),
        first: run.first.0,
        pages: run.pages,
        inode: inode(&request.file),
        device: device.0,
    };
    let kind = match run.kind {
        Kind::Miss => c"miss",
        Kind::ReadAhead => c"readahead",
        Kind::Prefetched => c"prefetched",
        Kind::Hit => c"hit",
    };
    trace::access(&extent, request.reader.task, kind);
}

/// For the model of `device`, while anybody is tracing refusals.
pub(crate) fn refusals(device: DeviceNumber) -> Option<Tracer> {
    fn refused(device: u32, fetch: &Fetch, refusal: Refusal) {
        trace::refuse(
            &extent_of(device, fetch),
            fetch.origin().name(),
            refusal.name(),
        );
    }
    trace::is_refuse_enabled().then_some(Tracer {
        context: device.0,
        refused,
    })
}

pub(crate) fn fetch(device: DeviceNumber, fetch: &Fetch, result: &CStr, pages_read: u32) {
    trace::fetch(
        &extent_of(device.0, fetch),
        fetch.origin().name(),
        result,
        pages_read,
    );
}
