// SPDX-License-Identifier: GPL-2.0

//! Keeps the line at a device's lock short. Many CPUs that miss on a fast disk would otherwise be
//! held to the pace of one; this way the model misses some of their reads instead.

use crate::devices::DEVICES_MAX;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

const LINE_MAX: u32 = 4;

#[repr(align(64))]
struct Line {
    len: AtomicU32,
    turned_away: AtomicU32,
}

static LINES: [Line; DEVICES_MAX] = [const {
    Line {
        len: AtomicU32::new(0),
        turned_away: AtomicU32::new(0),
    }
}; DEVICES_MAX];

/// A place in a device's line, until it is dropped.
pub(crate) struct Place(&'static Line);

impl Place {
    /// `None` if the line is full.
    pub(crate) fn take(device: u8) -> Option<Self> {
        let line = LINES.get(usize::from(device))?;
        let (before, place) = (line.len.fetch_add(1, Relaxed), Self(line));
        if before >= LINE_MAX {
            line.turned_away.fetch_add(1, Relaxed);
            return None;
        }
        Some(place)
    }

    /// How many were turned away since the last call.
    pub(crate) fn collect_turned_away(&self) -> u32 {
        self.0.turned_away.swap(0, Relaxed)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.len.fetch_sub(1, Relaxed);
    }
}
