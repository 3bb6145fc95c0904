// SPDX-License-Identifier: GPL-2.0

//! The handle by which the model knows a mapping.

use crate::model::Handle;
use crate::sys::mapping::Mapping;

/// `None` for anything but a block device or a regular file of a filesystem that is served.
#[inline]
pub(crate) fn handle_of(mapping: Mapping<'_>) -> Option<Handle> {
    if mapping.is_block_device() {
        return Some(Handle::RAW);
    }
    if !mapping.filesystem_kind()?.has_handles() {
        let handle = Handle::of_inode(mapping.inode_number(), mapping.generation());
        return mapping.is_regular().then_some(handle);
    }
    let mut handle = Handle::default();
    (handle.kind, handle.len) = mapping.encode_handle(&mut handle.words)?;
    Some(handle)
}
