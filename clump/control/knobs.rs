// SPDX-License-Identifier: GPL-2.0

//! Turning knobs. All of this may sleep.

use super::state::Operations;
use crate::device::registry::Locked;
use crate::model::{Knob, Settings};
use kernel::prelude::*;

impl Operations {
    /// Sets a knob on one device, or on all that there are and will be.
    pub(crate) fn set_knob(&self, only: Option<&Locked>, knob: Knob, text: &str) -> Result {
        let _turn = self.turn.lock();
        let mut checked = Settings::default();
        checked.set(knob, text).map_err(|_| EINVAL)?;
        if knob == Knob::ClusterSize {
            self.devices.heap.prepare(checked.cluster_size)?;
        }
        if let Some(device) = only {
            {
                let mut device = device.lock();
                if !device.is_listed {
                    return Err(ENODEV);
                }
                device.is_tuned = true;
                device.chosen |= knob == Knob::Enabled && checked.enabled;
            }
            return self.set_on(device, knob, text);
        }
        self.devices
            .registry
            .lock()
            .settings
            .set(knob, text)
            .map_err(|_| EINVAL)?;
        self.devices
            .iter()
            .filter(|device| device.lock().is_listed)
            .try_for_each(|device| self.set_on(device, knob, text))
    }

    fn set_on(&self, locked: &Locked, knob: Knob, text: &str) -> Result {
        let outdated = {
            let _roster = self.devices.registry.lock();
            let mut device = locked.lock();
            device.settings.set(knob, text).map_err(|_| EINVAL)?;
            device.set_routes();
            let settings = device.settings;
            (!device.model.reconfigure(settings)).then(|| device.restart_model(settings))
        };
        drop(outdated);
        fit_under_cap(locked);
        Ok(())
    }

    pub(crate) fn reset(&self, locked: &Locked) {
        let _turn = self.turn.lock();
        let mut device = locked.lock();
        self.devices.zero_counters(&mut device);
        let settings = device.settings;
        let forgotten = device.restart_model(settings);
        drop(device);
        drop(forgotten);
    }
}

/// One cluster at a time, so that readers get the lock in between.
fn fit_under_cap(locked: &Locked) {
    loop {
        let mut device = locked.lock();
        if !device.model.is_over_cap() {
            return;
        }
        if !device.model.trim() {
            // Its tables alone are too large, and they do not shrink.
            let settings = device.settings;
            device.discard_model(settings);
        }
    }
}
