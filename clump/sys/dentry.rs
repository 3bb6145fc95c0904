// SPDX-License-Identifier: GPL-2.0

//! A cached name, held without its mount. All of this may sleep.

use super::mapping::Mapping;
use super::vfs::{clump_d_flags, clump_dget};
use core::marker::PhantomData;
use core::ptr::NonNull;
use kernel::bindings::{self, dentry, inode, super_block};
use kernel::error::from_err_ptr;

/// # Invariants
///
/// The pointer is a counted reference, on a filesystem that is not shut down while this lives.
pub(crate) struct Dentry<'a>(NonNull<dentry>, PhantomData<&'a ()>);

impl Dentry<'_> {
    /// `None` for null and for an error.
    ///
    /// # Safety
    ///
    /// Otherwise `raw` is a counted reference, and the caller keeps its filesystem while the result lives.
    pub(super) unsafe fn from_raw(raw: *mut dentry) -> Option<Self> {
        Some(Self(NonNull::new(from_err_ptr(raw).ok()?)?, PhantomData))
    }

    /// # Safety
    ///
    /// `raw` is held, and the caller keeps its filesystem while the result lives.
    pub(super) unsafe fn get(raw: *mut dentry) -> Option<Self> {
        // SAFETY: By this function's contract.
        unsafe { Self::from_raw(clump_dget(raw)) }
    }

    pub(super) fn as_ptr(&self) -> *mut dentry {
        self.0.as_ptr()
    }

    pub(super) fn superblock(&self) -> *mut super_block {
        // SAFETY: The dentry is held.
        unsafe { (*self.as_ptr()).d_sb }
    }

    pub(super) fn flags(&self) -> u32 {
        // SAFETY: The dentry is held.
        unsafe { clump_d_flags(self.as_ptr()) }
    }

    fn kind(&self) -> u32 {
        self.flags() & bindings::dentry_flags_DCACHE_ENTRY_TYPE
    }

    /// Whether names can be looked up in it, which an automount point is not.
    pub(crate) fn is_directory(&self) -> bool {
        self.kind() == bindings::dentry_flags_DCACHE_DIRECTORY_TYPE
            && self.flags() & bindings::dentry_flags_DCACHE_NEED_AUTOMOUNT == 0
    }

    pub(crate) fn is_regular(&self) -> bool {
        self.kind() == bindings::dentry_flags_DCACHE_REGULAR_TYPE
    }

    /// A dentry that is held keeps an inode that it once has.
    pub(super) fn inode(&self) -> Option<*mut inode> {
        // SAFETY: The dentry is held, and its flags are set after its inode.
        self.exists().then(|| unsafe { (*self.as_ptr()).d_inode })
    }

    pub(crate) fn exists(&self) -> bool {
        self.kind() != bindings::dentry_flags_DCACHE_MISS_TYPE
    }

    pub(crate) fn mapping(&self) -> Option<Mapping<'_>> {
        // SAFETY: The dentry holds the inode, which is the host of its own mapping.
        Some(unsafe { Mapping::from_raw(&raw mut (*self.inode()?).i_data) })
    }
}

impl Drop for Dentry<'_> {
    fn drop(&mut self) {
        // SAFETY: It is this one's reference, and the filesystem has not been shut down.
        unsafe { bindings::dput(self.as_ptr()) };
    }
}
