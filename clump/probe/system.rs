// SPDX-License-Identifier: GPL-2.0

//! What the block layer and the cgroups tell, so that prefetch does no harm.

use super::watcher::Watcher;
use crate::device::routes::Key;
use crate::io::throttle;
use crate::sys::block_device::{BlockDevice, BlockDeviceId};
use crate::sys::mapping::Backing;
use crate::sys::observer::SystemObserver;

impl SystemObserver for Watcher {
    fn cache_bypassed(&self, disk: BlockDeviceId) {
        let route = Key::of(Backing::BlockDevice(disk)).find();
        if let Some(device) = route.and_then(|route| self.devices.get(route.device)) {
            let invalidate = move || disk.find().iter().for_each(BlockDevice::invalidate_cache);
            let start = || self.devices.workqueue.spawn(invalidate);
            device.raw_cache.note_bypass(start);
        }
    }

    fn read_throttled(&self, cgroup_id: u64) {
        throttle::note(cgroup_id);
    }

    fn cgroup_removed(&self, cgroup_id: u64) {
        let devices = self.devices.clone();
        // Without memory for this, the accounts stay until they are the idlest of too many.
        let _ = self
            .devices
            .workqueue
            .spawn(move || devices.close_accounts_of(cgroup_id));
    }
}
