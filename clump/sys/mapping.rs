// SPDX-License-Identifier: GPL-2.0

//! A file's or block device's page cache. Nothing here sleeps.

mod huge;

pub(crate) use huge::HUGE_PAGES;

use super::block_device::{self, BlockDeviceId, DeviceNumber};
use super::filesystem_kind::{self, FilesystemKind};
use super::helpers::{
    clump_encode_fh, clump_filemap_get_folio, clump_folio_put, clump_folio_test_uptodate,
    clump_has_entry, clump_holds_folio, clump_i_size_read, clump_memcpy_from_folio,
};
use super::superblock::SuperblockId;
use crate::name::Name;
use core::marker::PhantomData;
use core::ops::Range;
use core::ptr::NonNull;
use kernel::bindings;
use kernel::page::PAGE_SIZE;
use kernel::prelude::*;
use kernel::sync::rcu;

/// What a mapping belongs to.
#[derive(Clone, Copy)]
pub(crate) enum Backing {
    Filesystem(SuperblockId),
    BlockDevice(BlockDeviceId),
}

/// The block device under a mapping.
pub(crate) struct Disk {
    pub(crate) name: Name,
    /// `None` for btrfs, whose name is that of the device that it was mounted from.
    pub(crate) id: Option<BlockDeviceId>,
    pub(crate) removable: bool,
}

/// What the page cache has for a page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Presence {
    Absent,
    Coming,
    Ready,
}

/// # Invariants
///
/// For `'a`, `raw` is valid, `inode` is its host, and that is in use: so its superblock is valid
/// too, and for a block device, its disk.
#[derive(Clone, Copy)]
pub(crate) struct Mapping<'a> {
    raw: *mut bindings::address_space,
    inode: *mut bindings::inode,
    held: PhantomData<&'a ()>,
}

impl Mapping<'_> {
    /// # Safety
    ///
    /// `raw` has a host, which stays in use while the result does.
    #[inline]
    pub(super) unsafe fn from_raw(raw: *mut bindings::address_space) -> Self {
        // SAFETY: The caller keeps `raw` valid.
        let inode = unsafe { (*raw).host };
        Self {
            raw,
            inode,
            held: PhantomData,
        }
    }

    pub(super) fn as_ptr(self) -> *mut bindings::address_space {
        self.raw
    }

    /// A number that no other live mapping has.
    #[inline]
    pub(crate) fn id(self) -> u64 {
        self.raw.addr() as u64
    }

    #[inline]
    fn superblock(self) -> *mut bindings::super_block {
        // SAFETY: The inode is valid.
        unsafe { (*self.inode).i_sb }
    }

    #[inline]
    fn is_a(self, kind: u32) -> bool {
        // SAFETY: The inode is valid, and its kind never changes.
        u32::from(unsafe { (*self.inode).i_mode }) & bindings::S_IFMT == kind
    }

    #[inline]
    pub(crate) fn is_regular(self) -> bool {
        self.is_a(bindings::S_IFREG)
    }

    #[inline]
    pub(crate) fn is_directory(self) -> bool {
        self.is_a(bindings::S_IFDIR)
    }

    /// The block device whose own mapping this is.
    #[inline]
    fn block_device(self) -> Option<*mut bindings::block_device> {
        // SAFETY: `blockdev_superblock` is set once, at boot. Each block inode on it is part of a
        // block device.
        unsafe {
            (self.is_a(bindings::S_IFBLK) && self.superblock() == bindings::blockdev_superblock)
                .then(|| bindings::I_BDEV(self.inode))
        }
    }

    /// Whether this is the mapping of a block device that a filesystem has mounted.
    pub(crate) fn is_under_filesystem(self) -> bool {
        // SAFETY: The device is valid. The pointer may change, but it is not followed.
        self.block_device().is_some_and(|device| unsafe {
            !(&raw const (*device).bd_holder_ops)
                .read_volatile()
                .is_null()
        })
    }

    /// Whether this is the mapping of a block device whose sectors have another name too.
    pub(crate) fn shares_sectors(self) -> bool {
        self.block_device().is_some_and(|device| {
            // SAFETY: The device and its disk are valid.
            unsafe { block_device::shares_sectors(device) }
        })
    }

    #[inline]
    pub(crate) fn backing(self) -> Backing {
        let Some(device) = self.block_device() else {
            return self.filesystem();
        };
        // SAFETY: The device and its disk are valid.
        Backing::BlockDevice(unsafe { BlockDeviceId::of(device) })
    }

    /// The same without the test for a block device, which gives the internal filesystem of those.
    #[inline]
    pub(crate) fn filesystem(self) -> Backing {
        let sb = self.superblock();
        // SAFETY: The superblock is valid.
        let (number, uuid) = unsafe { ((*sb).s_dev, (*sb).s_uuid.b) };
        Backing::Filesystem(SuperblockId {
            number: DeviceNumber(number),
            uuid,
        })
    }

    /// `None` for a filesystem that is not served.
    pub(crate) fn filesystem_kind(self) -> Option<FilesystemKind> {
        // SAFETY: The superblock is valid.
        unsafe { FilesystemKind::of(self.superblock()) }
    }

    /// See [`filesystem_kind::instance`].
    pub(crate) fn filesystem_instance(self) -> u64 {
        // SAFETY: The inode is in use, so its filesystem is mounted.
        unsafe { filesystem_kind::instance(self.superblock()) }
    }

    pub(crate) fn is_ext4_file(self) -> bool {
        self.is_regular() && self.filesystem_kind() == Some(FilesystemKind::Ext4)
    }

    pub(crate) fn filesystem_type(self) -> Name {
        // SAFETY: A superblock holds its type, whose name is a string.
        let name = unsafe { CStr::from_char_ptr((*(*self.superblock()).s_type).name) };
        Name::from_bytes(name.to_bytes())
    }

    pub(crate) fn disk(self) -> Option<Disk> {
        let sb = self.superblock();
        // SAFETY: The superblock is valid.
        let device = self.block_device().unwrap_or(unsafe { (*sb).s_bdev });
        if device.is_null() {
            // btrfs may have many devices, and names one of them.
            let is_btrfs = self.filesystem_kind() == Some(FilesystemKind::Btrfs);
            // SAFETY: The superblock is valid.
            let name = Name::from_bytes(&unsafe { (*sb).s_id });
            return is_btrfs.then_some(Disk {
                name,
                id: None,
                removable: false,
            });
        }
        let mut name = [0; Name::BYTES];
        // SAFETY: The device is open, by the reader or by the filesystem, so it and its disk are
        // valid. `%pg` takes a block device, and the length is the buffer's.
        let (id, flags) = unsafe {
            bindings::snprintf(name.as_mut_ptr(), name.len(), c"%pg".as_char_ptr(), device);
            (BlockDeviceId::of(device), (*(*device).bd_disk).flags)
        };
        Some(Disk {
            name: Name::from_bytes(&name),
            id: Some(id),
            removable: flags & bindings::GENHD_FL_REMOVABLE as c_int != 0,
        })
    }

    /// The file's length in pages.
    pub(crate) fn pages(self) -> u64 {
        // SAFETY: The inode is valid.
        let bytes = unsafe { clump_i_size_read(self.inode) };
        u64::try_from(bytes).unwrap_or(0).div_ceil(PAGE_SIZE as u64)
    }

    fn flags(self) -> u32 {
        // SAFETY: The inode is valid.
        unsafe { (&raw const (*self.inode).i_flags).read_volatile() }
    }

    /// Whether a page of it spans several blocks.
    pub(super) fn has_small_blocks(self) -> bool {
        // SAFETY: The inode is valid.
        let bits = unsafe { (&raw const (*self.inode).i_blkbits).read_volatile() };
        usize::from(bits) < kernel::page::PAGE_SHIFT
    }

    /// How many pages are cached.
    pub(crate) fn cached_pages(self) -> u64 {
        // SAFETY: The mapping is valid.
        unsafe { (&raw const (*self.raw).nrpages).read_volatile() as u64 }
    }

    pub(crate) fn inode_number(self) -> u64 {
        // SAFETY: The inode is valid.
        unsafe { (*self.inode).i_ino }
    }

    pub(crate) fn generation(self) -> u32 {
        // SAFETY: The inode is valid.
        unsafe { (*self.inode).i_generation }
    }

    /// Above 0 while the file is open for writing, and below 0 while it is being run.
    pub(crate) fn write_count(self) -> i32 {
        // SAFETY: The inode is valid.
        unsafe { (&raw const (*self.inode).i_writecount.counter).read_volatile() }
    }

    /// By its ctime, which a store through a shared mapping sets too.
    pub(crate) fn has_changed_since_boot(self) -> bool {
        let mut boot = bindings::timespec64::default();
        // SAFETY: `boot` can be written, and the inode is valid.
        unsafe {
            bindings::getboottime64(&mut boot);
            (&raw const (*self.inode).i_ctime_sec).read_volatile() >= boot.tv_sec
        }
    }

    /// The size of Linux's readahead window on its filesystem, in pages.
    pub(crate) fn readahead_pages(self) -> u64 {
        // SAFETY: A superblock that is in use holds its `s_bdi`.
        unsafe { (&raw const (*(*self.superblock()).s_bdi).ra_pages).read_volatile() as u64 }
    }

    /// The file's first four bytes, if they are cached.
    pub(crate) fn magic_number(self) -> Option<[u8; 4]> {
        let mut magic = [0; 4];
        // SAFETY: The mapping is valid. The lookup gives a reference, which is put after its last
        // use, and any folio is longer than `magic`.
        unsafe {
            let folio = NonNull::new(clump_filemap_get_folio(self.raw, 0))?.as_ptr();
            let is_ready = clump_folio_test_uptodate(folio);
            if is_ready {
                clump_memcpy_from_folio(magic.as_mut_ptr(), folio, 0, magic.len());
            }
            clump_folio_put(folio);
            is_ready.then_some(magic)
        }
    }

    pub(crate) fn is_dax(self) -> bool {
        self.flags() & bindings::S_DAX != 0
    }

    pub(crate) fn is_encrypted(self) -> bool {
        self.flags() & bindings::S_ENCRYPTED != 0
    }

    /// Whether reading it needs a key or a hash tree, which opening it loads.
    pub(crate) fn is_guarded(self) -> bool {
        self.flags() & (bindings::S_ENCRYPTED | bindings::S_VERITY) != 0
    }

    /// Whether its reads may bypass the page cache.
    pub(crate) fn is_special(self) -> bool {
        self.flags() & (bindings::S_DAX | bindings::S_SWAPFILE) != 0
    }

    pub(crate) fn is_block_device(self) -> bool {
        self.block_device().is_some()
    }

    /// Writes the file's exportfs handle to `words`, and returns its type and its length. `None`
    /// on a filesystem that has no such handles.
    #[inline]
    pub(crate) fn encode_handle(self, words: &mut [u32]) -> Option<(u8, u8)> {
        if !self.is_regular() || !self.filesystem_kind()?.has_handles() {
            return None;
        }
        let mut len = c_int::try_from(words.len()).ok()?;
        // SAFETY: The inode is valid, and `words` has room for `len`.
        let kind = unsafe { clump_encode_fh(self.inode, words.as_mut_ptr(), &mut len) };
        Some((
            u8::try_from(kind).ok().filter(|kind| *kind != u8::MAX)?,
            u8::try_from(len).ok().filter(|len| *len > 0)?,
        ))
    }

    /// Whether the page is cached or on its way.
    pub(crate) fn holds(self, page: u64) -> bool {
        // SAFETY: The mapping is valid.
        unsafe { clump_holds_folio(self.raw, page as usize) }
    }

    /// The first of `pages` that the cache lacks. It passes over those that reclaim has left a
    /// shadow entry for, if `skips_evicted`.
    pub(crate) fn first_absent(self, mut pages: Range<u64>, skips_evicted: bool) -> Option<u64> {
        while !pages.is_empty() {
            let (first, len) = (pages.start as usize, pages.end.wrapping_sub(pages.start));
            let rcu = rcu::read_lock();
            // SAFETY: The mapping is valid, and the walk is under RCU.
            let gap = unsafe { bindings::page_cache_next_miss(self.raw, first, len as usize) };
            drop(rcu);
            // The search takes a folio at index 0 for the end of the indices, and returns 0.
            let page = Some(gap as u64).filter(|page| pages.contains(page))?;
            let is_left_out = match skips_evicted {
                true => self.holds_or_evicted(page),
                false => page == 0 && self.holds(page),
            };
            if !is_left_out {
                return Some(page);
            }
            pages.start = page.saturating_add(1);
        }
        None
    }

    /// Whether it has a folio for `page`, or reclaim has left a shadow entry in its place.
    pub(crate) fn holds_or_evicted(self, page: u64) -> bool {
        // SAFETY: The mapping is valid.
        unsafe { clump_has_entry(self.raw, page as usize) }
    }

    pub(crate) fn presence(self, page: u64) -> Presence {
        // SAFETY: The mapping is valid. A lookup with no flags does not sleep.
        let folio = unsafe { clump_filemap_get_folio(self.raw, page as usize) };
        if folio.is_null() {
            return Presence::Absent;
        }
        // SAFETY: The lookup gave a reference, which is put after its last use.
        unsafe {
            let ready = clump_folio_test_uptodate(folio);
            clump_folio_put(folio);
            if ready {
                Presence::Ready
            } else {
                Presence::Coming
            }
        }
    }
}
