// SPDX-License-Identifier: GPL-2.0

//! A file that is held for some fetches, and what must be done before it can be read.

use super::dentry::Dentry;
use super::filesystem_kind::FilesystemKind;
use super::helpers::clump_i_nlink;
use super::mapping::Mapping;
use super::quiet_file::QuietFile;
use super::vfs::{
    clump_fscrypt_has_encryption_key, clump_fscrypt_prepare_readdir, clump_fsverity_file_open,
};
use core::cell::OnceCell;
use kernel::bindings;
use kernel::prelude::*;

/// # Invariants
///
/// `dentry` holds `mapping`, or if there is none, something else does for `'a`.
pub(crate) struct File<'a> {
    /// Set once it has been prepared, if it needs that.
    quiet: OnceCell<QuietFile<'a>>,
    mapping: *mut bindings::address_space,
    dentry: Option<Dentry<'a>>,
}

impl<'a> File<'a> {
    /// # Safety
    ///
    /// `device` stays open for `'a`.
    pub(super) unsafe fn of_device(device: *mut bindings::block_device) -> Self {
        Self {
            quiet: OnceCell::new(),
            // SAFETY: By this function's contract.
            mapping: unsafe { (*device).bd_mapping },
            dentry: None,
        }
    }

    /// `None` unless it is a regular file with a link, and is read through the page cache.
    pub(crate) fn of(dentry: Dentry<'a>) -> Option<Self> {
        // SAFETY: The dentry holds the inode.
        let is_linked = unsafe { clump_i_nlink(dentry.inode()?) } > 0;
        let mapping = dentry.mapping()?;
        let mapping = (is_linked && mapping.is_regular() && !mapping.is_special())
            .then_some(mapping.as_ptr())?;
        Some(Self {
            quiet: OnceCell::new(),
            mapping,
            dentry: Some(dentry),
        })
    }

    pub(crate) fn mapping(&self) -> Mapping<'_> {
        // SAFETY: The dentry or the volume keeps the host in use.
        unsafe { Mapping::from_raw(self.mapping) }
    }

    /// Whether its owner, mode and ACL let the current task read it.
    pub(crate) fn is_readable(&self) -> bool {
        let (idmap, mask) = (
            &raw mut bindings::nop_mnt_idmap,
            bindings::MAY_READ as c_int,
        );
        // SAFETY: The dentry holds the inode.
        let permits = |inode| unsafe { bindings::inode_permission(idmap, inode, mask) } == 0;
        (self.dentry.as_ref().and_then(Dentry::inode)).is_some_and(permits)
    }

    pub(crate) fn is_remote(&self) -> bool {
        (self.mapping().filesystem_kind()).is_some_and(FilesystemKind::is_remote)
    }

    /// Whether [`File::prepare`] has something to do.
    pub(crate) fn is_unprepared(&self) -> bool {
        (self.mapping().is_guarded() || self.is_remote()) && self.quiet.get().is_none()
    }

    /// Does what opening it would: loads its key and its hash tree's root, or opens it on its server.
    /// `None` if that fails.
    pub(crate) fn prepare(&self) -> Option<()> {
        let dentry = self.dentry.as_ref()?;
        let (inode, mut quiet) = (dentry.inode()?, QuietFile::new(dentry)?);
        if self.is_remote() {
            // SAFETY: NFS and FUSE go by the dentry and the inode.
            quiet = unsafe { quiet.open() }?;
        }
        // SAFETY: The inode is held, and all of the file that is read is its mode.
        let is_ready = unsafe {
            let has_key = || {
                clump_fscrypt_prepare_readdir(inode) == 0 && clump_fscrypt_has_encryption_key(inode)
            };
            (!self.mapping().is_encrypted() || has_key())
                && clump_fsverity_file_open(inode, quiet.as_ptr()) == 0
        };
        is_ready.then(|| self.quiet.set(quiet).ok())?
    }

    /// The open file that a remote filesystem's `->readahead` needs, or else null.
    pub(super) fn opened(&self) -> *mut bindings::file {
        let quiet = self.quiet.get().filter(|_| self.is_remote());
        quiet.map_or(core::ptr::null_mut(), QuietFile::as_ptr)
    }
}

/// Brings in a directory's entries, as `readdir` would. A FUSE daemon would only be asked twice.
pub(crate) fn read_directory(directory: &Dentry<'_>) -> Option<()> {
    let kind = directory.mapping()?.filesystem_kind()?;
    (directory.is_directory() && kind != FilesystemKind::Fuse).then_some(())?;
    // SAFETY: The directories of the other kinds go by the dentry and the inode.
    unsafe { QuietFile::new(directory)?.open() }?.read_entries()
}
