// SPDX-License-Identifier: GPL-2.0

//! The `rules` file: exclusions, and knobs for devices that may be yet to come. All of this may sleep.

use super::state::Operations;
use crate::device::exclusions::{self, Exclusion, Subject, EXCLUSIONS_MAX};
use crate::device::presets::{Preset, Presets};
use crate::model::{is_plain_path, DeviceKnob, Knob};
use core::fmt::Write;
use kernel::prelude::*;

/// sysfs cuts a longer write at a page, of which this is the smallest.
const TEXT_BYTES_MAX: usize = 4095;

fn exclusion(word: &str, text: &str) -> Option<Exclusion> {
    let is_path = is_plain_path(text.as_bytes()) && text != "/";
    let is_name = !text.is_empty() && !text.contains(['/', '\0']);
    let subject = match word {
        "cgroup" if is_path || is_name => Subject::Cgroup,
        "program" if is_path => Subject::Program,
        "path" if is_path => Subject::Path,
        _ => return None,
    };
    Some(Exclusion::new(subject, text.as_bytes()))
}

fn parse(text: &str) -> Result<(KVec<Exclusion>, Presets)> {
    let (mut exclusions, mut presets) = (KVec::new(), Presets::default());
    for line in text.split('\n').filter(|line| !line.is_empty()) {
        match line.split_once(' ').ok_or(EINVAL)? {
            ("device", rest) => (presets.0).push(Preset::parse(rest).ok_or(EINVAL)?, GFP_KERNEL)?,
            (word, rest) => exclusions.push(exclusion(word, rest).ok_or(EINVAL)?, GFP_KERNEL)?,
        }
    }
    if exclusions.len() > EXCLUSIONS_MAX {
        return Err(E2BIG);
    }
    Ok((exclusions, presets))
}

impl Operations {
    /// With no newline at its end.
    pub(crate) fn show_rules(&self, out: &mut dyn Write) -> Result {
        let rules = self.rules.lock();
        Ok(out.write_str(core::str::from_utf8(&rules).map_err(|_| EINVAL)?)?)
    }

    /// Replaces all rules. Text that is refused changes nothing.
    pub(crate) fn set_rules(&self, text: &str) -> Result {
        if text.len() > TEXT_BYTES_MAX {
            return Err(E2BIG);
        }
        let (excluded, presets) = parse(text)?;
        let (mut copy, mut to_keep) = (KVec::new(), Presets::default());
        to_keep.0.extend_from_slice(&presets.0, GFP_KERNEL)?;
        copy.extend_from_slice(text.trim_matches('\n').as_bytes(), GFP_KERNEL)?;

        let mut rules = self.rules.lock();
        let _turn = self.turn.lock();
        for preset in presets
            .0
            .iter()
            .filter(|it| it.knob == DeviceKnob::Model(Knob::ClusterSize))
        {
            let size = preset.knob.parse(preset.value.as_str());
            self.devices.heap.prepare(size.map_err(|_| EINVAL)?)?;
        }
        exclusions::replace(&excluded);
        let old = core::mem::replace(&mut self.devices.registry.lock().presets, to_keep);
        *rules = copy;
        // To write the same presets again leaves alone what was set by hand since.
        if old == presets {
            return Ok(());
        }
        for device in self.devices.iter() {
            for preset in &presets.0 {
                let is_for = preset.adopt(&mut device.entry());
                if is_for {
                    self.set_on(device, preset.knob, preset.value.as_str())?;
                }
            }
        }
        Ok(())
    }
}
