// SPDX-License-Identifier: GPL-2.0

//! Starting reads through a file's own `->readahead`.
//!
//! This is `page_cache_ra_unbounded` with three things that it lacks: large folios, memory on
//! behalf of another task, and word of which pages were read and when they have arrived.

use super::charge::Charge;
use super::file::File;
use super::helpers::{
    clump_folio_get, clump_folio_put, clump_folio_test_locked, clump_folio_test_uptodate,
    clump_folio_wait_locked_killable, clump_mapping_max_folio_order, clump_mapping_min_folio_order,
    clump_memalloc_nofs_restore, clump_memalloc_nofs_save, clump_psi_memstall_leave,
    clump_readahead_folio, clump_readahead_gfp_mask,
};
use super::mapping::{Mapping, HUGE_PAGES};
use super::numa::{self, Placement};
use core::mem::MaybeUninit;
use core::ops::Range;
use core::ptr::NonNull;
use kernel::bindings;
use kernel::prelude::*;

/// 64 KiB. Larger folios save little more, and are harder to come by.
const ORDER_MAX: u32 = 16 - kernel::page::PAGE_SHIFT as u32;
/// The most pages that are locked before their read is started.
const RUN_PAGES_MAX: u64 = 256;

/// A folio that is being read. Holding it keeps neither its file nor its filesystem.
///
/// # Invariants
///
/// The pointer is a counted reference.
pub(crate) struct ReadingFolio(NonNull<bindings::folio>);

impl ReadingFolio {
    /// Whether the read has ended, well or badly.
    pub(crate) fn is_over(&self) -> bool {
        let folio = self.0.as_ptr();
        // SAFETY: This holds a reference.
        unsafe { clump_folio_test_uptodate(folio) || !clump_folio_test_locked(folio) }
    }

    pub(crate) fn wait(&self) {
        // SAFETY: This holds a reference.
        unsafe { clump_folio_wait_locked_killable(self.0.as_ptr()) };
    }
}

impl Drop for ReadingFolio {
    fn drop(&mut self) {
        // SAFETY: It is this one's reference.
        unsafe { clump_folio_put(self.0.as_ptr()) };
    }
}

/// What [`read`] must keep away from.
#[derive(Clone, Copy)]
pub(crate) struct Avoid {
    /// Pages that reclaim took.
    pub(crate) evicted: bool,
    /// Folios of more than the smallest size.
    pub(crate) large_folios: bool,
    /// Folios of a file that span several blocks. Where those do not lie in a row, ext4 makes
    /// buffer heads, and to charge them it calls the OOM killer if need be.
    pub(crate) buffer_heads: bool,
    /// Leaving new folios where only this CPU's reclaim finds them.
    pub(crate) batched_folios: bool,
}

/// What [`read`] did.
#[derive(Default)]
pub(crate) struct Started {
    /// The last folio that it began to read.
    pub(crate) last: Option<ReadingFolio>,
    /// It stopped early, for want of memory or because the file is being cut.
    pub(crate) gave_up: bool,
}

/// Holds back the requests that `work` makes until it ends or sleeps, so that neighbours merge.
pub(crate) fn plugged<R>(work: impl FnOnce() -> R) -> R {
    let mut plug = MaybeUninit::<bindings::blk_plug>::zeroed();
    // SAFETY: The plug stays where it is until it is finished, below, by the same task.
    unsafe { bindings::blk_start_plug(plug.as_mut_ptr()) };
    let result = work();
    // SAFETY: It was started above.
    unsafe { bindings::blk_finish_plug(plug.as_mut_ptr()) };
    result
}

/// Starts reading those of `pages` that the file has and the cache lacks. `announce` hears of each
/// run of them while they are still locked, and so before any reader can have them.
pub(crate) fn read(
    file: &File<'_>,
    pages: Range<u64>,
    avoid: Avoid,
    charge: &Charge,
    placement: Option<Placement>,
    announce: &mut dyn FnMut(Range<u64>),
) -> Started {
    let mapping = file.mapping();
    let mut started = Started::default();
    // SAFETY: The mapping is valid, and so are its operations.
    let (lock, operations) = unsafe {
        (
            &raw mut (*mapping.as_ptr()).invalidate_lock,
            &*(*mapping.as_ptr()).a_ops,
        )
    };
    let Some(readahead) = operations.readahead else {
        return started;
    };
    if file.is_unprepared() || (avoid.buffer_heads && mapping.has_small_blocks()) {
        started.gave_up = true;
        return started;
    }
    // SAFETY: The lock is part of the mapping.
    if unsafe { bindings::down_read_trylock(lock) } == 0 {
        started.gave_up = true;
        return started;
    }
    // Reclaim must not wait for the folios that are locked here.
    let scope = clump_memalloc_nofs_save();
    let reading = Reading::new(mapping, charge, placement, avoid);
    let end = pages.end.min(mapping.pages());
    let mut next = if pages.start < end {
        reading.start_of_folio(pages.start)
    } else {
        end
    };
    let is_left_out = |page| {
        if avoid.evicted {
            mapping.holds_or_evicted(page)
        } else {
            mapping.holds(page)
        }
    };
    while next < end && !started.gave_up {
        let first = next;
        let limit = end.min(first.saturating_add(RUN_PAGES_MAX));
        let absent = (first..limit)
            .find(|page| is_left_out(*page))
            .unwrap_or(limit);
        while next < absent {
            match reading.add_folio(next..absent) {
                Ok((folio, after)) => (started.last, next) = (Some(folio), after),
                Err(error) => {
                    started.gave_up = error != EEXIST;
                    break;
                }
            }
        }
        if next == first {
            next = next.saturating_add(1u64.wrapping_shl(reading.order_min));
            continue;
        }
        if avoid.batched_folios {
            show_to_reclaim();
        }
        announce(first..next);
        // SAFETY: `invalidate_lock` is held, the file is prepared, and `add_folio` has filled just
        // these pages.
        unsafe { submit(file, readahead, first..next) };
    }
    // SAFETY: The scope and the lock were taken above.
    unsafe {
        clump_memalloc_nofs_restore(scope);
        bindings::up_read(lock);
    }
    started
}

/// Moves this CPU's new folios to the LRU. Up to 30 would wait in its batch for as long as it adds
/// no more, and a cgroup's reclaim empties only the batch of its own CPU.
fn show_to_reclaim() {
    let mut empty = bindings::folio_batch::default();
    // SAFETY: Releasing no folios only calls `lru_add_drain`, which modules cannot call themselves.
    // That is allowed in any task, and locks no folio.
    unsafe { bindings::__folio_batch_release(&mut empty) };
}

struct Reading<'a> {
    mapping: Mapping<'a>,
    charge: &'a Charge,
    placement: Option<Placement>,
    order_min: u32,
    order_max: u32,
    /// A run that begins where a huge folio would is read as one, however short it is.
    is_huge: bool,
}

impl<'a> Reading<'a> {
    /// `invalidate_lock` must be held, since a block device's orders change under it.
    fn new(
        mapping: Mapping<'a>,
        charge: &'a Charge,
        placement: Option<Placement>,
        avoid: Avoid,
    ) -> Self {
        let raw = mapping.as_ptr();
        // SAFETY: The mapping is valid.
        let (order_min, order_max) = unsafe {
            (
                clump_mapping_min_folio_order(raw),
                clump_mapping_max_folio_order(raw),
            )
        };
        let is_huge = order_max >= HUGE_PAGES.ilog2()
            && !(avoid.buffer_heads || avoid.evicted)
            && mapping.is_regular()
            && mapping.was_mapped_huge();
        // A filesystem expects its device's folios to be as it would make them.
        let order_max = if mapping.is_regular() && !avoid.buffer_heads && !avoid.large_folios {
            order_max.min(ORDER_MAX)
        } else {
            0
        };
        Self {
            mapping,
            charge,
            placement,
            order_min,
            order_max,
            is_huge,
        }
    }

    /// Puts a locked folio at the start of `pages`, and returns it with the page after it. A second
    /// reference to it is left for `->readahead`.
    fn add_folio(&self, pages: Range<u64>) -> Result<(ReadingFolio, u64)> {
        if self.is_huge && self.begins_huge_folio(pages.start) {
            if let Ok(added) = self.add_of_order(pages.start, HUGE_PAGES.ilog2()) {
                return Ok(added);
            }
        }
        let fits = pages
            .end
            .saturating_sub(pages.start)
            .checked_ilog2()
            .unwrap_or(0);
        let order = fits.min(pages.start.trailing_zeros()).min(self.order_max);
        if order > self.order_min {
            if let Ok(added) = self.add_of_order(pages.start, order) {
                return Ok(added);
            }
        }
        self.add_of_order(pages.start, self.order_min)
    }

    /// Where the folio that is to hold `page` begins.
    fn start_of_folio(&self, page: u64) -> u64 {
        let huge = page & !(HUGE_PAGES - 1);
        if self.is_huge && self.begins_huge_folio(huge) && !self.mapping.holds(huge) {
            return huge;
        }
        page.wrapping_shr(self.order_min)
            .wrapping_shl(self.order_min)
    }

    fn begins_huge_folio(&self, page: u64) -> bool {
        page % HUGE_PAGES == 0 && page.saturating_add(HUGE_PAGES) <= self.mapping.pages()
    }

    fn add_of_order(&self, first: u64, order: u32) -> Result<(ReadingFolio, u64)> {
        let mapping = self.mapping.as_ptr();
        // SAFETY: The mapping is valid. Its mask has `__GFP_NORETRY`, so nothing is OOM-killed.
        let flags = unsafe { clump_readahead_gfp_mask(mapping, order == self.order_min) };
        let folio = numa::alloc_folio(self.placement, flags, order);
        let reading = ReadingFolio(NonNull::new(folio).ok_or(ENOMEM)?);
        // SAFETY: The folio is new, its order is one that the mapping allows, and `first` is a
        // multiple of its size.
        let add = || unsafe { bindings::filemap_add_folio(mapping, folio, first as usize, flags) };
        kernel::error::to_result(self.charge.memory(add))?;
        // SAFETY: `reading` holds a reference.
        unsafe { clump_folio_get(folio) };
        Ok((reading, first.saturating_add(1u64.wrapping_shl(order))))
    }
}

/// # Safety
///
/// `invalidate_lock` is held, and `pages` are all in locked folios that have a reference to spare.
/// The file is prepared.
unsafe fn submit(
    file: &File<'_>,
    readahead: unsafe extern "C" fn(*mut bindings::readahead_control),
    pages: Range<u64>,
) {
    let mut window = bindings::file_ra_state::default();
    let mut control = bindings::readahead_control {
        file: file.opened(),
        mapping: file.mapping().as_ptr(),
        ra: &mut window,
        _index: pages.start as usize,
        _nr_pages: pages.end.saturating_sub(pages.start) as c_uint,
        ..Default::default()
    };
    // SAFETY: By this function's contract. Only remote filesystems need a `file`. A folio that is
    // left is unlocked unread, as after an error, and a reader then reads it for itself.
    // `readahead_expand` may have begun a stall, which the caller must end.
    unsafe {
        readahead(&mut control);
        while let Some(folio) = NonNull::new(clump_readahead_folio(&mut control)) {
            bindings::folio_unlock(folio.as_ptr());
        }
        if control._workingset {
            clump_psi_memstall_leave(&mut control._pflags);
        }
    }
}
