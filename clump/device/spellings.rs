// SPDX-License-Identifier: GPL-2.0

//! The paths of the latest causes, by their names, so that a burst can be listed by its program.
//!
//! Two probes that meet in one entry may garble it. The model takes only a path that fits its name.

use crate::model::{TriggerName, PATH_BYTES_MAX};
// Each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicU32, AtomicU8, Ordering::Relaxed};

const ENTRIES: usize = 251;

struct Spelling {
    name: AtomicU32,
    len: AtomicU8,
    path: [AtomicU8; PATH_BYTES_MAX],
}

static SPELLINGS: [Spelling; ENTRIES] = [const {
    Spelling {
        name: AtomicU32::new(0),
        len: AtomicU8::new(0),
        path: [const { AtomicU8::new(0) }; PATH_BYTES_MAX],
    }
}; ENTRIES];

fn entry(name: TriggerName) -> Option<&'static Spelling> {
    SPELLINGS.get(name.0 as usize % ENTRIES)
}

pub(crate) fn note(name: TriggerName, path: &[u8]) {
    if let Some(entry) = entry(name).filter(|entry| entry.name.load(Relaxed) != name.0) {
        entry.name.store(name.0, Relaxed);
        entry.len.store(path.len() as u8, Relaxed);
        (entry.path.iter().zip(path)).for_each(|(place, byte)| place.store(*byte, Relaxed));
    }
}

/// Writes the path of `name`, and returns its length.
pub(crate) fn spell(name: TriggerName, out: &mut [u8; PATH_BYTES_MAX]) -> Option<usize> {
    let entry = entry(name).filter(|entry| entry.name.load(Relaxed) == name.0)?;
    (out.iter_mut().zip(&entry.path)).for_each(|(byte, place)| *byte = place.load(Relaxed));
    Some(entry.len.load(Relaxed).into())
}
