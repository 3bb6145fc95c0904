// SPDX-License-Identifier: GPL-2.0

//! All devices, and what they share.
//!
//! The locks are taken in this order: `Control`'s two, a device's engine, `registry`, a device's
//! entry. The last two are spinlocks, which a probe takes only at a filesystem's first read.

use crate::device::engine::{Engine, KernelModel};
use crate::device::entry::Entry;
use crate::device::first_use::FirstUses;
use crate::device::heap::{table_of, KernelHeap};
use crate::device::presets::Presets;
use crate::device::routes::NO_DEVICE;
use crate::device::state::Device;
use crate::device::stats::PerCpu;
use crate::model::{saved::Uuid, DeviceSettings, Group};
use crate::pressure;
use crate::sys::interrupt::Interruptible;
use crate::sys::power::Suspend;
use crate::sys::shrinker::{Reclaim, Shrink, ShrinkerId};
use crate::sys::workqueue::{Priority, Workqueue};
use crate::sys::{percpu, task};
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::{new_spinlock, Arc, SetOnce, SpinLock};
use kernel::time::{delay::fsleep, Delta};

pub(crate) const DEVICES_MAX: usize = 2048;
pub(crate) const WAITING_MAX: usize = 32;
/// How long a suspend waits for prefetch to end. Reads that take longer stay in flight, as Linux's
/// own readahead does.
const SUSPEND_WAIT_MS: u64 = 3000;
/// How long workers have to end by themselves. A local filesystem may log an interrupted read.
const INTERRUPT_AFTER_MS: u64 = 2000;

const _: () = assert!(DEVICES_MAX <= NO_DEVICE as usize);

/// What is needed to bring in a new device.
pub(crate) struct Registry {
    pub(crate) settings: DeviceSettings,
    pub(crate) presets: Presets,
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
    slots: KVVec<SetOnce<Pin<KBox<Device>>>>,
    /// Pages asked for, by device.
    pub(crate) accesses: percpu::Counters<DEVICES_MAX>,
    /// Pages missed between samples, by device.
    pub(crate) unwatched: percpu::Counters<DEVICES_MAX>,
    pub(crate) first_uses: FirstUses,
    /// Learners must keep up with any number of readers, so they run before those.
    pub(crate) learners: Workqueue,
    pub(crate) workqueue: Workqueue,
    pub(crate) heap: KernelHeap,
    pub(crate) oom_guard: ShrinkerId,
    pub(crate) any_waiting: Atomic<bool>,
    /// The module is being removed, or the system suspended.
    stopped: Atomic<bool>,
    /// The workers that may be waiting for a server.
    #[pin]
    pub(crate) interruptible: Interruptible,
    #[pin]
    pub(crate) registry: SpinLock<Registry>,
}

impl Devices {
    pub(crate) fn new(settings: DeviceSettings, oom_guard: ShrinkerId) -> Result<Arc<Self>> {
        let heap = KernelHeap::new()?;
        heap.prepare(settings.model.cluster_size)?;
        let slots = table_of(DEVICES_MAX, SetOnce::new)?;
        let registry = Registry {
            settings,
            presets: Presets::default(),
            waiting: KVec::with_capacity(WAITING_MAX, GFP_KERNEL)?,
            free: KVec::with_capacity(DEVICES_MAX, GFP_KERNEL)?,
            newcomers: 0,
        };
        let devices = try_pin_init!(Self {
            slots,
            accesses: percpu::Counters::new()?,
            unwatched: percpu::Counters::new()?,
            first_uses: FirstUses::new()?,
            learners: Workqueue::new(c"clump-learn", Priority::High)?,
            workqueue: Workqueue::new(c"clump", Priority::Normal)?,
            heap,
            oom_guard,
            any_waiting: Atomic::new(false),
            stopped: Atomic::new(false),
            interruptible <- Interruptible::new(),
            registry <- new_spinlock!(registry, "clump registry"),
        });
        Arc::pin_init(devices, GFP_KERNEL)
    }

    pub(crate) fn get(&self, index: u16) -> Option<&Device> {
        Some(self.slots.get(usize::from(index))?.as_ref()?)
    }

    /// Every device, also those that were forgotten.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Device> {
        self.slots.iter().map_while(|slot| Some(&**slot.as_ref()?))
    }

    /// How many [`Devices::iter`] gives.
    pub(crate) fn count(&self) -> usize {
        self.slots.partition_point(|slot| slot.as_ref().is_some())
    }

    /// Adds a device at the next position, which `entry` is told. The caller holds the registry.
    #[inline(never)]
    pub(crate) fn push(&self, entry: impl FnOnce(u16) -> Entry) -> Option<&Device> {
        let index = self.count();
        let slot = self.slots.get(index)?;
        let device = Device::new(entry(index as u16), self.heap.clone());
        slot.populate(KBox::pin_init(device, GFP_NOWAIT).ok()?);
        self.get(index as u16)
    }

    /// Lets no fetch begin.
    pub(crate) fn stop(&self) {
        self.stopped.store(true, Relaxed);
    }

    /// Waits until the chosen devices have no workers, and returns whether that came in time.
    fn wait_for_workers(&self, most_ms: u64, is_chosen: impl Fn(&Device) -> bool) -> bool {
        let deadline = task::uptime_ms().saturating_add(most_ms);
        while (self.iter()).any(|device| is_chosen(device) && !device.engine().pools.are_idle()) {
            if task::uptime_ms() >= deadline {
                return false;
            }
            fsleep(Delta::from_millis(2));
        }
        true
    }

    /// Ends the waits for servers that do not answer, once it has been stopped.
    pub(crate) fn interrupt_stuck_workers(&self) {
        while !self.wait_for_workers(INTERRUPT_AFTER_MS, |_| true) {
            self.interruptible.interrupt_all();
        }
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    /// Zeroes the stats, and drops the reads that have yet to be counted in them.
    pub(crate) fn zero_counters(&self, device: &Device) {
        device.log.drain(drop);
        device.counters.zero(self.per_cpu(device));
    }

    pub(crate) fn per_cpu(&self, device: &Device) -> PerCpu {
        PerCpu {
            accesses: self.accesses.sum(device.index.into()),
            unwatched: self.unwatched.sum(device.index.into()),
        }
    }

    /// Frees the accounts of a cgroup that is gone. It sleeps.
    pub(crate) fn close_accounts_of(&self, cgroup_id: u64) {
        for device in self.iter() {
            device.caught_up().model.close_accounts_of(Group(cgroup_id));
        }
    }
}

impl Suspend for Devices {
    fn suspend(&self) {
        self.stop();
        // Nothing that is frozen can be waiting for a read from a server.
        self.wait_for_workers(SUSPEND_WAIT_MS, |device| {
            !device.entry().identity.is_remote()
        });
    }

    fn resume(&self) {
        self.stopped.store(false, Relaxed);
    }
}

/// The objects are chunks. Only what is on probation is given up: the rest is small, and would be
/// missed for longer than a shortage lasts.
impl Shrink for Devices {
    // It offers nothing until memory is really short.
    const IS_URGENT: bool = true;

    fn count(&self, _: &Reclaim<'_>) -> usize {
        if !pressure::is_short() {
            return 0;
        }
        self.iter().map(chunks).fold(0, usize::saturating_add)
    }

    fn shrink(&self, _: &Reclaim<'_>, wanted: usize) -> usize {
        let largest = self.iter().max_by_key(|device| chunks(device));
        let Some(mut engine) = largest.and_then(Device::engine_unless_busy) else {
            return 0;
        };
        let size = cluster_size(&engine);
        let trimmed =
            (0..wanted.div_ceil(size.max(1))).take_while(|_| engine.model.trim_unproven());
        trimmed.count().saturating_mul(size)
    }
}

fn cluster_size(engine: &Engine) -> usize {
    engine.model.settings().cluster_size as usize
}

fn chunks(device: &Device) -> usize {
    device.engine_unless_busy().map_or(0, |engine| {
        (engine.model.usage().clusters as usize).saturating_mul(cluster_size(&engine))
    })
}
