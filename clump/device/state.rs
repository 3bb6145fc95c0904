// SPDX-License-Identifier: GPL-2.0

//! One device's model, settings and counters, which are all under one spinlock.

use crate::device::disk_queue::DiskQueue;
use crate::device::heap::KernelHeap;
use crate::device::identity::Identity;
use crate::device::pools::Pools;
use crate::device::routes::{Interest, Route};
use crate::device::stats::Counters;
use crate::device::triggers;
use crate::model::{Kind, Millis, Model, Policy, Reader, Request, Run, Settings, Trigger};
use crate::sys::task;
use kernel::sync::Arc;

const STALE_MS: u64 = 2000;

pub(crate) type KernelModel = Model<KernelHeap>;

pub(crate) struct Device {
    /// Its position among the devices.
    pub(crate) index: u16,
    /// It has not been forgotten. The memory of one that has is used for the next.
    pub(crate) is_listed: bool,
    pub(crate) identity: Identity,
    pub(crate) settings: Settings,
    /// 1 was written to its own `enabled`, which removable media need.
    pub(crate) chosen: bool,
    /// One of its own knobs was written.
    pub(crate) is_tuned: bool,
    pub(crate) model: KernelModel,
    /// Changes whenever the model is replaced.
    pub(crate) generation: u32,
    pub(crate) counters: Counters,
    pub(crate) pools: Pools,
    /// The uptime at which a reader was last heard of.
    pub(crate) active_ms: u64,
    triggers_edition: u32,
}

impl Device {
    pub(crate) fn new(
        index: u16,
        identity: Identity,
        settings: Settings,
        heap: KernelHeap,
        queue: Arc<DiskQueue>,
    ) -> Self {
        Self {
            index,
            is_listed: true,
            identity,
            settings,
            chosen: false,
            is_tuned: false,
            model: Model::new(heap, settings),
            generation: 0,
            counters: Counters::default(),
            pools: Pools::new(queue),
            active_ms: task::uptime_ms(),
            triggers_edition: 0,
        }
    }

    /// Why it is idle, as its `state` file says it.
    pub(crate) fn idle_because(&self) -> Option<&'static str> {
        self.identity
            .refusal()
            .or((!self.settings.enabled).then_some("disabled"))
            .or((self.identity.removable && !self.chosen).then_some("removable"))
    }

    /// Tells the probes what it wants to hear of. The caller holds the devices' registry.
    pub(crate) fn set_routes(&self) {
        let interest = match (self.idle_because(), self.settings.policy) {
            (Some(_), _) => Interest::Nothing,
            (None, Policy::Adaptive) => Interest::FirstTouches,
            (None, Policy::Paper) => Interest::Everything,
        };
        self.identity.keys().for_each(|key| {
            key.set(Route {
                device: self.index,
                interest,
            })
        });
    }

    pub(crate) fn remove_routes(&self) {
        self.identity.keys().for_each(|key| key.remove(self.index));
    }

    /// A model is nearly a kilobyte, so on a reader's stack it is swapped in place, not moved.
    pub(crate) fn swap_model(&mut self, other: &mut KernelModel) {
        other.heap_mut().may_sleep = false;
        self.generation = self.generation.wrapping_add(1);
        core::mem::swap(&mut self.model, other);
        if other.triggers_edition() != 0 {
            triggers::remove_all(self.index);
        }
        self.announce_triggers();
    }

    /// Starts an empty model under `settings`, and returns the old one to be freed outside the lock.
    #[inline(never)]
    pub(crate) fn restart_model(&mut self, settings: Settings) -> KernelModel {
        let heap = self.model.heap_mut().clone();
        let mut model = Model::new(heap, settings);
        self.swap_model(&mut model);
        model
    }

    /// The same, but frees the old one.
    #[inline(never)]
    pub(crate) fn discard_model(&mut self, settings: Settings) {
        let heap = self.model.heap_mut().clone();
        self.swap_model(&mut Model::new(heap, settings));
    }

    fn announce_triggers(&mut self) {
        self.triggers_edition = self.model.triggers_edition();
        self.model
            .triggers()
            .for_each(|trigger| triggers::add(trigger, self.index));
    }

    /// How long no reader has been heard of.
    pub(crate) fn idle_ms(&self) -> u64 {
        task::uptime_ms().saturating_sub(self.active_ms)
    }

    /// Predictions that found no room in a busy disk's queue are of no use after a pause.
    fn wake(&mut self) {
        let before = core::mem::replace(&mut self.active_ms, task::uptime_ms());
        if self.active_ms.saturating_sub(before) > STALE_MS && self.pools.are_idle() {
            self.model.cancel();
        }
    }

    pub(crate) fn observe(&mut self, request: &Request, runs: &mut dyn Iterator<Item = Run>) {
        self.wake();
        let (counters, queue) = (&mut self.counters, self.pools.queue());
        counters.backoffs.add(request.reader.room == Some(0));
        let is_metadata = request.file.is_metadata();
        let mut runs = runs.inspect(|run| {
            if !is_metadata {
                counters.pages.count(run);
            }
            if run.kind == Kind::Miss {
                queue.note_miss(request.reader.task, request.now);
            }
        });
        // Prefetch has a higher priority than such a reader has asked for.
        if !task::has_idle_io_class() {
            self.model.observe(request, &mut runs);
        }
        // The model may have stopped early, and the rest must still be counted.
        runs.for_each(drop);
        if self.triggers_edition != self.model.triggers_edition() {
            self.announce_triggers();
        }
    }

    pub(crate) fn opened(&mut self, trigger: Trigger, reader: &Reader, now: Millis) {
        if self.idle_because().is_none() && !task::has_idle_io_class() {
            self.wake();
            self.counters
                .launches
                .add(self.model.opened(trigger, reader, now));
        }
    }
}
