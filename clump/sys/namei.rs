// SPDX-License-Identifier: GPL-2.0

//! What the probes see of the current task's root, openings and lookups. Nothing here sleeps.

use super::filesystem_kind::{is_overlay, mix, FilesystemKind};
use super::helpers::{clump_current, clump_fmode_read, clump_open_to_execute};
use super::mapping::Mapping;
use super::task;
use super::vfs::{clump_d_unlinked, clump_file_path, clump_file_user_path, clump_fs_root_dentry};
use crate::name::PathText;
use core::marker::PhantomData;
use core::ptr::NonNull;
use kernel::bindings::{self, dentry, file, path, qstr};
use kernel::error::from_err_ptr;
use kernel::prelude::*;
use kernel::sync::rcu;

/// A hash of a root directory, which is the same after a reboot if its filesystem has a UUID. It is
/// never 0.
///
/// # Safety
///
/// The dentry is held, or was under the present RCU read lock.
#[inline]
pub(super) unsafe fn root_id(root: *mut dentry) -> u32 {
    // SAFETY: Dentries, inodes and superblocks are all freed through RCU.
    let hash = unsafe {
        let (sb, inode) = ((*root).d_sb, (&raw const (*root).d_inode).read_volatile());
        if inode.is_null() {
            return 1;
        }
        let uuid = u128::from_ne_bytes((*sb).s_uuid.b);
        let filesystem = match uuid as u64 ^ (uuid >> 64) as u64 {
            0 => (*sb).s_dev.into(),
            folded => folded,
        };
        let directory = match FilesystemKind::of(sb) {
            // A snapshot has the inode numbers of its source.
            Some(FilesystemKind::Btrfs) => Place::of(root).name.into(),
            _ => u64::from((*inode).i_generation),
        };
        mix(mix(filesystem, (*inode).i_ino), directory)
    };
    hash as u32 | 1
}

/// That of the current task's root.
#[inline]
pub(crate) fn current_root() -> u32 {
    // SAFETY: Only the current task changes its `fs`, and holds it.
    let Some(fs) = NonNull::new(unsafe { (*clump_current()).fs }) else {
        return 1;
    };
    let _rcu = rcu::read_lock();
    // SAFETY: `fs` holds its root, until another thread replaces that.
    unsafe { root_id(clump_fs_root_dentry(fs.as_ptr())) }
}

/// Numbers that tell one name in one directory from others, while both are cached.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) directory: u64,
    pub(crate) name: u32,
}

impl Place {
    /// # Safety
    ///
    /// The dentry's memory is valid.
    #[inline]
    unsafe fn of(dentry: *mut dentry) -> Self {
        // SAFETY: By this function's contract. A rename may change both, and neither is followed.
        unsafe {
            let name = &raw const (*dentry).__bindgen_anon_1.d_name.__bindgen_anon_1.hash_len;
            Self {
                directory: (&raw const (*dentry).d_parent).read_volatile().addr() as u64,
                name: name.read_volatile() as u32,
            }
        }
    }
}

/// Writes a path as the current task sees it. `None` if it is too long, or has been removed.
///
/// # Safety
///
/// `path` is held.
unsafe fn write_path(path: *const path, out: &mut PathText) -> Option<()> {
    // SAFETY: By this function's contract.
    unsafe {
        (!clump_d_unlinked((*path).dentry)).then_some(())?;
        write_any_path(path, out)
    }
}

/// The same, but one that has been removed ends with " (deleted)".
///
/// # Safety
///
/// `path` is held.
unsafe fn write_any_path(path: *const path, out: &mut PathText) -> Option<()> {
    let (start, len) = (out.buffer.as_mut_ptr(), out.buffer.len());
    // SAFETY: By this function's contract. The length is the buffer's, and `d_path` needs an `fs`.
    let text = unsafe {
        if (*clump_current()).fs.is_null() {
            return None;
        }
        from_err_ptr(bindings::d_path(path, start, len as c_int)).ok()?
    };
    out.within = text.addr().checked_sub(start.addr())?..len.checked_sub(1)?;
    Some(())
}

/// Writes the path that the current task's executable has, or had until an upgrade replaced it.
pub(crate) fn write_program_path(out: &mut PathText) -> Option<()> {
    // SAFETY: The current task is live.
    let mm = unsafe { (*clump_current()).mm };
    let mm = NonNull::new(mm).filter(|_| !task::is_kernel_thread())?;
    let rcu = rcu::read_lock();
    // SAFETY: The task holds its `mm`, and the file is read under RCU, as in `get_mm_exe_file`.
    let file = unsafe { bindings::get_file_rcu(&raw mut (*mm.as_ptr()).__bindgen_anon_1.exe_file) };
    drop(rcu);
    let file = NonNull::new(file)?.as_ptr();
    // SAFETY: That gave a reference, which holds the path and is put here. `fput` does not sleep.
    unsafe {
        let written = write_any_path(clump_file_path(file), out);
        bindings::fput(file);
        written?;
    }
    if let Some(path) = out.as_bytes().strip_suffix(b" (deleted)") {
        out.within.end = out.within.start.saturating_add(path.len());
    }
    Some(())
}

/// A file that the current task is opening.
///
/// # Invariants
///
/// For `'a` it has its path, inode and mapping, and the mapping's host is the inode.
#[derive(Clone, Copy)]
pub(crate) struct Opening<'a>(*mut file, PhantomData<&'a ()>);

impl<'a> Opening<'a> {
    /// `None` for a device's node.
    ///
    /// # Safety
    ///
    /// `do_dentry_open` has set the file up, and holds it for `'a`.
    #[inline]
    pub(super) unsafe fn of(file: *mut file) -> Option<Self> {
        // SAFETY: By this function's contract.
        let is_own = unsafe { (*(*file).f_mapping).host == (*file).f_inode };
        is_own.then_some(Self(file, PhantomData))
    }

    #[inline]
    pub(crate) fn mapping(self) -> Mapping<'a> {
        // SAFETY: The file holds its inode.
        unsafe { Mapping::from_raw((*self.0).f_mapping) }
    }

    #[inline]
    pub(crate) fn is_to_read(self) -> bool {
        // SAFETY: The file is valid.
        unsafe { (*self.0).f_mode & clump_fmode_read != 0 }
    }

    #[inline]
    pub(crate) fn is_to_run(self) -> bool {
        // SAFETY: The file is valid.
        unsafe { (*self.0).f_flags & clump_open_to_execute != 0 }
    }

    #[inline]
    pub(crate) fn is_to_create(self) -> bool {
        // SAFETY: The file is valid.
        unsafe { (*self.0).f_flags & bindings::O_CREAT != 0 }
    }

    /// Under overlayfs this and the path are the user's, and not the layer's.
    #[inline]
    pub(crate) fn place(self) -> Place {
        // SAFETY: The file holds both of its paths.
        unsafe { Place::of((*clump_file_user_path(self.0)).dentry) }
    }

    /// The [`Place::directory`] of the names in it.
    pub(crate) fn place_within(self) -> u64 {
        // SAFETY: The file holds both of its paths.
        unsafe { (*clump_file_user_path(self.0)).dentry.addr() as u64 }
    }

    /// See [`write_path`].
    pub(crate) fn write_path(self, out: &mut PathText) -> Option<()> {
        // SAFETY: The file holds both of its paths.
        unsafe { write_path(clump_file_user_path(self.0), out) }
    }
}

/// A name that the current task is looking up, and that the kernel has not cached.
///
/// # Invariants
///
/// For `'a` the directory and the name are held. So is `walk`, unless it is null.
#[derive(Clone, Copy)]
pub(crate) struct Lookup<'a> {
    directory: *mut dentry,
    name: *const qstr,
    /// The directory, with its mount.
    walk: *const path,
    held: PhantomData<&'a ()>,
}

impl<'a> Lookup<'a> {
    /// `None` unless the task is walking a path.
    ///
    /// # Safety
    ///
    /// These are the arguments of a `d_alloc_parallel` that lasts for `'a`.
    #[inline]
    pub(super) unsafe fn of(directory: *mut dentry, name: *const qstr) -> Option<Self> {
        // SAFETY: The task's `nameidata` is on its own stack. It is private to `fs/namei.c`, and
        // begins with the path that the walk has reached. That is used only if it names the very
        // directory, and a walk that calls the filesystem holds it.
        let walk = unsafe {
            let walk = NonNull::new((*clump_current()).nameidata)?.cast::<path>();
            Some(walk.as_ptr()).filter(|walk| (**walk).dentry == directory)
        };
        Some(Self {
            directory,
            name,
            walk: walk.unwrap_or(core::ptr::null_mut()),
            held: PhantomData,
        })
    }

    /// Whether a filesystem makes it for the task's own, as overlayfs does in each layer.
    #[inline]
    pub(crate) fn is_nested(self) -> bool {
        self.walk.is_null()
    }

    #[inline]
    pub(crate) fn is_on_overlay(self) -> bool {
        // SAFETY: The directory holds its filesystem.
        unsafe { is_overlay((*self.directory).d_sb) }
    }

    #[inline]
    pub(crate) fn directory(self) -> Mapping<'a> {
        // SAFETY: The directory holds its inode, which is its mapping's host.
        unsafe { Mapping::from_raw(&raw mut (*(*self.directory).d_inode).i_data) }
    }

    #[inline]
    pub(crate) fn place(self) -> Place {
        Place {
            directory: self.directory.addr() as u64,
            // SAFETY: The name is held.
            name: unsafe { (*self.name).__bindgen_anon_1.hash_len } as u32,
        }
    }

    #[inline]
    pub(crate) fn place_of_directory(self) -> Place {
        // SAFETY: The directory is held.
        unsafe { Place::of(self.directory) }
    }

    pub(crate) fn name(self) -> &'a [u8] {
        // SAFETY: The name is held, and has this length.
        unsafe {
            let len = (*self.name).__bindgen_anon_1.hash_len >> 32;
            core::slice::from_raw_parts((*self.name).name, len as usize)
        }
    }

    /// See [`write_path`].
    pub(crate) fn write_path_of_directory(self, out: &mut PathText) -> Option<()> {
        (!self.is_nested()).then_some(())?;
        // SAFETY: `walk` is held.
        unsafe { write_path(self.walk, out) }
    }
}
