// SPDX-License-Identifier: GPL-2.0

//! Which devices have a burst for a trigger file, so that other openings cost one lookup.

use crate::model::Trigger;
use kernel::sync::atomic::{Atomic, Relaxed};

const SET_COUNT: usize = 1024;
const WAYS: usize = 8;

/// An entry is a trigger with a device in place of its arguments.
#[repr(align(64))]
struct Set([Atomic<u64>; WAYS]);

static SETS: [Set; SET_COUNT] = [const { Set([const { Atomic::new(0) }; WAYS]) }; SET_COUNT];

fn ways(trigger: Trigger) -> impl Iterator<Item = &'static Atomic<u64>> {
    SETS.get((trigger.0 >> 32) as usize % SET_COUNT)
        .into_iter()
        .flat_map(|set| &set.0)
}

pub(crate) fn add_all(triggers: impl Iterator<Item = Trigger>, device: u16) {
    for trigger in triggers {
        add(trigger, device);
    }
}

fn add(trigger: Trigger, device: u16) {
    let value = trigger.with_arguments(device).0;
    let holding = |wanted| ways(trigger).find(|entry| entry.load(Relaxed) == wanted);
    let any = || ways(trigger).nth(trigger.0 as usize % WAYS);
    if let Some(entry) = holding(value).or_else(|| holding(0)).or_else(any) {
        entry.store(value, Relaxed);
    }
}

/// The devices that may have a burst for `trigger`.
pub(crate) fn devices(trigger: Trigger) -> impl Iterator<Item = u16> {
    let values = ways(trigger).map(|entry| entry.load(Relaxed));
    values
        .filter(move |value| Trigger(*value).program() == trigger.program())
        .map(|value| value as u16)
}

pub(crate) fn remove_all(device: u16) {
    for entry in SETS.iter().flat_map(|set| &set.0) {
        if entry.load(Relaxed) as u16 == device {
            entry.store(0, Relaxed);
        }
    }
}
