// SPDX-License-Identifier: GPL-2.0

//! A `struct file` that holds none of its filesystem's mounts, so that `umount` never finds it busy.
//!
//! It is opened with `O_PATH`, on an internal mount. That sends no event, breaks no lease and runs
//! no filesystem code. The filesystem's own `->open` is then called only where it is needed.

use super::dentry::Dentry;
use super::helpers::{clump_current, clump_fmode_read};
use super::vfs::{clump_anon_inode_getfile, clump_i_fop};
use core::marker::PhantomData;
use core::ptr::{null_mut, NonNull};
use kernel::bindings::{self, dir_context, file, loff_t, vfsmount};
use kernel::error::from_err_ptr;
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};

/// Bounds the time of one listing. A reader that wants more reads on by itself.
const NAMES_MAX: c_int = 8192;

/// The mount of anonymous inodes, which is made at boot and never goes.
fn internal_mount() -> Option<*mut vfsmount> {
    static MOUNT: Atomic<*mut vfsmount> = Atomic::new(null_mut());
    if MOUNT.load(Relaxed).is_null() {
        let file = from_err_ptr(clump_anon_inode_getfile()).ok()?;
        // SAFETY: The file is new, and this has its only reference.
        unsafe {
            MOUNT.store((*file).__bindgen_anon_1.f_path.mnt, Relaxed);
            bindings::__fput_sync(file);
        }
    }
    Some(MOUNT.load(Relaxed))
}

/// # Invariants
///
/// This has the only reference to `raw`, whose filesystem is not shut down for `'a`. `mode` is what
/// `O_PATH` gave it.
pub(super) struct QuietFile<'a> {
    raw: NonNull<file>,
    mode: bindings::fmode_t,
    is_open: bool,
    mounted: PhantomData<&'a ()>,
}

impl<'a> QuietFile<'a> {
    /// It has the current task's present credentials.
    pub(super) fn new(dentry: &Dentry<'a>) -> Option<Self> {
        dentry.inode()?;
        let path = bindings::path {
            mnt: internal_mount()?,
            dentry: dentry.as_ptr(),
        };
        // SAFETY: Both parts of the path are held, and `O_PATH` only takes references to them.
        unsafe {
            let (flags, credentials) = (bindings::O_PATH as c_int, (*clump_current()).cred);
            let raw = from_err_ptr(bindings::kernel_file_open(&path, flags, credentials)).ok()?;
            Some(Self {
                mode: (*raw).f_mode,
                raw: NonNull::new(raw)?,
                is_open: false,
                mounted: PhantomData,
            })
        }
    }

    pub(super) fn as_ptr(&self) -> *mut file {
        self.raw.as_ptr()
    }

    /// Lets the filesystem open it for reading.
    ///
    /// # Safety
    ///
    /// Its `->open` and `->release` make no use of the file's mount.
    pub(super) unsafe fn open(mut self) -> Option<Self> {
        let file = self.as_ptr();
        // SAFETY: Nothing else knows the file. Its inode holds its operations.
        self.is_open = unsafe {
            let inode = (*file).f_inode;
            (*file).f_flags = bindings::O_LARGEFILE | bindings::O_NOATIME;
            (*file).f_mode |= clump_fmode_read;
            bindings::file_ra_state_init(&raw mut (*file).__bindgen_anon_3.f_ra, (*file).f_mapping);
            (*clump_i_fop(inode))
                .open
                .is_none_or(|open| open(inode, file) == 0)
        };
        self.is_open.then_some(self)
    }

    /// Reads an open directory's entries, and keeps none.
    pub(super) fn read_entries(&self) -> Option<()> {
        /// # Safety
        ///
        /// `context` is that of `read_entries`.
        unsafe extern "C" fn count(
            context: *mut dir_context,
            _: *const c_char,
            _: c_int,
            _: loff_t,
            _: u64,
            _: c_uint,
        ) -> bool {
            // SAFETY: By this function's contract. No filesystem writes the count.
            let left = unsafe { &mut (*context).count };
            *left = left.saturating_sub(1);
            *left > 0
        }

        let file = self.is_open.then_some(self.as_ptr())?;
        let mut context = dir_context {
            actor: Some(count),
            count: NAMES_MAX,
            ..Default::default()
        };
        // SAFETY: This is `iterate_dir` without its events and its change of the atime. The file is
        // open, and the lock is held for the call.
        unsafe {
            let inode = (*file).f_inode;
            let (iterate, lock) = (
                (*clump_i_fop(inode)).iterate_shared?,
                &raw mut (*inode).i_rwsem,
            );
            (bindings::down_read_trylock(lock) != 0).then_some(())?;
            if (*inode).i_flags & bindings::S_DEAD == 0 {
                iterate(file, &mut context);
            }
            bindings::up_read(lock);
        }
        Some(())
    }
}

impl Drop for QuietFile<'_> {
    fn drop(&mut self) {
        let file = self.as_ptr();
        // SAFETY: The filesystem releases what it has opened. With its mode back, the file is one
        // that `O_PATH` has made, and this has its only reference.
        unsafe {
            let inode = (*file).f_inode;
            if let Some(release) = (*clump_i_fop(inode)).release.filter(|_| self.is_open) {
                release(inode, file);
            }
            (*file).f_mode = self.mode;
            bindings::__fput_sync(file);
        }
    }
}
