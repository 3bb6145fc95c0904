// SPDX-License-Identifier: GPL-2.0

//! The knobs of a device: its model's, and those that only its host acts on.

use super::settings::{BadValue, Knob, Settings};
use core::fmt;

/// Names one of a device's knobs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceKnob {
    /// One of the model's.
    Model(Knob),
    /// See [`DeviceSettings::dry_run`].
    DryRun,
}

/// A value that a device's knob does not take. It displays as what the knob does take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BadDeviceValue(pub DeviceKnob);

impl fmt::Display for BadDeviceValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            DeviceKnob::Model(knob) => BadValue(knob).fmt(f),
            DeviceKnob::DryRun => f.write_str("dry_run must be a number from 0 to 1"),
        }
    }
}

impl core::error::Error for BadDeviceValue {}

impl DeviceKnob {
    /// How many there are.
    pub const COUNT: usize = Knob::ALL.len() + 1;

    /// Every one, the model's first.
    pub fn all() -> impl Iterator<Item = Self> {
        Knob::ALL.into_iter().map(Self::Model).chain([Self::DryRun])
    }

    /// See [`Knob::name`].
    pub const fn name(self) -> &'static str {
        match self {
            Self::Model(knob) => knob.name(),
            Self::DryRun => "dry_run",
        }
    }

    /// See [`Knob::parse`].
    pub fn parse(self, text: &str) -> Result<u32, BadDeviceValue> {
        let with_same_values = match self {
            Self::Model(knob) => knob,
            Self::DryRun => Knob::Enabled,
        };
        (with_same_values.parse(text)).map_err(|_| BadDeviceValue(self))
    }
}

/// A value for each of a device's knobs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceSettings {
    /// The model's.
    pub model: Settings,
    /// Whether the host only pretends to make its fetches.
    pub dry_run: bool,
}

impl DeviceSettings {
    /// See [`Settings::set`].
    pub fn set(&mut self, knob: DeviceKnob, text: &str) -> Result<(), BadDeviceValue> {
        match knob {
            DeviceKnob::Model(own) => self.model.set(own, text).map_err(|_| BadDeviceValue(knob)),
            DeviceKnob::DryRun => knob.parse(text).map(|value| self.dry_run = value != 0),
        }
    }

    /// See [`Settings::show`].
    pub fn show(&self, knob: DeviceKnob, out: &mut dyn fmt::Write) -> fmt::Result {
        match knob {
            DeviceKnob::Model(knob) => self.model.show(knob, out),
            DeviceKnob::DryRun => write!(out, "{}", u8::from(self.dry_run)),
        }
    }
}
