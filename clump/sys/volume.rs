// SPDX-License-Identifier: GPL-2.0

//! A filesystem or block device that is held for the length of a call. All of this may sleep.

use super::block_device::BlockDevice;
use super::buffer::Buffer;
use super::dentry::Dentry;
use super::file::File;
use super::filesystem_kind::{self, FilesystemKind};
use super::helpers::{clump_fh_to_dentry, clump_i_nlink, clump_sb_rdonly};
use super::superblock::SuperblockId;
use core::marker::PhantomData;
use core::ptr::NonNull;
use kernel::bindings::{self, block_device, super_block};
use kernel::prelude::*;

/// A mounted filesystem or an open block device.
///
/// # Invariants
///
/// Where `sb` is not null, it cannot be shut down, and it is not frozen. Where `device` is not
/// null, it is kept open.
pub(crate) struct Volume {
    sb: *mut super_block,
    device: *mut block_device,
}

/// Calls `work` if the filesystem is mounted and not frozen. `umount` and freezing wait for it,
/// unless the filesystem is remote: those cannot be frozen, and the wait might never end.
pub(crate) fn with_filesystem(id: &SuperblockId, work: &mut dyn FnMut(&Volume)) {
    let Some(locked) = id.lock() else {
        return;
    };
    let sb = locked.as_ptr();
    // SAFETY: The filesystem is mounted.
    let (device, kind) = unsafe { ((*sb).s_bdev, FilesystemKind::of(sb)) };
    if !kind.is_some_and(FilesystemKind::is_remote) {
        work(&Volume { sb, device });
    } else if let Some(_active) = locked.into_active() {
        work(&Volume { sb, device });
    }
}

/// Calls `work` if somebody has the device open. Its last close waits for it.
pub(crate) fn with_block_device(device: &BlockDevice, work: &mut dyn FnMut(&Volume)) {
    let sb = core::ptr::null_mut();
    device.while_open(|device| work(&Volume { sb, device }));
}

impl Volume {
    /// The most pages that one request to its device can have.
    pub(crate) fn request_pages(&self) -> Option<u32> {
        let device = NonNull::new(self.device)?.as_ptr();
        // SAFETY: An open device holds its queue.
        let sectors = unsafe { (*(*device).bd_queue).limits.max_sectors };
        sectors.checked_div(kernel::page::PAGE_SIZE as u32 / 512)
    }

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
        // SAFETY: The volume keeps the device open.
        Some(unsafe { File::of_device(NonNull::new(self.device)?.as_ptr()) })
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
        unsafe { FilesystemKind::of(self.0) }
    }

    pub(super) fn as_ptr(self) -> *mut super_block {
        self.0
    }

    /// See [`filesystem_kind::instance`].
    pub(crate) fn instance(self) -> u64 {
        // SAFETY: The filesystem is mounted.
        unsafe { filesystem_kind::instance(self.0) }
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
    pub(crate) fn cached_inode(self, number: u64) -> Option<CachedInode<'a>> {
        // SAFETY: The filesystem is mounted.
        let inode = unsafe { bindings::ilookup(self.0, number) };
        NonNull::new(inode).map(|inode| CachedInode(inode, PhantomData))
    }

    /// Gives an exportfs handle to the filesystem, which may have to read the inode in, and may
    /// take a bad handle for corruption. `None` unless it names a regular file with a link.
    pub(crate) fn decode(self, kind: u8, words: &mut [u32]) -> Option<File<'a>> {
        let len = c_int::try_from(words.len()).ok()?;
        // SAFETY: The filesystem is mounted for `'a`, and `words` holds `len`.
        let dentry = unsafe {
            Dentry::from_raw(clump_fh_to_dentry(
                self.0,
                words.as_mut_ptr(),
                len,
                kind.into(),
            ))?
        };
        let inode = dentry.inode()?;
        // SAFETY: The dentry holds its inode. Nobody has an unlinked file open on a read-only
        // filesystem, since that fails the remount.
        unsafe {
            // A crash has left this orphan. btrfs would delete it at the last `iput`, read-only
            // or not, unless it is marked bad.
            let is_orphan = clump_i_nlink(inode) == 0 && clump_sb_rdonly(self.0);
            if is_orphan && self.kind() == Some(FilesystemKind::Btrfs) {
                bindings::make_bad_inode(inode);
            }
        }
        File::of(dentry)
    }
}

/// Keeps an inode in the cache.
///
/// # Invariants
///
/// The pointer is a counted reference, on a filesystem that is mounted for `'a`.
pub(crate) struct CachedInode<'a>(NonNull<bindings::inode>, PhantomData<&'a Volume>);

impl<'a> CachedInode<'a> {
    /// `None` unless one of its names is cached too.
    pub(crate) fn file(&self) -> Option<File<'a>> {
        // SAFETY: The inode is held, and its filesystem is mounted for `'a`.
        File::of(unsafe { Dentry::from_raw(bindings::d_find_any_alias(self.0.as_ptr())) }?)
    }
}

impl Drop for CachedInode<'_> {
    fn drop(&mut self) {
        // SAFETY: It is this one's reference, and the filesystem is still mounted.
        unsafe { bindings::iput(self.0.as_ptr()) };
    }
}
