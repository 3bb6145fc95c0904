// SPDX-License-Identifier: GPL-2.0

//! The filesystems that are served, and how they differ.

use kernel::bindings::{self, super_block};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FilesystemKind {
    Ext4,
    Xfs,
    Btrfs,
    F2fs,
    Erofs,
    Squashfs,
    Nfs,
    /// Also virtiofs.
    Fuse,
}

impl FilesystemKind {
    /// # Safety
    ///
    /// `sb` is valid.
    #[inline]
    pub(super) unsafe fn of(sb: *const super_block) -> Option<Self> {
        // SAFETY: By this function's contract.
        Some(match unsafe { (*sb).s_magic } as u32 {
            bindings::EXT4_SUPER_MAGIC => Self::Ext4,
            bindings::XFS_SUPER_MAGIC => Self::Xfs,
            bindings::BTRFS_SUPER_MAGIC => Self::Btrfs,
            bindings::F2FS_SUPER_MAGIC => Self::F2fs,
            bindings::EROFS_SUPER_MAGIC_V1 => Self::Erofs,
            bindings::SQUASHFS_MAGIC => Self::Squashfs,
            bindings::NFS_SUPER_MAGIC => Self::Nfs,
            bindings::FUSE_SUPER_MAGIC => Self::Fuse,
            _ => return None,
        })
    }

    /// Whether it encodes handles without sleeping, and there is a safe way to decode a stale one.
    #[inline]
    pub(crate) fn has_handles(self) -> bool {
        matches!(self, Self::Ext4 | Self::Xfs | Self::Btrfs)
    }

    /// Whether a server answers for it, which may hang. Its reads need an open file.
    pub(crate) fn is_remote(self) -> bool {
        matches!(self, Self::Nfs | Self::Fuse)
    }
}

/// # Safety
///
/// `sb` is valid.
#[inline]
pub(super) unsafe fn is_overlay(sb: *const super_block) -> bool {
    // SAFETY: By this function's contract.
    unsafe { (*sb).s_magic as u32 == bindings::OVERLAYFS_SUPER_MAGIC }
}

/// What tells a filesystem without a UUID from an earlier one with the same number: for a squashfs
/// a hash of its image, and for a remote one a number that no other mount has had. Otherwise 0.
///
/// # Safety
///
/// `sb` is mounted.
#[inline]
pub(super) unsafe fn instance(sb: *const super_block) -> u64 {
    // SAFETY: A mounted filesystem holds its `s_bdi`, its root and its device.
    unsafe {
        match FilesystemKind::of(sb) {
            Some(kind) if kind.is_remote() => (*(*sb).s_bdi).id,
            Some(FilesystemKind::Squashfs) if !(*sb).s_root.is_null() => {
                let root = (*(*sb).s_root).d_inode;
                let facts = [
                    (*root).i_ino,
                    (*root).i_mtime_sec as u64,
                    (*root).i_size as u64,
                    (*(*sb).s_bdev).bd_nr_sectors,
                ];
                facts.into_iter().fold(1, mix)
            }
            _ => 0,
        }
    }
}

#[inline]
pub(super) fn mix(hash: u64, word: u64) -> u64 {
    let mixed = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed ^ (mixed >> 32)
}
