// SPDX-License-Identifier: GPL-2.0

//! Turning knobs. All of this may sleep.

use super::state::Operations;
use crate::device::sampling;
use crate::device::state::Device;
use crate::model::{DeviceKnob, Knob, Totals};
use kernel::prelude::*;

/// `sampling` is the module's own, and no setting of a model.
pub(crate) fn set_sampling(text: &str) -> Result {
    match text.trim_ascii() {
        "0" => sampling::set_enabled(false),
        "1" => sampling::set_enabled(true),
        _ => return Err(EINVAL),
    }
    Ok(())
}

impl Operations {
    /// Sets a knob on one device, or on all that there are and will be.
    pub(crate) fn set_knob(&self, only: Option<&Device>, knob: DeviceKnob, text: &str) -> Result {
        let _turn = self.turn.lock();
        let value = knob.parse(text).map_err(|_| EINVAL)?;
        if knob == DeviceKnob::Model(Knob::ClusterSize) {
            self.devices.heap.prepare(value)?;
        }
        if let Some(device) = only {
            {
                let mut entry = device.entry();
                if !entry.is_listed {
                    return Err(ENODEV);
                }
                entry.is_tuned = true;
                entry.is_opted_in |= knob == DeviceKnob::Model(Knob::Enabled) && value == 1;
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
            .filter(|device| device.entry().is_listed)
            .try_for_each(|device| self.set_on(device, knob, text))
    }

    pub(super) fn set_on(&self, device: &Device, knob: DeviceKnob, text: &str) -> Result {
        // The reads so far are learned under the settings that they were made under.
        let mut engine = device.caught_up();
        let settings = {
            let _registry = self.devices.registry.lock();
            let mut entry = device.entry();
            entry.settings.set(knob, text).map_err(|_| EINVAL)?;
            entry.set_routes();
            engine.meter.is_dry_run = entry.settings.dry_run;
            entry.model_settings()
        };
        engine.configure(settings);
        Ok(())
    }

    pub(crate) fn reset(&self, device: &Device) {
        let _turn = self.turn.lock();
        let mut engine = device.engine();
        self.devices.zero_counters(device);
        let settings = *engine.model.settings();
        engine.restart(settings);
        engine.meter.totals = Totals::default();
    }
}
