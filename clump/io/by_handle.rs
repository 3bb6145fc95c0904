// SPDX-License-Identifier: GPL-2.0

//! Turning a remembered handle back into a file.
//!
//! A model outlives unmounts and rollbacks, and may come from a file, so a handle can name
//! anything. A filesystem is given only those that it cannot take for corruption.

use crate::io::ext4::{self, Verdict};
use crate::model::Handle;
use crate::sys::file::File;
use crate::sys::filesystem_kind::FilesystemKind;
use crate::sys::volume::{Filesystem, Volume};
use crate::sys::walk::NotFound;

const FILEID_INO32_GEN: u8 = 1;
const FILEID_BTRFS_WITHOUT_PARENT: u8 = 0x4d;
const BTRFS_FS_TREE_OBJECTID: u64 = 5;
/// Subvolumes' numbers. The other trees hold btrfs's own inodes, or none.
const BTRFS_SUBVOLUMES: core::ops::Range<u64> = 256..1 << 48;

/// The file with this handle. It calls `before_wait` first if the inode may have to be read in.
pub(crate) fn file<'a>(
    volume: &'a Volume,
    handle: &Handle,
    before_wait: &mut dyn FnMut(),
) -> Result<File<'a>, NotFound> {
    let filesystem = volume.filesystem();
    let found = match filesystem.and_then(|filesystem| Some((filesystem, filesystem.kind()?))) {
        None => volume.device_cache(),
        Some((_, FilesystemKind::Ext4)) if handle.is_metadata_blocks() => volume.device_cache(),
        Some((filesystem, kind)) if !kind.has_handles() => if_cached(filesystem, handle),
        Some(_) if handle.needs_path() || handle.inode().is_some() => None,
        Some((filesystem, FilesystemKind::Ext4)) => {
            return on_ext4(filesystem, handle, before_wait)
        }
        Some((filesystem, FilesystemKind::Btrfs)) => {
            before_wait();
            on_btrfs(filesystem, handle)
        }
        // XFS looks the number up in its inode B-tree first.
        Some((filesystem, _)) => {
            before_wait();
            decode(filesystem, *handle)
        }
    };
    found.ok_or(NotFound::Gone)
}

fn decode(filesystem: Filesystem<'_>, mut handle: Handle) -> Option<File<'_>> {
    filesystem.decode(handle.kind, handle.words.get_mut(..handle.len.into())?)
}

/// A stale number makes f2fs ask for a check, and the others report garbage as corruption.
fn if_cached<'a>(filesystem: Filesystem<'a>, handle: &Handle) -> Option<File<'a>> {
    let (number, generation) = handle.inode()?;
    let file = filesystem.cached_inode(number)?.file();
    file.filter(|file| file.mapping().generation() == generation)
}

fn on_ext4<'a>(
    filesystem: Filesystem<'a>,
    handle: &Handle,
    before_wait: &mut dyn FnMut(),
) -> Result<File<'a>, NotFound> {
    let [inode, generation, ..] = handle.words;
    if handle.kind != FILEID_INO32_GEN {
        return Err(NotFound::Gone);
    }
    let cached = filesystem.cached_inode(inode.into());
    if cached.is_none() {
        match ext4::check_inode(filesystem, inode, generation, before_wait) {
            Some(Verdict::Live) => {}
            Some(Verdict::Unsettled) => return Err(NotFound::Busy),
            Some(Verdict::Stale) | None => return Err(NotFound::Gone),
        }
    }
    decode(filesystem, *handle).ok_or(NotFound::Gone)
}

fn on_btrfs<'a>(filesystem: Filesystem<'a>, handle: &Handle) -> Option<File<'a>> {
    let [inode_low, inode_high, tree_low, tree_high, generation] = handle.words;
    let tree = u64::from(tree_low) | (u64::from(tree_high) << 32);
    let is_subvolume = tree == BTRFS_FS_TREE_OBJECTID || BTRFS_SUBVOLUMES.contains(&tree);
    if handle.kind != FILEID_BTRFS_WITHOUT_PARENT || !is_subvolume {
        return None;
    }
    // Generation 0 matches any. On a mismatch btrfs would drop the inode itself, and so delete an
    // orphan that `Filesystem::decode` must leave alone.
    let any_generation = Handle {
        words: [inode_low, inode_high, tree_low, tree_high, 0],
        ..*handle
    };
    decode(filesystem, any_generation).filter(|file| file.mapping().generation() == generation)
}
