// SPDX-License-Identifier: GPL-2.0

//! Giving a filesystem or block device its [`Device`] at its first read. Nothing here sleeps.

use crate::device::disk_queue::DiskQueue;
use crate::device::entry::{Entry, Renewal};
use crate::device::identity::Identity;
use crate::device::registry::{Devices, Registry, DEVICES_MAX};
use crate::device::routes::{Interest, Key, Route, NO_DEVICE};
use crate::device::state::Device;
use crate::device::triggers;
use crate::sys::mapping::Mapping;
use kernel::prelude::*;
use kernel::sync::atomic::Relaxed;
use kernel::sync::Arc;

/// Any user can mount FUSE, and must not leave disks without a place that way.
const REFUSED_MAX: usize = DEVICES_MAX / 2;

/// What the listed devices have to do with one that was just read.
#[derive(Default)]
struct Relatives<'a> {
    /// The device of this very superblock, whatever its name is by now.
    own: Option<&'a Device>,
    namesake: Option<&'a Device>,
    /// That of any device on the same disk.
    queue: Option<Arc<DiskQueue>>,
    refused: usize,
}

impl Devices {
    /// Finds, renews or makes the device of a mapping that has no route.
    /// `update_directories` starts a worker for that, and returns whether it could.
    #[cold]
    pub(crate) fn bind(
        &self,
        mapping: Mapping<'_>,
        update_directories: impl FnOnce() -> bool,
    ) -> Option<Route> {
        let (key, mut seen) = (Key::of(mapping.backing()), Identity::of(mapping));
        let mut registry = self.registry.lock();
        if let Some(route) = key.find() {
            return Some(route);
        }
        let mut relatives = self.relatives(&seen);
        if relatives.own.is_none() && self.settle_name(&mut seen, relatives.namesake) {
            relatives = self.relatives(&seen);
        }
        let new_queue = || Arc::new(DiskQueue::new(), GFP_NOWAIT).ok();
        let queue = relatives.queue.or_else(new_queue)?;

        // The worker takes the registry, and so sees all that follows. Without it a device would get
        // no directory; it stays unrouted then, and the next read tries again.
        update_directories().then_some(())?;

        if let Some(known) = relatives.own.or(relatives.namesake) {
            self.renew(&mut registry, known, &seen, queue);
            return key.find();
        }
        registry.newcomers = registry.newcomers.saturating_add(1);
        let is_full = registry.free.is_empty() && self.count() >= DEVICES_MAX;
        if is_full || (seen.refusal().is_some() && relatives.refused >= REFUSED_MAX) {
            key.set(Route {
                device: NO_DEVICE,
                interest: Interest::Nothing,
            });
        } else {
            let added = self.add(&mut registry, &seen, queue.clone())?;
            self.renew(&mut registry, added, &seen, queue);
        }
        key.find()
    }

    /// Makes the next read of `device` find it anew, since another filesystem has its number.
    #[cold]
    pub(crate) fn unbind(&self, device: &Device) {
        let _registry = self.registry.lock();
        device.entry().remove_routes();
    }

    fn relatives(&self, seen: &Identity) -> Relatives<'_> {
        let mut relatives = Relatives::default();
        let (superblock, medium) = (seen.superblock(), seen.medium());
        for device in self.iter() {
            let entry = device.entry();
            let (true, known) = (entry.is_listed, &entry.identity) else {
                continue;
            };
            // Two filesystems without a UUID can have one number, one after the other.
            let is_same_type = || Some(known.filesystem?.kind == seen.filesystem?.kind);
            if known.superblock() == superblock
                && is_same_type() == Some(true)
                && (known.name == seen.name || known.is_renamed())
            {
                relatives.own = Some(device);
            }
            if known.name == seen.name {
                relatives.namesake = Some(device);
            }
            if medium.is_some() && known.medium() == medium {
                relatives.queue = Some(entry.queue.clone());
            }
            relatives.refused = relatives
                .refused
                .saturating_add(known.refusal().is_some().into());
        }
        relatives
    }

    /// Two mounted filesystems can claim one name: btrfs keeps that of the device that it was
    /// mounted from, also once that has been replaced, and a disk can be pulled while it is
    /// mounted. The one that is not on that device now is renamed. Returns whether one was.
    fn settle_name(&self, seen: &mut Identity, namesake: Option<&Device>) -> bool {
        let (Some(namesake), Some(newcomer)) = (namesake, seen.filesystem) else {
            return false;
        };
        let known = &mut namesake.entry().identity;
        let Some(incumbent) = known.filesystem.filter(|_| known.is_mounted()) else {
            return false;
        };
        let is_on_device = known.block_device.map(|id| id.number) == Some(incumbent.id.number);
        if seen.block_device.is_none() && is_on_device {
            seen.name = newcomer.anonymous_name();
        } else {
            known.name = incumbent.anonymous_name();
        }
        true
    }

    fn add(
        &self,
        registry: &mut Registry,
        seen: &Identity,
        queue: Arc<DiskQueue>,
    ) -> Option<&Device> {
        let settings = registry.settings;
        let Some(index) = registry.free.pop() else {
            return self.push(|index| Entry::new(index, *seen, settings, queue));
        };
        let device = self.get(index)?;
        let mut entry = device.entry();
        *entry = Entry::new(index, *seen, settings, queue);
        self.start_afresh(device, &mut entry);
        Some(device)
    }

    fn start_afresh(&self, device: &Device, entry: &mut Entry) {
        (entry.is_opted_in, entry.preset_as) = (false, None);
        entry.renewal = Renewal {
            starts_afresh: true,
            model: None,
        };
        self.zero_counters(device);
    }

    /// Makes `device` that of what was `seen`. It keeps its knobs, and its model unless it has
    /// another filesystem now.
    fn renew(
        &self,
        registry: &mut Registry,
        device: &Device,
        seen: &Identity,
        queue: Arc<DiskQueue>,
    ) {
        let mut entry = device.entry();
        entry.remove_routes();
        let filesystems = entry.identity.filesystem.zip(seen.filesystem);
        if filesystems.is_some_and(|(old, new)| !old.is_same_as(&new)) {
            self.start_afresh(device, &mut entry);
        }
        if seen.medium().is_some() && seen.medium() != entry.identity.medium() {
            entry.queue = queue;
        }
        // Another mount may be another server's, or any user's daemon.
        if seen.is_remote() && seen.instance() != entry.identity.instance() {
            (entry.is_opted_in, entry.drops_cache_at_open) = (false, false);
        }
        entry.identity.merge(seen);
        registry.presets.apply_once(&mut entry);
        device.instance.store(entry.identity.instance(), Relaxed);
        self.adopt_waiting_model(registry, &mut entry, seen);
        device.active.renew();
        device.renew();
        entry.set_routes();
    }

    fn adopt_waiting_model(&self, registry: &mut Registry, entry: &mut Entry, seen: &Identity) {
        let mut waiting = registry.waiting.iter();
        let loaded = waiting.position(|(uuid, _)| Some(*uuid) == seen.uuid());
        if let Some((_, mut model)) = loaded.and_then(|at| registry.waiting.remove(at).ok()) {
            self.any_waiting
                .store(!registry.waiting.is_empty(), Relaxed);
            if model.reconfigure(entry.model_settings()) {
                // The opening that has found the device may be of one of them.
                triggers::add_all(&model, entry.index);
                entry.renewal.model = Some(model);
            }
        }
    }
}
