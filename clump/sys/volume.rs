// SPDX-License-Identifier: GPL-2.0

//! Finding a filesystem or block device again, and holding it only for the length of a call.
//! All of this may sleep.

use super::helpers::{clump_fh_to_dentry, clump_i_nlink, clump_mutex_lock};
use super::mapping::{DeviceNumber, Mapping};
use crate::model::{saved::Uuid, Handle};
use crate::name::Name;
use core::marker::PhantomData;
use core::ptr::NonNull;
use kernel::bindings::{self, block_device, super_block};
use kernel::error::from_err_ptr;
use kernel::prelude::*;

/// A mounted filesystem or an open block device.
///
/// # Invariants
///
/// Where `sb` is not null, its `s_umount` is held for reading and it is not frozen. Where `device`
/// is not null, it is kept open.
pub(crate) struct Volume {
    sb: *mut super_block,
    device: *mut block_device,
}

/// Calls `work` if the filesystem is mounted and not frozen. `umount` and freezing wait for it.
pub(crate) fn with_filesystem(
    kind: &Name,
    number: DeviceNumber,
    uuid: &Uuid,
    work: &mut dyn FnMut(&Volume),
) {
    type Search<'a> = (DeviceNumber, &'a Uuid, &'a mut dyn FnMut(&Volume));

    /// # Safety
    ///
    /// `sb` is locked for reading, and `search` is a `Search`.
    unsafe extern "C" fn visit(sb: *mut super_block, search: *mut c_void) {
        // SAFETY: `search` is the caller's, below.
        let (number, uuid, work) = unsafe { &mut *search.cast::<Search<'_>>() };
        // SAFETY: The superblock is born and not dying, and its `s_umount` is held. Freezing
        // changes `frozen` only with that held for writing.
        let (usable, device) = unsafe {
            let matches = (*sb).s_dev == number.0 && (*sb).s_uuid.b == **uuid;
            // Dropping an unlinked file writes, and that would wait for a thaw that waits for us.
            let frozen = u32::from((*sb).s_writers.frozen) != bindings::SB_UNFROZEN;
            (matches && !frozen && !(*sb).s_root.is_null(), (*sb).s_bdev)
        };
        if usable {
            work(&Volume { sb, device });
        }
    }

    // SAFETY: The name is a string.
    let kind = unsafe { bindings::get_fs_type(kind.as_c_str().as_char_ptr()) };
    if kind.is_null() {
        return;
    }
    let mut search: Search<'_> = (number, uuid, work);
    // SAFETY: `get_fs_type` took a reference to the type's module, which is put after its last
    // use. `visit` is only called before the iteration returns.
    unsafe {
        bindings::iterate_supers_type(kind, Some(visit), (&raw mut search).cast());
        bindings::module_put((*kind).owner);
    }
}

/// Calls `work` if somebody has the device open. Its last close waits for it.
pub(crate) fn with_block_device(number: DeviceNumber, work: &mut dyn FnMut(&Volume)) {
    // SAFETY: This is `blkdev_get_no_open`, which is not exported: the inode keeps the device's
    // memory, and a reference to the device then keeps its disk. `open_mutex` guards `bd_openers`.
    unsafe {
        let inode = bindings::ilookup(bindings::blockdev_superblock, number.0.into());
        if inode.is_null() {
            return;
        }
        let device = bindings::I_BDEV(inode);
        let alive = !bindings::kobject_get_unless_zero(&raw mut (*device).bd_device.kobj).is_null();
        bindings::iput(inode);
        if !alive {
            return;
        }
        let mutex = &raw mut (*(*device).bd_disk).open_mutex;
        clump_mutex_lock(mutex);
        if (*device).bd_openers.counter > 0 {
            work(&Volume {
                sb: core::ptr::null_mut(),
                device,
            });
        }
        bindings::mutex_unlock(mutex);
        bindings::put_device(&raw mut (*device).bd_device);
    }
}

impl Volume {
    /// How many requests its device takes at a time, if it has a queue of its own.
    pub(crate) fn queue_depth(&self) -> Option<u32> {
        let device = NonNull::new(self.device)?.as_ptr();
        // SAFETY: An open device holds its queue. No pointer in that is followed, since a driver
        // frees the tag set when the disk goes.
        let (requests, of_device, scheduled) = unsafe {
            let queue = (*device).bd_queue;
            if (*queue).mq_ops.is_null() {
                return None;
            }
            (
                (*queue).nr_requests,
                (*queue).queue_depth,
                !(*queue).elevator.is_null(),
            )
        };
        // A scheduler queues two requests for each that the hardware takes.
        let depth = requests.wrapping_shr(scheduled.into());
        Some(if of_device > 0 {
            depth.min(of_device)
        } else {
            depth
        })
    }

    /// The file with this handle, which may have to be read in. `None` if it is gone.
    pub(crate) fn file(&self, handle: &Handle) -> Option<File<'_>> {
        if handle.len == 0 {
            // SAFETY: The device is open.
            let mapping = unsafe { (*NonNull::new(self.device)?.as_ptr()).bd_mapping };
            return Some(File {
                mapping,
                dentry: core::ptr::null_mut(),
                volume: PhantomData,
            });
        }
        let sb = NonNull::new(self.sb)?.as_ptr();
        let mut words = handle.words;
        let len = words.get(..handle.len.into())?.len() as c_int;
        // SAFETY: The filesystem is mounted, and `words` holds `len`. Filesystems take handles from
        // NFS clients, and so check them.
        let dentry = unsafe { clump_fh_to_dentry(sb, words.as_mut_ptr(), len, handle.kind.into()) };
        let dentry = NonNull::new(from_err_ptr(dentry).ok()?)?.as_ptr();
        let mut file = File {
            mapping: core::ptr::null_mut(),
            dentry,
            volume: PhantomData,
        };
        // SAFETY: The dentry is a counted reference, and holds its inode if it has one.
        let links = unsafe {
            let inode = NonNull::new((*dentry).d_inode)?.as_ptr();
            file.mapping = (*inode).i_mapping;
            clump_i_nlink(inode)
        };
        let mapping = file.mapping();
        (links > 0 && mapping.is_regular() && !mapping.is_special()).then_some(file)
    }
}

/// # Invariants
///
/// `dentry` is a counted reference that holds `mapping`, or null if the volume holds that.
pub(crate) struct File<'a> {
    mapping: *mut bindings::address_space,
    dentry: *mut bindings::dentry,
    volume: PhantomData<&'a Volume>,
}

impl File<'_> {
    pub(crate) fn mapping(&self) -> Mapping<'_> {
        // SAFETY: The dentry or the volume keeps the host in use.
        unsafe { Mapping::from_raw(self.mapping) }
    }
}

impl Drop for File<'_> {
    fn drop(&mut self) {
        // SAFETY: It is this one's reference, or null, and the filesystem is still mounted.
        unsafe { bindings::dput(self.dentry) };
    }
}
