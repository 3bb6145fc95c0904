// SPDX-License-Identifier: GPL-2.0

//! Files that are mapped with `MADV_HUGEPAGE`, as QEMU maps a guest's memory.
//!
//! Linux reads those in huge folios. One small folio in the way makes it read all that lies around
//! in single pages, at several times the cost. So such a file is learned and fetched in huge folios too.

use super::Mapping;
use crate::sys::helpers::{clump_first_vma_is_huge, clump_mapping_max_folio_order};
use core::ops::Range;
use kernel::page::PAGE_SIZE;
use kernel::sync::atomic::{Atomic, Relaxed};

/// As in `do_sync_mmap_readahead`.
pub(crate) const HUGE_PAGES: u64 = (2 << 20) / PAGE_SIZE as u64;
const PLACES: usize = 512;

/// The files that were so mapped at their latest cold fault. A launch begins when a file is opened,
/// which is before it is mapped. Of two that share a place, the later has it.
static HUGE_FILES: [Atomic<u64>; PLACES] = [const { Atomic::new(0) }; PLACES];

impl Mapping<'_> {
    /// Its place in the table, and what stands for it there.
    fn huge_entry(self) -> Option<(&'static Atomic<u64>, u64)> {
        // SAFETY: The superblock is valid.
        let device = unsafe { (*self.superblock()).s_dev };
        let instance = (u64::from(device) << 32) | u64::from(self.generation());
        let key = (instance.wrapping_mul(0xd6e8_feb8_6659_fd93) ^ self.inode_number())
            .wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Some((HUGE_FILES.get((key >> 32) as usize % PLACES)?, key | 1))
    }

    /// What [`Self::check_huge`] found last.
    pub(crate) fn was_mapped_huge(self) -> bool {
        (self.huge_entry()).is_some_and(|(entry, key)| entry.load(Relaxed) == key)
    }

    /// Whether faults read it in huge folios, going by the first of its mappings.
    #[inline(never)]
    pub(crate) fn check_huge(self) -> bool {
        // SAFETY: The mapping is valid.
        let order_max = unsafe { clump_mapping_max_folio_order(self.raw) };
        let may_be = order_max >= HUGE_PAGES.ilog2() && self.pages() >= HUGE_PAGES;
        let Some((entry, key)) = may_be.then(|| self.huge_entry()).flatten() else {
            return false;
        };
        let was_huge = entry.load(Relaxed) == key;
        // SAFETY: The mapping is valid. Its lock is only tried.
        let is_huge = match unsafe { clump_first_vma_is_huge(self.raw) } {
            ..0 => was_huge,
            answer => answer > 0,
        };
        if is_huge != was_huge {
            entry.store(if is_huge { key } else { 0 }, Relaxed);
        }
        is_huge
    }

    /// `pages`, widened to whole huge folios within the file.
    pub(crate) fn huge_folios_of(self, pages: &Range<u64>) -> Range<u64> {
        let end = pages.end.checked_next_multiple_of(HUGE_PAGES);
        pages.start & !(HUGE_PAGES - 1)..end.unwrap_or(pages.end).min(self.pages())
    }
}
