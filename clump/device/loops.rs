// SPDX-License-Identifier: GPL-2.0

//! Keeping a loop device and the file below it from both being prefetched.
//!
//! The upper layer knows its readers. The lower one sees only a worker, and cannot tell for which
//! loop device that reads. So it yields whenever any of them is being served.

use crate::clock::Timestamp;
use crate::model::tuning::QUIET_MS;
use crate::sys::block_device::DeviceNumber;
use crate::sys::task;

static SERVED: Timestamp = Timestamp::never();

/// Notes that the model of the device with this number has heard of its readers.
#[inline]
pub(crate) fn note_served(number: DeviceNumber) {
    if number.is_loop() {
        SERVED.renew();
    }
}

/// Whether the current task's reads are left to the layer above.
#[inline]
pub(crate) fn is_served_above() -> bool {
    task::is_loop_worker() && SERVED.is_within(QUIET_MS)
}
