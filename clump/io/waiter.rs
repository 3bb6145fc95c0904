// SPDX-License-Identifier: GPL-2.0

//! A worker's waits. While it has one, another worker takes over its account's work.

use crate::device::engine::Engine;
use crate::device::pools::Pool;
use crate::device::registry::Devices;
use crate::device::state::Device;
use crate::device::window::Delivery;
use crate::io::search::Searcher;
use crate::model::{AccountId, Handle};
use crate::name::PathText;
use crate::sys::interrupt::Entered;
use kernel::sync::Arc;

/// Starts the workers that a device needs.
pub(super) type Start = fn(&Arc<Devices>, &Device, &mut Engine);

pub(super) struct Waiter<'a> {
    devices: &'a Arc<Devices>,
    device: &'a Device,
    account: AccountId,
    start: Start,
    is_asleep: bool,
    /// Its inode is most likely still in memory.
    pub(super) last_file: Handle,
    interruptible: Option<Entered<'a>>,
}

impl<'a> Waiter<'a> {
    pub(super) fn new(
        devices: &'a Arc<Devices>,
        device: &'a Device,
        account: AccountId,
        start: Start,
    ) -> Self {
        Self {
            devices,
            device,
            account,
            start,
            is_asleep: false,
            last_file: Handle::RAW,
            interruptible: None,
        }
    }

    fn count_awake(&self, engine: &mut Engine, awake: i32) {
        (engine.pools).change(
            self.account,
            Pool {
                awake,
                ..Pool::NONE
            },
        );
    }

    /// Returns whether it had been waiting.
    pub(super) fn wake_up(&mut self, engine: &mut Engine, delivery: Option<Delivery>) -> bool {
        delivery.inspect(|delivery| engine.pools.note(*delivery));
        if self.is_asleep {
            self.count_awake(engine, 1);
        }
        core::mem::take(&mut self.is_asleep)
    }

    /// Lets `rmmod` end its waits from now on. `None` if there is no memory.
    pub(super) fn become_interruptible(&mut self) -> Option<()> {
        if self.interruptible.is_none() {
            self.interruptible = Some(self.devices.interruptible.enter()?);
        }
        Some(())
    }
}

impl Searcher for Waiter<'_> {
    fn write_path(&mut self, file: &Handle, out: &mut PathText) -> Option<()> {
        out.set(self.device.engine().model.path_of(file)?.bytes)?;
        // An overlay may have a remote layer.
        self.become_interruptible()
    }

    fn before_wait(&mut self) {
        if !core::mem::replace(&mut self.is_asleep, true) {
            let mut engine = self.device.engine();
            self.count_awake(&mut engine, -1);
            (self.start)(self.devices, self.device, &mut engine);
        }
    }

    fn before_reading_inode(&mut self, file: &Handle) {
        if *file != self.last_file {
            self.before_wait();
        }
    }
}
