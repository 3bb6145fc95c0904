// SPDX-License-Identifier: GPL-2.0

//! A filesystem or block device that is held for the length of a call. All of this may sleep.

use super::block_device::BlockDevice;
use super::buffer::Buffer;
use super::helpers::{clump_fh_to_dentry, clump_i_nlink, clump_sb_rdonly};
use super::mapping::{FilesystemKind, Mapping};
use super::superblock::SuperblockId;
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
pub(crate) fn with_filesystem(id: &SuperblockId, work: &mut dyn FnMut(&Volume)) {
    if let Some(locked) = id.lock() {
        let sb = locked.as_ptr();
        // SAFETY: The filesystem is mounted.
        let device = unsafe { (*sb).s_bdev };
        work(&Volume { sb, device });
    }
}

/// Calls `work` if somebody has the device open. Its last close waits for it.
pub(crate) fn with_block_device(device: &BlockDevice, work: &mut dyn FnMut(&Volume)) {
    let sb = core::ptr::null_mut();
    device.while_open(|device| work(&Volume { sb, device }));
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

    /// Whether its reads may pass an I/O controller that can hold back a cgroup's. That of a
    /// device below a stacked one cannot be seen from here.
    pub(crate) fn may_throttle(&self) -> bool {
        NonNull::new(self.device).is_none_or(|device| {
            // SAFETY: An open device holds its queue.
            unsafe {
                let queue = (*device.as_ptr()).bd_queue;
                let policies = (&raw const (*queue).blkcg_pols).read_volatile();
                (*queue).mq_ops.is_null() || policies.iter().any(|bits| *bits != 0)
            }
        })
    }

    /// The block device's own page cache.
    pub(crate) fn device_cache(&self) -> Option<File<'_>> {
        Some(File {
            // SAFETY: The device is open.
            mapping: unsafe { (*NonNull::new(self.device)?.as_ptr()).bd_mapping },
            dentry: core::ptr::null_mut(),
            volume: PhantomData,
        })
    }

    /// `None` for a block device.
    pub(crate) fn filesystem(&self) -> Option<Filesystem<'_>> {
        NonNull::new(self.sb).map(|sb| Filesystem(sb.as_ptr(), PhantomData))
    }
}

/// # Invariants
///
/// The superblock is mounted and not frozen for `'a`.
#[derive(Clone, Copy)]
pub(crate) struct Filesystem<'a>(*mut super_block, PhantomData<&'a Volume>);

impl<'a> Filesystem<'a> {
    pub(crate) fn kind(self) -> Option<FilesystemKind> {
        // SAFETY: The filesystem is mounted.
        FilesystemKind::of(unsafe { (*self.0).s_magic })
    }

    pub(crate) fn block_size(self) -> usize {
        // SAFETY: The filesystem is mounted.
        unsafe { (*self.0).s_blocksize }
    }

    /// Whether a system call that may change it is under way.
    pub(crate) fn has_writers(self) -> bool {
        // SAFETY: The filesystem is mounted. The first of these locks is `sb_start_write`'s.
        unsafe { bindings::percpu_is_read_locked((&raw mut (*self.0).s_writers.rw_sem).cast()) }
    }

    /// Starts reading one of ext4's blocks. The other filesystems do not use the buffer cache.
    pub(crate) fn start_read(self, block: u64) -> Option<Buffer<'a>> {
        if self.kind() != Some(FilesystemKind::Ext4) {
            return None;
        }
        // SAFETY: It is mounted for `'a`, and ext4 has set its device's block size.
        unsafe { Buffer::start_read(self.0, block) }
    }

    /// The inode with this number, if it is in the kernel's inode cache.
    pub(crate) fn cached_inode(self, number: u32) -> Option<CachedInode<'a>> {
        // SAFETY: The filesystem is mounted.
        let inode = unsafe { bindings::ilookup(self.0, number.into()) };
        NonNull::new(inode).map(|inode| CachedInode(inode, PhantomData))
    }

    /// Gives an exportfs handle to the filesystem, which may have to read the inode in, and may
    /// take a bad handle for corruption. `None` unless it names a regular file with a link.
    pub(crate) fn decode(self, kind: u8, words: &mut [u32]) -> Option<File<'a>> {
        let len = c_int::try_from(words.len()).ok()?;
        // SAFETY: The filesystem is mounted, and `words` holds `len`.
        let dentry = unsafe { clump_fh_to_dentry(self.0, words.as_mut_ptr(), len, kind.into()) };
        let dentry = NonNull::new(from_err_ptr(dentry).ok()?)?.as_ptr();
        let mut file = File {
            mapping: core::ptr::null_mut(),
            dentry,
            volume: PhantomData,
        };
        // SAFETY: The dentry is a counted reference, and holds its inode if it has one. Nobody
        // has an unlinked file open on a read-only filesystem, since that fails the remount.
        let is_linked = unsafe {
            let inode = NonNull::new((*dentry).d_inode)?.as_ptr();
            file.mapping = (*inode).i_mapping;
            let is_linked = clump_i_nlink(inode) > 0;
            // A crash has left this orphan. btrfs would delete it at the last `iput`, read-only
            // or not, unless it is marked bad.
            if !is_linked && self.kind() == Some(FilesystemKind::Btrfs) && clump_sb_rdonly(self.0) {
                bindings::make_bad_inode(inode);
            }
            is_linked
        };
        let mapping = file.mapping();
        (is_linked && mapping.is_regular() && !mapping.is_special()).then_some(file)
    }
}

/// Keeps an inode in the cache.
///
/// # Invariants
///
/// The pointer is a counted reference, on a filesystem that is mounted for `'a`.
pub(crate) struct CachedInode<'a>(NonNull<bindings::inode>, PhantomData<&'a Volume>);

impl Drop for CachedInode<'_> {
    fn drop(&mut self) {
        // SAFETY: It is this one's reference, and the filesystem is still mounted.
        unsafe { bindings::iput(self.0.as_ptr()) };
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
