// SPDX-License-Identifier: GPL-2.0

//! Finding a block device again, without opening it.

use super::helpers::{clump_has_lower_devices, clump_has_partitions, clump_mutex_lock};
use core::ptr::NonNull;
use kernel::bindings::{self, block_device};

/// The kernel's `dev_t`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct DeviceNumber(pub(crate) u32);

impl DeviceNumber {
    pub(crate) fn major_and_minor(self) -> (u32, u32) {
        (self.0 >> 20, self.0 & 0xf_ffff)
    }

    pub(crate) fn is_loop(self) -> bool {
        self.major_and_minor().0 == bindings::LOOP_MAJOR
    }
}

/// Tells a block device from all others since boot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct BlockDeviceId {
    pub(crate) number: DeviceNumber,
    /// The kernel's `diskseq`: a disk's partitions share it, and it changes with the medium.
    pub(crate) medium: u64,
}

impl BlockDeviceId {
    /// # Safety
    ///
    /// `device` and its disk are valid.
    #[inline]
    pub(super) unsafe fn of(device: *mut block_device) -> Self {
        // SAFETY: By this function's contract.
        let (number, medium) = unsafe { ((*device).bd_dev, (*(*device).bd_disk).diskseq) };
        Self {
            number: DeviceNumber(number),
            medium,
        }
    }

    /// `None` if it is gone. It may sleep.
    pub(crate) fn find(&self) -> Option<BlockDevice> {
        // SAFETY: This is `blkdev_get_no_open`, which is not exported: the inode keeps the
        // device's memory, and a reference to the device then keeps its disk.
        let found = unsafe {
            let inode = bindings::ilookup(bindings::blockdev_superblock, self.number.0.into());
            let inode = NonNull::new(inode)?.as_ptr();
            let device = bindings::I_BDEV(inode);
            let kobject = bindings::kobject_get_unless_zero(&raw mut (*device).bd_device.kobj);
            bindings::iput(inode);
            NonNull::new(kobject).map(|_| BlockDevice(device))?
        };
        // SAFETY: `found` holds the device and its disk.
        (unsafe { Self::of(found.0) } == *self).then_some(found)
    }
}

/// Whether a device's sectors belong to another device, a file or a filesystem too. Linux keeps no
/// device's page cache up to date with what is written through those. It does not sleep.
///
/// # Safety
///
/// `device` and its disk are valid.
pub(super) unsafe fn shares_sectors(device: *mut block_device) -> bool {
    // SAFETY: By this function's contract. The holder is not followed.
    unsafe {
        let disk = (*device).bd_disk;
        let is_claimed = !(&raw const (*device).bd_holder).read_volatile().is_null();
        let is_file = matches!(
            (*disk).major as u32,
            bindings::LOOP_MAJOR | bindings::NBD_MAJOR
        );
        is_claimed || is_file || clump_has_partitions(disk) || clump_has_lower_devices(disk)
    }
}

/// # Invariants
///
/// The pointer is a counted reference, which keeps the device's and its disk's memory.
pub(crate) struct BlockDevice(*mut block_device);

impl BlockDevice {
    pub(crate) fn is_open(&self) -> bool {
        // SAFETY: The device is valid.
        unsafe { (&raw const (*self.0).bd_openers.counter).read_volatile() > 0 }
    }

    /// See [`shares_sectors`].
    pub(crate) fn shares_sectors(&self) -> bool {
        // SAFETY: This holds the device and its disk.
        unsafe { shares_sectors(self.0) }
    }

    /// Calls `work` if somebody has the device open. Its last close waits for it.
    pub(super) fn while_open(&self, work: impl FnOnce(*mut block_device)) {
        // SAFETY: The disk is valid.
        let mutex = unsafe { &raw mut (*(*self.0).bd_disk).open_mutex };
        // SAFETY: The mutex is part of the disk.
        unsafe { clump_mutex_lock(mutex) };
        if self.is_open() {
            work(self.0);
        }
        // SAFETY: It was locked above.
        unsafe { bindings::mutex_unlock(mutex) };
    }

    /// Drops its clean pages, as a direct write does. It waits for those that are being read.
    pub(crate) fn invalidate_cache(&self) {
        self.while_open(|device| {
            // SAFETY: The device is open, so its mapping is valid.
            unsafe { bindings::invalidate_inode_pages2((*device).bd_mapping) };
        });
    }
}

impl Drop for BlockDevice {
    fn drop(&mut self) {
        // SAFETY: It is this one's reference.
        unsafe { bindings::put_device(&raw mut (*self.0).bd_device) };
    }
}
