// SPDX-License-Identifier: GPL-2.0

//! Knobs that a device gets when it appears, by its name or its filesystem's UUID.

use crate::device::entry::Entry;
use crate::model::saved::Uuid;
use crate::model::{DeviceKnob, DeviceSettings, Knob};
use crate::name::{Name, Text};
use kernel::prelude::*;

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Preset {
    name: Name,
    /// What the name spells, if it is one.
    uuid: Option<Uuid>,
    pub(crate) knob: DeviceKnob,
    pub(crate) value: Text<16>,
}

fn parse_uuid(text: &str) -> Option<Uuid> {
    let mut digits = text.chars().filter(|digit| *digit != '-');
    (text.len() == 36 && digits.clone().count() == 32).then_some(())?;
    let add = |number: u128, digit: char| Some((number << 4) | u128::from(digit.to_digit(16)?));
    digits.try_fold(0, add).map(u128::to_be_bytes)
}

impl Preset {
    /// From `DEVICE KNOB VALUE`.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (device, rest) = text.split_once(' ')?;
        let (knob, value) = rest.split_once(' ')?;
        let preset = Self {
            name: Name::from_bytes(device.as_bytes()),
            uuid: parse_uuid(device),
            knob: DeviceKnob::all().find(|known| known.name() == knob)?,
            value: Text::from_bytes(value.as_bytes()),
        };
        let is_whole = preset.name.as_str() == device && preset.value.as_str() == value;
        (is_whole && !device.is_empty() && preset.knob.parse(value).is_ok()).then_some(preset)
    }

    /// Whether it is for this device. If so, it also opts in removable media that it enables.
    pub(crate) fn adopt(&self, entry: &mut Entry) -> bool {
        let identity = &entry.identity;
        let is_for = entry.is_listed
            && (self.name == identity.name
                || (self.uuid.is_some() && self.uuid == identity.uuid()));
        // A remote filesystem's name passes to the next mount, which may be any user's.
        let enables = self.knob == DeviceKnob::Model(Knob::Enabled)
            && self.knob.parse(self.value.as_str()) == Ok(1);
        entry.is_opted_in |= is_for && enables && !identity.is_remote();
        is_for
    }

    fn set(&self, settings: &mut DeviceSettings) {
        // It was checked when it was parsed.
        let _ = settings.set(self.knob, self.value.as_str());
    }
}

/// Later ones win.
#[derive(Default, PartialEq)]
pub(crate) struct Presets(pub(crate) KVec<Preset>);

impl Presets {
    /// Gives a device its presets, unless it has had them: a remount leaves its knobs as they are.
    pub(crate) fn apply_once(&self, entry: &mut Entry) {
        let present = Some((entry.identity.name, entry.identity.uuid()));
        if core::mem::replace(&mut entry.preset_as, present) != present {
            for preset in &self.0 {
                if preset.adopt(entry) {
                    preset.set(&mut entry.settings);
                }
            }
        }
    }

    /// What a filesystem that has yet to appear will have, where others get `settings`.
    pub(crate) fn for_uuid(&self, uuid: &Uuid, mut settings: DeviceSettings) -> DeviceSettings {
        let own = self.0.iter().filter(|preset| preset.uuid == Some(*uuid));
        own.for_each(|preset| preset.set(&mut settings));
        settings
    }
}
