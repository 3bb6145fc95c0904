// SPDX-License-Identifier: GPL-2.0

//! A filesystem's metadata blocks, in the buffer cache that it uses itself. All of this may sleep.

use super::helpers::{
    clump_bh_data, clump_bh_readahead, clump_brelse, clump_buffer_dirty, clump_buffer_jbd,
    clump_buffer_uptodate, clump_buffer_write_io_error, clump_sb_getblk, clump_wait_on_buffer,
};
use core::marker::PhantomData;
use core::ptr::NonNull;
use kernel::bindings::{buffer_head, super_block};

/// # Invariants
///
/// `head` is a counted reference to a buffer of `len` bytes, whose filesystem is mounted for `'a`.
pub(crate) struct Buffer<'a> {
    head: NonNull<buffer_head>,
    len: usize,
    mounted: PhantomData<&'a ()>,
}

impl Buffer<'_> {
    /// Starts reading `block` unless it is cached. `None` if there is no memory or no such block.
    ///
    /// # Safety
    ///
    /// `sb` stays mounted while the result lives, and has set its device's block size.
    pub(super) unsafe fn start_read(sb: *mut super_block, block: u64) -> Option<Self> {
        // SAFETY: By this function's contract.
        let (head, len) = unsafe { (clump_sb_getblk(sb, block), (*sb).s_blocksize) };
        let buffer = Self {
            head: NonNull::new(head)?,
            len,
            mounted: PhantomData,
        };
        // SAFETY: `buffer` holds a reference.
        unsafe {
            // After a failed write the buffer is newer than the disk, and a read would undo that.
            if clump_buffer_write_io_error(head) {
                return None;
            }
            clump_bh_readahead(head);
        }
        Some(buffer)
    }

    pub(crate) fn is_uptodate(&self) -> bool {
        // SAFETY: This holds a reference.
        unsafe { clump_buffer_uptodate(self.head.as_ptr()) }
    }

    /// Waits for the read. `None` if it failed.
    pub(crate) fn wait(self) -> Option<Self> {
        if !self.is_uptodate() {
            // SAFETY: This holds a reference.
            unsafe { clump_wait_on_buffer(self.head.as_ptr()) };
        }
        self.is_uptodate().then_some(self)
    }

    /// Whether the filesystem has changed it, or is about to, and has yet to write it back.
    pub(crate) fn is_changing(&self) -> bool {
        let head = self.head.as_ptr();
        // SAFETY: This holds a reference.
        unsafe { clump_buffer_jbd(head) || clump_buffer_dirty(head) }
    }

    /// The `N` bytes at `offset`, which the filesystem may be changing.
    pub(crate) fn bytes<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        if offset.checked_add(N)? > self.len {
            return None;
        }
        // SAFETY: The reference keeps the data, and the range lies within it. Any bytes are valid.
        Some(unsafe {
            let data = clump_bh_data(self.head.as_ptr());
            data.add(offset).cast::<[u8; N]>().read_volatile()
        })
    }
}

impl Drop for Buffer<'_> {
    fn drop(&mut self) {
        // SAFETY: It is this one's reference.
        unsafe { clump_brelse(self.head.as_ptr()) };
    }
}
