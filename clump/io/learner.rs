// SPDX-License-Identifier: GPL-2.0

//! The learner: a work item that tells a device's model of the events in its log, and starts
//! workers for what the model then predicts.
//!
//! While reads start no prefetch, it polls the log, so that they need not each wake it.

use crate::device::registry::Devices;
use crate::device::state::Device;
use crate::io::worker;
use crate::model::tuning::FRUITLESS_BATCHES_MAX;
use crate::model::tuning::POLL_US;
use crate::sys::task;
use kernel::sync::Arc;

/// Has the device's log read soon. It does not sleep. If there is no memory for the work item, the
/// events wait for the next.
#[inline]
pub(crate) fn wake(devices: &Arc<Devices>, device: &Device) {
    device.log.want_learner(|| {
        let (all, index) = (devices.clone(), device.index);
        devices.learners.spawn(move || run(&all, index))
    });
}

fn run(devices: &Arc<Devices>, index: u16) {
    let Some(device) = devices.get(index) else {
        return;
    };
    let mut engine = device.engine();
    // Only now, so that at most one learner waits for the engine.
    device.log.learner_arrived();
    loop {
        device.catch_up(&mut engine);
        worker::start(devices, device, &mut engine);
        if engine.fruitless_batches < FRUITLESS_BATCHES_MAX || engine.has_poller {
            return;
        }
        engine.has_poller = true;
        device.log.set_polled(true);
        drop(engine);
        task::idle_for(POLL_US);

        engine = device.engine();
        engine.has_poller = false;
        device.log.set_polled(false);
        if device.log.is_empty() {
            engine.fruitless_batches = 0;
        }
    }
}
