// SPDX-License-Identifier: GPL-2.0

//! One device: what probes use of it without a lock, its entry, and its engine.

use crate::clock::Timestamp;
use crate::device::costs::MeasuredCosts;
use crate::device::engine::Engine;
use crate::device::entry::Entry;
use crate::device::event_log::EventLog;
use crate::device::heap::KernelHeap;
use crate::device::pools::Pools;
use crate::device::raw::RawCache;
use crate::device::stats::Counters;
use crate::device::trace;
use crate::model::Model;
use kernel::prelude::*;
use kernel::sync::atomic::{Acquire, Atomic, Relaxed, Release};
use kernel::sync::{new_mutex, new_spinlock, Mutex, MutexGuard, SpinLock, SpinLockGuard};

#[pin_data]
pub(crate) struct Device {
    /// Its position among the devices.
    pub(crate) index: u16,
    pub(crate) log: EventLog,
    pub(crate) counters: Counters,
    pub(crate) costs: MeasuredCosts,
    pub(crate) raw_cache: RawCache,
    /// When a reader was last heard of.
    pub(crate) active: Timestamp,
    /// That of its identity, for probes.
    pub(crate) instance: Atomic<u64>,
    /// The engine has yet to take up a change to the entry.
    is_renewed: Atomic<bool>,
    #[pin]
    entry: SpinLock<Entry>,
    #[pin]
    engine: Mutex<Engine>,
}

impl Device {
    pub(crate) fn new(entry: Entry, heap: KernelHeap) -> impl PinInit<Self> {
        let (index, settings) = (entry.index, entry.model_settings());
        let pools = Pools::new(entry.queue.clone());
        pin_init!(Self {
            log: EventLog::new(),
            counters: Counters::default(),
            costs: MeasuredCosts::new(),
            raw_cache: RawCache::new(),
            active: Timestamp::never(),
            instance: Atomic::new(0),
            is_renewed: Atomic::new(true),
            entry <- new_spinlock!(entry, "clump entry"),
            engine <- new_mutex!(Engine::new(index, Model::new(heap, settings), pools), "clump engine"),
            index,
        })
    }

    pub(crate) fn entry(&self) -> SpinLockGuard<'_, Entry> {
        self.entry.lock()
    }

    /// Has the engine take up the entry's changes before it is next used.
    pub(crate) fn renew(&self) {
        self.is_renewed.store(true, Release);
    }

    /// It sleeps.
    pub(crate) fn engine(&self) -> MutexGuard<'_, Engine> {
        let mut engine = self.engine.lock();
        if self.is_renewed.load(Relaxed) && self.is_renewed.xchg(false, Acquire) {
            self.take_up_changes(&mut engine);
        }
        let tracer = trace::refusals(engine.number);
        engine.model.set_tracer(tracer);
        engine
    }

    /// For reclaim, which the engine's holder may be waiting for.
    pub(crate) fn engine_unless_busy(&self) -> Option<MutexGuard<'_, Engine>> {
        self.engine.try_lock()
    }

    /// The engine, once it has heard of every read so far. It sleeps.
    pub(crate) fn caught_up(&self) -> MutexGuard<'_, Engine> {
        let mut engine = self.engine();
        self.catch_up(&mut engine);
        engine
    }

    pub(crate) fn catch_up(&self, engine: &mut Engine) {
        if !self.log.is_empty() {
            if self.active.renew() {
                let (costs, disk) = engine.costs(&self.costs);
                engine.model.set_costs(costs);
                engine.model.set_disk_costs(disk);
            }
            engine.learn(&self.log, &self.counters, &self.costs);
        }
    }

    #[cold]
    fn take_up_changes(&self, engine: &mut Engine) {
        let mut entry = self.entry();
        let (renewal, settings) = (core::mem::take(&mut entry.renewal), entry.model_settings());
        engine.number = entry.identity.number();
        engine.meter.is_dry_run = entry.settings.dry_run;
        engine.pools.move_to(&entry.queue);
        drop(entry);
        if renewal.starts_afresh {
            engine.meter.totals = Default::default();
        }
        match renewal.model {
            Some(mut model) => engine.swap_model(&mut model),
            None if renewal.starts_afresh => engine.restart(settings),
            None if *engine.model.settings() == settings => return,
            None => {}
        }
        engine.configure(settings);
    }
}
