// SPDX-License-Identifier: GPL-2.0

//! All devices, and what they share.
//!
//! The locks are taken in this order: `directories`, `control`, `roster`, a device's own.

use crate::device::{Device, KernelModel};
use crate::heap::KernelHeap;
use crate::identity::Identity;
use crate::model::{saved::Uuid, Settings};
use crate::pressure;
use crate::routes::{Key, Route};
use crate::stats::Counters;
use crate::sys::mapping::Mapping;
use crate::sys::shrinker::{Reclaim, Shrink, ShrinkerId};
use crate::sys::workqueue::Workqueue;
use crate::sys::{percpu, task};
use crate::sysfs::{self, Directories};
use crate::transfer::Transfers;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use kernel::prelude::*;
use kernel::sync::{new_mutex, new_spinlock, Arc, Mutex, SetOnce, SpinLock};

pub(crate) const DEVICES_MAX: usize = 128;
pub(crate) const WAITING_MAX: usize = 32;

pub(crate) type Locked = SpinLock<Device>;

/// What is needed to bring in a new device.
pub(crate) struct Roster {
    pub(crate) settings: Settings,
    /// Loaded models whose filesystems have yet to be used.
    pub(crate) waiting: KVec<(Uuid, KBox<KernelModel>)>,
}

#[pin_data]
pub(crate) struct Devices {
    /// A device is never freed before the module goes, so probes need no reference to it.
    slots: KVec<SetOnce<Pin<KBox<Locked>>>>,
    /// Pages asked for, by device.
    pub(crate) accesses: percpu::Counters<DEVICES_MAX>,
    pub(crate) workqueue: Workqueue,
    pub(crate) heap: KernelHeap,
    pub(crate) reprieve: ShrinkerId,
    pub(crate) any_waiting: AtomicBool,
    stopping: AtomicBool,
    #[pin]
    pub(crate) roster: SpinLock<Roster>,
    /// Held by whoever changes settings or moves a model.
    #[pin]
    pub(crate) control: Mutex<Transfers>,
    #[pin]
    pub(crate) directories: Mutex<Option<Directories>>,
}

impl Devices {
    pub(crate) fn new(settings: Settings, reprieve: ShrinkerId) -> Result<Arc<Self>> {
        let heap = KernelHeap::new()?;
        heap.prepare(settings.cluster_size)?;
        let mut slots = KVec::with_capacity(DEVICES_MAX, GFP_KERNEL)?;
        for _ in 0..DEVICES_MAX {
            slots.push_within_capacity(SetOnce::new())?;
        }
        let roster = Roster {
            settings,
            waiting: KVec::with_capacity(WAITING_MAX, GFP_KERNEL)?,
        };
        let devices = try_pin_init!(Self {
            slots,
            accesses: percpu::Counters::new()?,
            workqueue: Workqueue::new(c"clump")?,
            heap,
            reprieve,
            any_waiting: AtomicBool::new(false),
            stopping: AtomicBool::new(false),
            roster <- new_spinlock!(roster, "clump roster"),
            control <- new_mutex!(Transfers::default(), "clump control"),
            directories <- new_mutex!(None, "clump directories"),
        });
        Arc::pin_init(devices, GFP_KERNEL)
    }

    pub(crate) fn get(&self, index: u8) -> Option<&Locked> {
        Some(self.slots.get(usize::from(index))?.as_ref()?)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Locked> {
        self.slots.iter().map_while(|slot| Some(&**slot.as_ref()?))
    }

    pub(crate) fn stop(&self) {
        self.stopping.store(true, Relaxed);
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.stopping.load(Relaxed)
    }

    /// Finds, renews or makes the device of a mapping that has no route. It does not sleep.
    #[cold]
    pub(crate) fn bind(self: &Arc<Self>, mapping: Mapping<'_>) -> Option<Route> {
        let (key, seen) = (Key::of(mapping.home()), Identity::of(mapping));
        let mut roster = self.roster.lock();
        if let Some(route) = key.find() {
            return Some(route);
        }
        let named = self
            .iter()
            .find(|device| device.lock().identity.name == seen.name);
        let mut device = named
            .or_else(|| self.add(&seen, roster.settings))
            .or_else(|| self.idlest())?
            .lock();

        device.remove_routes();
        let is_same = device.identity.name == seen.name
            && device
                .identity
                .filesystem
                .zip(seen.filesystem)
                .is_none_or(|(old, new)| old.is_same_as(&new));
        if device.identity.name != seen.name {
            (device.identity, device.settings) = (seen, roster.settings);
        }
        device.identity.merge(&seen);
        device.active = task::now();
        let settings = device.settings;
        if !is_same {
            device.chosen = false;
            device.restart_model(settings);
            self.zero_counters(&mut device);
        }
        let waiting = roster
            .waiting
            .iter()
            .position(|(uuid, _)| Some(*uuid) == seen.uuid());
        if let Some((_, mut model)) = waiting.and_then(|at| roster.waiting.remove(at).ok()) {
            self.any_waiting.store(!roster.waiting.is_empty(), Relaxed);
            if model.reconfigure(settings) {
                device.replace_model(KBox::into_inner(model));
            }
        }

        // Without its directory it stays unrouted, and so the next read tries again.
        let devices = self.clone();
        if self.workqueue.spawn(move || sysfs::update(&devices)) {
            device.set_routes();
        }
        key.find()
    }

    fn add(&self, identity: &Identity, settings: Settings) -> Option<&Locked> {
        let index = self.iter().count();
        let slot = self.slots.get(index)?;
        let device = Device::new(
            index as u8,
            *identity,
            settings,
            self.heap.clone(),
            task::now(),
        );
        slot.populate(KBox::pin_init(new_spinlock!(device, "clump device"), GFP_NOWAIT).ok()?);
        self.get(index as u8)
    }

    /// The device to forget when all slots are taken.
    fn idlest(&self) -> Option<&Locked> {
        let now = task::now();
        self.slots.last()?.as_ref()?;
        self.iter().max_by_key(|device| {
            // Any user can mount FUSE, and must not push out a model that way.
            let device = device.lock();
            (
                device.identity.refusal().is_some(),
                now.since(device.active),
            )
        })
    }

    pub(crate) fn zero_counters(&self, device: &mut Device) {
        device.counters = Counters::default();
        device.counters.accesses_before = self.accesses.sum(device.index.into());
    }
}

/// The objects are chunks.
impl Shrink for Devices {
    fn count(&self, _: &Reclaim<'_>) -> usize {
        if !pressure::is_short() {
            return 0;
        }
        self.iter()
            .map(|device| chunks(&device.lock()))
            .fold(0, usize::saturating_add)
    }

    fn shrink(&self, _: &Reclaim<'_>, wanted: usize) -> usize {
        let Some(largest) = self.iter().max_by_key(|device| chunks(&device.lock())) else {
            return 0;
        };
        let mut device = largest.lock();
        let size = device.settings.cluster_size as usize;
        let trimmed = (0..wanted.div_ceil(size.max(1))).take_while(|_| device.model.trim());
        trimmed.count().saturating_mul(size)
    }
}

fn chunks(device: &Device) -> usize {
    (device.model.usage().clusters as usize).saturating_mul(device.settings.cluster_size as usize)
}
