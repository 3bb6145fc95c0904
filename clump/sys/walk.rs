// SPDX-License-Identifier: GPL-2.0

//! Walking a path in a reader's root, with its rights. All of this may sleep.
//!
//! `vfs_path_lookup` holds a mount while it waits, so that `umount` would fail. This walk holds
//! mounts only while it crosses them, which needs nothing that is not cached. From there on it holds
//! just the superblock. It follows no symbolic link and no `..`, and sets off no automount.

use super::dentry::Dentry;
use super::filesystem_kind::is_overlay;
use super::reader::{AsReader, HeldPath};
use super::superblock::Superblock;
use super::vfs::{
    clump_d_real_metadata, clump_dget, clump_mnt_idmap, follow_down_one, lookup_one_unlocked,
    try_lookup_noperm,
};
use super::volume::Filesystem;
use kernel::bindings::{self, mnt_idmap, qstr};
use kernel::prelude::*;
use kernel::sync::rcu;

const MOUNTED: u32 = bindings::dentry_flags_DCACHE_MOUNTED;

/// Why a path or a handle gives no file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum NotFound {
    /// It does not exist on this filesystem, or its reader may not have it.
    Gone,
    /// It may exist, but cannot be asked for safely now.
    Busy,
}

/// The first name of `path`, and what follows it.
fn split(path: &[u8]) -> Option<(qstr, &[u8])> {
    let path = path.strip_prefix(b"/").filter(|path| !path.is_empty())?;
    let len = path.iter().position(|byte| *byte == b'/');
    let (name, rest) = path.split_at_checked(len.unwrap_or(path.len()))?;
    let mut text = qstr {
        name: name.as_ptr(),
        ..Default::default()
    };
    text.__bindgen_anon_1.hash_len = (name.len() as u64) << 32;
    Some((text, rest))
}

/// A mount's mapping of users.
///
/// # Invariants
///
/// The pointer is a counted reference.
struct Idmap(*mut mnt_idmap);

impl Drop for Idmap {
    fn drop(&mut self) {
        // SAFETY: It is this one's reference.
        unsafe { bindings::mnt_idmap_put(self.0) };
    }
}

/// Where a walk has come to: on the filesystem that it is for, or on an overlay.
pub(crate) struct Position<'a> {
    dentry: Dentry<'a>,
    idmap: Idmap,
    /// It keeps the dentry's filesystem, and so is dropped after that.
    overlay: Option<Superblock>,
    filesystem: Filesystem<'a>,
}

/// Moves `at` on by one cached name, and onto whatever is mounted there.
fn cross(at: &mut HeldPath, name: &mut qstr) -> Result<(), NotFound> {
    // SAFETY: `at` holds the dentry and its mount, and goes on holding both while these live.
    let (directory, child) = unsafe {
        let child = Dentry::from_raw(try_lookup_noperm(name, at.0.dentry));
        (Dentry::get(at.0.dentry), child)
    };
    let inode = directory
        .filter(Dentry::is_directory)
        .and_then(|dentry| dentry.inode());
    let (inode, child) = inode.zip(child).ok_or(NotFound::Gone)?;
    let rcu = rcu::read_lock();
    let mask = (bindings::MAY_EXEC | bindings::MAY_NOT_BLOCK) as c_int;
    // SAFETY: `at` holds the inode and the mount.
    if unsafe { bindings::inode_permission(clump_mnt_idmap(at.0.mnt), inode, mask) } != 0 {
        drop(rcu);
        return Err(NotFound::Gone);
    }
    drop(rcu);
    let is_mount_point = child.flags() & MOUNTED != 0;
    // SAFETY: `at` exchanges its reference for one on a child, in the same mount. `child` is let go
    // before the mount may be.
    unsafe {
        bindings::dput(core::mem::replace(
            &mut at.0.dentry,
            clump_dget(child.as_ptr()),
        ));
        drop(child);
        while is_mount_point && follow_down_one(&mut at.0) != 0 {}
    }
    Ok(())
}

impl<'a> Position<'a> {
    /// Walks from the reader's root until at most `most_left` bytes of `path` are left, and on to the
    /// first mount of `filesystem` or of an overlay. Returns what is left.
    fn enter<'p>(
        filesystem: Filesystem<'a>,
        reader: &AsReader,
        mut path: &'p [u8],
        most_left: usize,
    ) -> Result<(Self, &'p [u8]), NotFound> {
        let mut at = reader.root().ok_or(NotFound::Busy)?;
        let overlay = loop {
            // SAFETY: `at` holds the dentry, and its mount the superblock.
            let (sb, is_overlay) = unsafe {
                let sb = (*at.0.dentry).d_sb;
                (sb, is_overlay(sb))
            };
            if path.len() <= most_left && sb == filesystem.as_ptr() {
                break None;
            }
            if path.len() <= most_left && is_overlay {
                // SAFETY: `at` holds the superblock.
                break Some(unsafe { Superblock::lock(sb) }.ok_or(NotFound::Busy)?);
            }
            let (mut name, rest) = split(path).ok_or(NotFound::Gone)?;
            cross(&mut at, &mut name)?;
            path = rest;
        };
        // SAFETY: `at` holds both. `filesystem` or `overlay` keeps the dentry's filesystem.
        let (dentry, idmap) = unsafe {
            let idmap = bindings::mnt_idmap_get(clump_mnt_idmap(at.0.mnt));
            (Dentry::get(at.0.dentry), Idmap(idmap))
        };
        let position = Self {
            dentry: dentry.ok_or(NotFound::Gone)?,
            idmap,
            overlay,
            filesystem,
        };
        Ok((position, path))
    }

    /// The end of `path`, which need not exist. It calls `before_wait` for each name that is not cached.
    pub(crate) fn of(
        filesystem: Filesystem<'a>,
        reader: &AsReader,
        path: &[u8],
        before_wait: &mut dyn FnMut(),
    ) -> Result<Self, NotFound> {
        Self::walk(filesystem, reader, path, &mut || {
            before_wait();
            true
        })
    }

    /// The same, but it gives up at the first name that is not cached, and so reads nothing.
    pub(crate) fn if_cached(
        filesystem: Filesystem<'a>,
        reader: &AsReader,
        path: &[u8],
    ) -> Option<Self> {
        Self::walk(filesystem, reader, path, &mut || false).ok()
    }

    fn walk(
        filesystem: Filesystem<'a>,
        reader: &AsReader,
        path: &[u8],
        may_wait: &mut dyn FnMut() -> bool,
    ) -> Result<Self, NotFound> {
        let (mut at, mut left) = Self::enter(filesystem, reader, path, path.len())?;
        while let Some((mut name, rest)) = split(left) {
            at.dentry = at.child(&mut name, may_wait).ok_or(NotFound::Gone)?;
            left = rest;
            // Perhaps only in another namespace.
            if at.dentry.flags() & MOUNTED != 0 {
                drop(at);
                (at, left) = Self::enter(filesystem, reader, path, left.len())?;
            }
        }
        Ok(at)
    }

    fn child(&self, name: &mut qstr, may_wait: &mut dyn FnMut() -> bool) -> Option<Dentry<'a>> {
        self.dentry.is_directory().then_some(())?;
        let directory = self.dentry.as_ptr();
        // SAFETY: The directory is held, and the child is on the same filesystem.
        let cached = unsafe { Dentry::from_raw(try_lookup_noperm(name, directory)) };
        let is_sure =
            |child: &Dentry<'_>| child.flags() & bindings::dentry_flags_DCACHE_OP_REVALIDATE == 0;
        match cached {
            Some(child) if is_sure(&child) => {
                return self.permits(bindings::MAY_EXEC).then_some(child)
            }
            _ => may_wait().then_some(())?,
        }
        // SAFETY: As above.
        unsafe { Dentry::from_raw(lookup_one_unlocked(self.idmap.0, name, directory)) }
    }

    fn permits(&self, mask: u32) -> bool {
        self.dentry.inode().is_some_and(|inode| {
            // SAFETY: Both are held.
            unsafe { bindings::inode_permission(self.idmap.0, inode, mask as c_int) == 0 }
        })
    }

    pub(crate) fn exists(&self) -> bool {
        self.dentry.exists()
    }

    /// The directory here, if the reader may list it and it is not an overlay's.
    pub(crate) fn into_directory(self) -> Option<Dentry<'a>> {
        let is_own = self.overlay.is_none() && self.dentry.is_directory();
        (is_own && self.permits(bindings::MAY_READ)).then_some(self.dentry)
    }

    /// The regular file here, if the reader may read it. It is `Ok(None)` where an overlay has the
    /// data in a third place: to ask for that may make the kernel warn.
    pub(crate) fn into_file(self) -> Result<Option<Dentry<'a>>, NotFound> {
        if !self.dentry.is_regular() || !self.permits(bindings::MAY_READ) {
            return Err(NotFound::Gone);
        }
        // SAFETY: An overlay's dentry holds the real one, and the overlay that one's filesystem.
        // The result outlives the overlay only if it is on `filesystem`.
        let real = unsafe { Dentry::get(clump_d_real_metadata(self.dentry.as_ptr())) };
        let real = real.filter(Dentry::is_regular).ok_or(NotFound::Gone)?;
        // SAFETY: The dentry holds the inode.
        let is_hollow = |inode: *mut bindings::inode| unsafe { (*inode).i_blocks == 0 };
        if self.overlay.is_some() && real.inode().is_some_and(is_hollow) {
            return Ok(None);
        }
        let is_own = real.superblock() == self.filesystem.as_ptr();
        is_own.then_some(Some(real)).ok_or(NotFound::Gone)
    }
}
