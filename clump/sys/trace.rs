// SPDX-License-Identifier: GPL-2.0

//! The tracepoints that `events.h` defines.

use kernel::prelude::*;

/// Pages of a file, and the cgroup that they are for.
#[repr(C)]
pub(crate) struct Extent {
    pub(crate) cgroup: u64,
    pub(crate) first: u64,
    pub(crate) pages: u32,
    pub(crate) inode: u32,
    pub(crate) device: u32,
}

unsafe extern "C" {
    fn clump_trace_access(extent: &Extent, reader: u32, kind: *const c_char);
    safe fn clump_trace_refuse_enabled() -> bool;
    fn clump_trace_refuse(extent: &Extent, predictor: *const c_char, reason: *const c_char);
    fn clump_trace_fetch(
        extent: &Extent,
        predictor: *const c_char,
        result: *const c_char,
        read: u32,
    );
}

pub(crate) fn access(extent: &Extent, reader: u32, kind: &CStr) {
    // SAFETY: `kind` is a string, and it is copied.
    unsafe { clump_trace_access(extent, reader, kind.as_char_ptr()) };
}

pub(crate) fn is_refuse_enabled() -> bool {
    clump_trace_refuse_enabled()
}

pub(crate) fn refuse(extent: &Extent, predictor: &CStr, reason: &CStr) {
    // SAFETY: Both are strings, and they are copied.
    unsafe { clump_trace_refuse(extent, predictor.as_char_ptr(), reason.as_char_ptr()) };
}

pub(crate) fn fetch(extent: &Extent, predictor: &CStr, result: &CStr, read: u32) {
    // SAFETY: Both are strings, and they are copied.
    unsafe { clump_trace_fetch(extent, predictor.as_char_ptr(), result.as_char_ptr(), read) };
}
