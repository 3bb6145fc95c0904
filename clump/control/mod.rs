// SPDX-License-Identifier: GPL-2.0

//! What an operator does: sysfs, knobs, saving and loading. All of this may sleep.

mod knobs;
mod rules;
mod state;
mod sysfs;
mod tables;
mod transfer;

pub(crate) use knobs::set_sampling;
pub(crate) use sysfs::Control;
