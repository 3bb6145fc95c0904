// SPDX-License-Identifier: GPL-2.0

//! Forgetting devices that nobody uses, so that loop devices and mounts that come and go do not
//! fill the registry. A device that is in use, or whose own knobs were set, is never forgotten.

use crate::device::registry::Devices;
use crate::device::routes;
use crate::device::state::Device;
use kernel::prelude::*;

/// This many unused devices keep their models, in case they come back.
const UNUSED_MAX: usize = 128;
/// Counting them looks at every device, so it is done once for this many new ones.
const NEWCOMERS_PER_COUNT: usize = 32;

/// The lowest goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Unused {
    /// Its block device still exists, or may, and its filesystem is served.
    can_return: bool,
    active_ms: u64,
    index: u16,
}

fn if_unused(device: &Device) -> Option<Unused> {
    let entry = device.entry();
    let (identity, active_ms, index) = (entry.identity, device.active.ms(), device.index);
    let is_kept = !entry.is_listed || entry.is_tuned;
    drop(entry);
    if is_kept || identity.is_mounted() {
        return None;
    }
    let found = identity.block_device.map(|id| id.find());
    if identity.raw.is_some() && found.iter().flatten().any(|device| device.is_open()) {
        return None;
    }
    Some(Unused {
        can_return: identity.refusal().is_none() && found.is_none_or(|device| device.is_some()),
        active_ms,
        index,
    })
}

impl Devices {
    /// Forgets the unused devices that are too many, and returns their positions. It may sleep,
    /// and no knob may be written meanwhile.
    pub(crate) fn forget_unused(&self) -> KVec<u16> {
        let mut forgotten = KVec::new();
        {
            let mut registry = self.registry.lock();
            if registry.newcomers < NEWCOMERS_PER_COUNT {
                return forgotten;
            }
            registry.newcomers = 0;
        }
        let mut unused = KVVec::new();
        for candidate in self.iter().filter_map(if_unused) {
            if unused.push(candidate, GFP_KERNEL).is_err() {
                break;
            }
        }
        for _ in UNUSED_MAX..unused.len() {
            let first = (0..).zip(unused.iter()).min_by_key(|(_, unused)| **unused);
            let Some(Ok(first)) = first.map(|(at, _)| at).map(|at| unused.remove(at)) else {
                break;
            };
            if forgotten.reserve(1, GFP_KERNEL).is_ok() && self.forget(first).is_some() {
                let _ = forgotten.push_within_capacity(first.index);
            }
        }
        forgotten
    }

    /// `None` if it has come into use since it was looked at.
    fn forget(&self, unused: Unused) -> Option<()> {
        let device = self.get(unused.index)?;
        let mut engine = device.engine();
        let registry = self.registry.lock();
        let mut entry = device.entry();
        let is_unchanged = device.active.ms() == unused.active_ms && !entry.is_tuned;
        if !is_unchanged || !engine.pools.are_idle() || entry.identity.is_mounted() {
            return None;
        }
        entry.remove_routes();
        entry.is_listed = false;
        // These are off, so a probe that has just looked up the route teaches it nothing.
        let (settings, renewal) = (entry.model_settings(), core::mem::take(&mut entry.renewal));
        drop((entry, registry));
        drop(renewal);
        engine.restart(settings);
        Some(())
    }

    /// Lets new devices take the positions of forgotten ones, once their directories are gone.
    pub(crate) fn reuse(&self, forgotten: &[u16]) {
        if forgotten.is_empty() {
            return;
        }
        let mut registry = self.registry.lock();
        for index in forgotten {
            // It has room for all positions.
            let _ = registry.free.push_within_capacity(*index);
        }
        routes::remove_those_without_device();
    }
}
