// SPDX-License-Identifier: GPL-2.0

//! All devices, and what they share.
//!
//! The locks are taken in this order: `Control`'s two, `registry`, a device's own.

use crate::device::crowd::Line;
use crate::device::heap::KernelHeap;
use crate::device::raw::RawCache;
use crate::device::routes::NO_DEVICE;
use crate::device::state::{Device, KernelModel};
use crate::device::stats::Counters;
use crate::model::{saved::Uuid, Settings};
use crate::pressure;
use crate::sys::power::Suspend;
use crate::sys::shrinker::{Reclaim, Shrink, ShrinkerId};
use crate::sys::workqueue::Workqueue;
use crate::sys::{percpu, task};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use kernel::prelude::*;
use kernel::sync::{new_spinlock, Arc, SetOnce, SpinLock, SpinLockGuard};
use kernel::time::{delay::fsleep, Delta};

pub(crate) const DEVICES_MAX: usize = 2048;
pub(crate) const WAITING_MAX: usize = 32;
/// How long a suspend waits for prefetch to end. Reads that take longer stay in flight, as Linux's
/// own readahead does.
const SUSPEND_WAIT_MS: u64 = 3000;

const _: () = assert!(DEVICES_MAX <= NO_DEVICE as usize);

/// A device, and what probes use of it without its lock.
#[pin_data]
pub(crate) struct Locked {
    #[pin]
    device: SpinLock<Device>,
    pub(crate) line: Line,
    pub(crate) raw_cache: RawCache,
}

impl Locked {
    pub(crate) fn lock(&self) -> SpinLockGuard<'_, Device> {
        self.device.lock()
    }

    /// `None` if too many tasks are waiting for the lock already.
    #[inline]
    pub(crate) fn lock_unless_crowded(&self) -> Option<SpinLockGuard<'_, Device>> {
        let in_line = || self.line.wait_if_short(|| self.lock());
        self.device.try_lock().or_else(in_line)
    }
}

/// What is needed to bring in a new device.
pub(crate) struct Registry {
    pub(crate) settings: Settings,
    /// Loaded models whose filesystems have yet to be used.
    pub(crate) waiting: KVec<(Uuid, KBox<KernelModel>)>,
    /// The positions of forgotten devices whose directories are gone.
    pub(crate) free: KVec<u16>,
    /// The devices that have come since the unused ones were last counted.
    pub(crate) newcomers: usize,
}

#[pin_data]
pub(crate) struct Devices {
    /// A device is never freed before the module goes, so probes need no reference to it.
    slots: KVVec<SetOnce<Pin<KBox<Locked>>>>,
    /// Pages asked for, by device.
    pub(crate) accesses: percpu::Counters<DEVICES_MAX>,
    pub(crate) workqueue: Workqueue,
    pub(crate) heap: KernelHeap,
    pub(crate) oom_guard: ShrinkerId,
    pub(crate) any_waiting: AtomicBool,
    /// The module is being removed, or the system suspended.
    stopped: AtomicBool,
    #[pin]
    pub(crate) registry: SpinLock<Registry>,
}

impl Devices {
    pub(crate) fn new(settings: Settings, oom_guard: ShrinkerId) -> Result<Arc<Self>> {
        let heap = KernelHeap::new()?;
        heap.prepare(settings.cluster_size)?;
        let mut slots = KVVec::with_capacity(DEVICES_MAX, GFP_KERNEL)?;
        for _ in 0..DEVICES_MAX {
            slots.push_within_capacity(SetOnce::new())?;
        }
        let registry = Registry {
            settings,
            waiting: KVec::with_capacity(WAITING_MAX, GFP_KERNEL)?,
            free: KVec::with_capacity(DEVICES_MAX, GFP_KERNEL)?,
            newcomers: 0,
        };
        let devices = try_pin_init!(Self {
            slots,
            accesses: percpu::Counters::new()?,
            workqueue: Workqueue::new(c"clump")?,
            heap,
            oom_guard,
            any_waiting: AtomicBool::new(false),
            stopped: AtomicBool::new(false),
            registry <- new_spinlock!(registry, "clump registry"),
        });
        Arc::pin_init(devices, GFP_KERNEL)
    }

    pub(crate) fn get(&self, index: u16) -> Option<&Locked> {
        Some(self.slots.get(usize::from(index))?.as_ref()?)
    }

    /// Every device, also those that were forgotten.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Locked> {
        self.slots.iter().map_while(|slot| Some(&**slot.as_ref()?))
    }

    /// How many [`Devices::iter`] gives.
    pub(crate) fn count(&self) -> usize {
        self.slots.partition_point(|slot| slot.as_ref().is_some())
    }

    /// Puts the device that `make` returns at the next position. The caller holds the registry.
    #[inline(never)]
    pub(crate) fn push(&self, make: impl FnOnce(u16) -> Device) -> Option<&Locked> {
        let index = self.count();
        let slot = self.slots.get(index)?;
        let locked = pin_init!(Locked {
            device <- new_spinlock!(make(index as u16), "clump device"),
            line: Line::default(),
            raw_cache: RawCache::default(),
        });
        slot.populate(KBox::pin_init(locked, GFP_NOWAIT).ok()?);
        self.get(index as u16)
    }

    /// Lets no fetch begin.
    pub(crate) fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    pub(crate) fn zero_counters(&self, device: &mut Device) {
        if let Some(locked) = self.get(device.index) {
            locked.line.collect(&mut device.counters);
        }
        device.counters = Counters::default();
        device.counters.accesses_before = self.accesses.sum(device.index.into());
    }
}

impl Suspend for Devices {
    fn suspend(&self) {
        self.stop();
        let deadline = task::uptime_ms().saturating_add(SUSPEND_WAIT_MS);
        let is_busy = || self.iter().any(|device| !device.lock().pools.are_idle());
        while is_busy() && task::uptime_ms() < deadline {
            fsleep(Delta::from_millis(2));
        }
    }

    fn resume(&self) {
        self.stopped.store(false, Relaxed);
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
