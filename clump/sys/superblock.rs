// SPDX-License-Identifier: GPL-2.0

//! Finding a mounted filesystem again without waiting for it, or for any other.
//!
//! `iterate_supers_type` waits for the `s_umount` of every filesystem of a type, and `sb_lock` is
//! not exported. But a superblock is freed an RCU grace period after it has left the kernel's list
//! of them, so that list can be walked under RCU.

use super::block_device::DeviceNumber;
use super::helpers::{clump_is_slab_object, clump_sb_born, clump_sb_dying};
use super::vfs::clump_atomic_inc_not_zero;
use core::mem::offset_of;
use core::ptr::NonNull;
use kernel::bindings::{self, list_head, super_block};
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::rcu;

/// Tells a filesystem from all others that are mounted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SuperblockId {
    pub(crate) number: DeviceNumber,
    pub(crate) uuid: [u8; 16],
}

impl SuperblockId {
    /// Also true while it is being mounted or unmounted. It does not sleep.
    pub(crate) fn is_mounted(&self) -> bool {
        self.find(&rcu::read_lock()).is_some()
    }

    /// `None` unless it is mounted, not frozen, and nobody is changing either. It does not sleep.
    pub(super) fn lock(&self) -> Option<Superblock> {
        let rcu = rcu::read_lock();
        // SAFETY: RCU keeps the superblock's memory.
        unsafe { Superblock::lock(self.find(&rcu)?.as_ptr()) }
    }

    fn find(&self, _: &rcu::Guard) -> Option<NonNull<super_block>> {
        // SAFETY: The block devices' superblock is made at boot, before any that is sought here,
        // and never goes.
        let first = unsafe { &raw mut (*bindings::blockdev_superblock).s_list };
        let head = list_head_before(first)?;
        let mut node = first;
        while node != head {
            let sb = node
                .wrapping_byte_sub(offset_of!(super_block, s_list))
                .cast::<super_block>();
            // SAFETY: The node is not the head, and was on the list after the RCU read lock was
            // taken. So it is in a superblock that has not been freed.
            let (matches, next) = unsafe {
                let matches = (&raw const (*sb).s_dev).read_volatile() == self.number.0
                    && (&raw const (*sb).s_uuid.b).read_volatile() == self.uuid
                    && (&raw const (*sb).s_flags).read_volatile() & clump_sb_dying == 0;
                (matches, (&raw const (*node).next).read_volatile())
            };
            if matches {
                return NonNull::new(sb);
            }
            // A node that is being added or has been removed leads nowhere.
            let is_off_list = next.is_null() || next == node;
            node = if is_off_list { first } else { next };
        }
        None
    }
}

/// The head of the list, which is static and not exported. It is the one node outside the slabs.
fn list_head_before(first: *mut list_head) -> Option<*mut list_head> {
    const EARLIER_SUPERBLOCKS_MAX: usize = 64;
    static HEAD: Atomic<*mut list_head> = Atomic::new(core::ptr::null_mut());
    if let Some(head) = NonNull::new(HEAD.load(Relaxed)) {
        return Some(head.as_ptr());
    }
    let previous = |node: &*mut list_head| {
        // SAFETY: The nodes before `first` are the head, and superblocks that are made at boot and
        // never go.
        Some(unsafe { (&raw const (**node).prev).read_volatile() })
    };
    core::iter::successors(Some(first), previous)
        .take(EARLIER_SUPERBLOCKS_MAX)
        .find(|node| !clump_is_slab_object(node.cast()))
        .inspect(|head| HEAD.store(*head, Relaxed))
}

/// A mounted filesystem. `umount`, remounting and freezing wait while this lives.
///
/// # Invariants
///
/// The current task holds `s_umount` for reading.
pub(super) struct Superblock(NonNull<super_block>);

impl Superblock {
    /// See [`SuperblockId::lock`].
    ///
    /// # Safety
    ///
    /// The memory of `sb` is valid during the call.
    pub(super) unsafe fn lock(sb: *mut super_block) -> Option<Self> {
        let raw = NonNull::new(sb)?;
        // SAFETY: By this function's contract.
        if unsafe { bindings::down_read_trylock(&raw mut (*sb).s_umount) } == 0 {
            return None;
        }
        let locked = Self(raw);
        // SAFETY: These fields change only with `s_umount` held for writing.
        let (is_live, is_frozen) = unsafe {
            let state = (*sb).s_flags & (clump_sb_born | clump_sb_dying);
            (
                state == clump_sb_born && !(*sb).s_root.is_null(),
                u32::from((*sb).s_writers.frozen) != bindings::SB_UNFROZEN,
            )
        };
        // Dropping an unlinked file writes, and that would wait for a thaw that waits for us.
        (is_live && !is_frozen).then_some(locked)
    }

    /// Holds it in a way that nobody waits for. If it is unmounted meanwhile, the result shuts it down.
    pub(super) fn into_active(self) -> Option<ActiveSuperblock> {
        // SAFETY: The lock keeps it.
        let is_active = unsafe { clump_atomic_inc_not_zero(&raw mut (*self.as_ptr()).s_active) };
        is_active.then(|| ActiveSuperblock(self.0))
    }

    pub(super) fn as_ptr(&self) -> *mut super_block {
        self.0.as_ptr()
    }
}

impl Drop for Superblock {
    fn drop(&mut self) {
        let _rcu = rcu::read_lock();
        // SAFETY: The lock is held. RCU keeps its memory while the waiters are woken.
        unsafe { bindings::up_read(&raw mut (*self.as_ptr()).s_umount) };
    }
}

/// # Invariants
///
/// The pointer is an active reference.
pub(super) struct ActiveSuperblock(NonNull<super_block>);

impl Drop for ActiveSuperblock {
    fn drop(&mut self) {
        // SAFETY: It is this one's reference.
        unsafe { bindings::deactivate_super(self.0.as_ptr()) };
    }
}
