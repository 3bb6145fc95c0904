// SPDX-License-Identifier: GPL-2.0

//! What the probes call, in the task that caused the event. None of it may sleep. Ranges are of pages.

use super::block_device::BlockDeviceId;
use super::mapping::Mapping;
use super::namei::{Lookup, Opening};
use core::ops::Range;

/// All of them together.
pub(crate) trait Observer:
    ReadObserver + FaultObserver + FolioObserver + TaskObserver + SystemObserver + Send + Sync
{
}

impl<T> Observer for T where
    T: ReadObserver + FaultObserver + FolioObserver + TaskObserver + SystemObserver + Send + Sync
{
}

pub(crate) trait ReadObserver {
    /// The same as [`Self::read_missed`], but it may be a filesystem's own readahead. Returns
    /// whether the observer is done with it, which spares finding that out.
    fn dismisses_miss(&self, mapping: Mapping<'_>, pages: Range<u64>) -> bool;
    /// A `read()` found its first page absent, and is about to ask the disk.
    fn read_missed(&self, mapping: Mapping<'_>, pages: Range<u64>, random: bool);
    /// A `read()` has got the first of these pages, or more. It is told again for the rest.
    fn read(&self, mapping: Mapping<'_>, pages: Range<u64>);
}

pub(crate) trait FaultObserver {
    /// A fault is about to look for a page. If it has to wait, it is usually tried again.
    fn faulted(&self, mapping: Mapping<'_>, page: u64);
    /// A fault has mapped those of these pages that were ready.
    fn mapped(&self, mapping: Mapping<'_>, pages: Range<u64>);
}

pub(crate) trait FolioObserver {
    /// A folio has entered the page cache.
    fn added(&self, mapping: Mapping<'_>, pages: Range<u64>);
}

pub(crate) trait TaskObserver {
    /// A file or a directory is being opened.
    fn opened(&self, opening: Opening<'_>);
    /// A name that is not cached is about to be looked up.
    fn looked_up(&self, lookup: Lookup<'_>);
    /// The current task has replaced its program, and is about to run the new one.
    fn started(&self);
    /// The current task is ending.
    fn exited(&self);
}

pub(crate) trait SystemObserver {
    /// A write to this whole disk is being queued that does not come from its own page cache.
    fn cache_bypassed(&self, disk: BlockDeviceId);
    /// `io.max` is holding back a read of this cgroup. It may be called in an interrupt.
    fn read_throttled(&self, cgroup_id: u64);
    /// A cgroup of the v2 hierarchy has been removed. Interrupts are off.
    fn cgroup_removed(&self, cgroup_id: u64);
}
