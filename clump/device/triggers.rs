// SPDX-License-Identifier: GPL-2.0

//! Which devices have a burst for a trigger file, or for its name, so that other openings cost one
//! lookup. And the names of the latest causes, for the bursts that they make.

use crate::model::{Heap, Model, Trigger, TriggerName};
use kernel::sync::atomic::{Atomic, Relaxed};

const SET_COUNT: usize = 1024;
const WAYS: usize = 8;

/// An entry is a trigger with a device in place of its arguments.
#[repr(align(64))]
struct Set([Atomic<u64>; WAYS]);

static SETS: [Set; SET_COUNT] = [const { Set([const { Atomic::new(0) }; WAYS]) }; SET_COUNT];

fn ways(trigger: Trigger) -> impl Iterator<Item = &'static Atomic<u64>> {
    let set = SETS.get((trigger.0 >> 32) as usize % SET_COUNT);
    set.map_or(&[][..], |set| &set.0).iter()
}

/// An entry has the top half of a trigger, above its name.
static NAMES: [Atomic<u64>; SET_COUNT] = [const { Atomic::new(0) }; SET_COUNT];

fn name_entry(trigger: Trigger) -> Option<&'static Atomic<u64>> {
    NAMES.get(trigger.program() as usize % SET_COUNT)
}

pub(crate) fn note_name(trigger: Trigger, name: TriggerName) {
    if let Some(entry) = name_entry(trigger) {
        entry.store((trigger.0 & !0 << 32) | u64::from(name.0), Relaxed);
    }
}

pub(crate) fn name_of(trigger: Trigger) -> Option<TriggerName> {
    let entry = name_entry(trigger)?.load(Relaxed);
    (entry >> 32 == trigger.0 >> 32).then_some(TriggerName(entry as u32))
}

pub(crate) fn add_all<H: Heap>(model: &Model<H>, device: u16) {
    let names = model.trigger_names().map(Trigger::of_name);
    for trigger in model.triggers().chain(names) {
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
