// SPDX-License-Identifier: GPL-2.0

//! Which pages were read ahead or prefetched, and have not been used yet.
//!
//! This is what lets a read of a page that was used before return after one look at one cache line.
//! The table is lock-free, and could hold all of memory if that were read in sequence. It forgets its
//! oldest entries, whose pages then pass for used ones: the model does not learn of them.

use crate::device::heap::table_of;
use crate::device::touches::{Touches, GROUP_PAGES};
use crate::model::Kind;
use crate::sys::memory;
use core::ops::Range;
// Every read comes here, and each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicU64, AtomicU8, Ordering::Relaxed};
use kernel::prelude::*;

/// The table takes from 0.5 to 32 MiB.
const SET_BITS_MIN: u32 = 14;
const SET_BITS_MAX: u32 = 20;
/// The page that stands for a directory's listing. Some filesystems cache the low ones.
pub(crate) const LISTING: Range<u64> = 1 << 40..(1 << 40) + 1;
const WAYS: usize = 4;
const TAG: u64 = !0 << 32;

/// An entry has a group's tag, then a bit for each page that was prefetched, then one for each that
/// is fresh.
#[repr(align(32))]
struct Set([AtomicU64; WAYS]);

pub(crate) struct FirstUses {
    sets: KVVec<Set>,
    /// The way of each set that is next to be overwritten.
    turns: KVVec<AtomicU8>,
    /// It leaves a set's number of a hash.
    shift: u32,
}

/// The part of a range of pages that lies in one group.
#[derive(Clone, Copy)]
struct Group<'a> {
    table: &'a FirstUses,
    set: usize,
    tag: u64,
    /// Its pages' bits, in both halves.
    mask: u64,
}

impl<'a> Group<'a> {
    /// For `pages` from `first` on, which must not leave its group.
    #[inline(always)]
    fn of(table: &'a FirstUses, mapping: u64, first: u64, pages: u32) -> Self {
        let bits = (!u64::MAX.wrapping_shl(pages)).wrapping_shl((first % GROUP_PAGES) as u32);
        let key = mapping
            .wrapping_mul(0xd6e8_feb8_6659_fd93)
            .wrapping_add(first / GROUP_PAGES);
        let hash = key.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Self {
            table,
            set: hash.wrapping_shr(table.shift) as usize,
            tag: (hash << SET_BITS_MAX) & TAG,
            mask: bits | (bits << GROUP_PAGES),
        }
    }

    #[inline(always)]
    fn entry(self) -> Option<(&'a AtomicU64, u64)> {
        for entry in &self.table.sets.get(self.set)?.0 {
            let value = entry.load(Relaxed);
            if value & TAG == self.tag {
                return Some((entry, value));
            }
        }
        None
    }

    #[inline(always)]
    fn is_any_fresh(self) -> bool {
        self.entry()
            .is_some_and(|(_, value)| value & self.mask != 0)
    }

    /// Sets the bits of its pages, and returns what they were.
    fn replace(self, bits: u64) -> Option<u64> {
        let (entry, _) = self.entry()?;
        let update = |value| (value & TAG == self.tag).then_some((value & !self.mask) | bits);
        Some(entry.fetch_update(Relaxed, Relaxed, update).ok()? & self.mask)
    }

    /// Returns whether that has displaced another group's fresh pages.
    #[inline(always)]
    fn mark(self, kind: Kind) -> bool {
        let bits = self.mask
            & match kind {
                Kind::Prefetched => 0xffff_ffff,
                Kind::ReadAhead => 0xffff,
                Kind::Hit | Kind::Miss => 0,
            };
        self.replace(bits).is_none() && bits != 0 && self.insert(bits) == Some(true)
    }

    fn insert(self, bits: u64) -> Option<bool> {
        let (ways, turn) = (
            &self.table.sets.get(self.set)?.0,
            self.table.turns.get(self.set)?,
        );
        let spent = ways.iter().find(|entry| entry.load(Relaxed) & !TAG == 0);
        let oldest = || ways.get(usize::from(turn.fetch_add(1, Relaxed)) % WAYS);
        spent.or_else(oldest)?.store(self.tag | bits, Relaxed);
        Some(spent.is_none())
    }
}

impl FirstUses {
    pub(crate) fn new() -> Result<Self> {
        let wanted = (memory::total() as u64 / GROUP_PAGES) as usize / WAYS;
        let bits = wanted
            .checked_ilog2()
            .unwrap_or(0)
            .clamp(SET_BITS_MIN, SET_BITS_MAX);
        Self::with_sets(bits)
    }

    /// A table of 2^`bits` sets, which hold four groups of pages each.
    pub(crate) fn with_sets(bits: u32) -> Result<Self> {
        let len = 1usize.wrapping_shl(bits);
        Ok(Self {
            sets: table_of(len, || Set([const { AtomicU64::new(0) }; WAYS]))?,
            turns: table_of(len, || AtomicU8::new(0))?,
            shift: u64::BITS.saturating_sub(bits),
        })
    }

    #[inline(always)]
    fn groups(
        &self,
        mapping: u64,
        mut pages: Range<u64>,
    ) -> impl Iterator<Item = (Group<'_>, Range<u64>)> {
        core::iter::from_fn(move || {
            if pages.is_empty() {
                return None;
            }
            let end = (pages.start | (GROUP_PAGES - 1))
                .saturating_add(1)
                .min(pages.end);
            let group = Group::of(
                self,
                mapping,
                pages.start,
                end.wrapping_sub(pages.start) as u32,
            );
            Some((group, core::mem::replace(&mut pages.start, end)..end))
        })
    }

    /// Says what the first use of these pages will be: `Hit` if it is of no interest. Returns how
    /// many entries with fresh pages had to make way.
    #[inline]
    pub(crate) fn mark(&self, mapping: u64, pages: Range<u64>, kind: Kind) -> u32 {
        if pages.end == pages.start.wrapping_add(1) {
            return Group::of(self, mapping, pages.start, 1).mark(kind).into();
        }
        let groups = self.groups(mapping, pages);
        groups.filter(|(group, _)| group.mark(kind)).count() as u32
    }

    /// Whether one page is fresh. It writes nothing.
    #[inline(always)]
    pub(crate) fn is_fresh(&self, mapping: u64, page: u64) -> bool {
        Group::of(self, mapping, page, 1).is_any_fresh()
    }

    /// Whether one page is fresh, and was prefetched. It writes nothing.
    pub(crate) fn is_prefetched(&self, mapping: u64, page: u64) -> bool {
        let group = Group::of(self, mapping, page, 1);
        (group.entry()).is_some_and(|(_, value)| value & group.mask == group.mask)
    }

    /// A part of `pages` that has all their fresh ones, if they have any. It writes nothing.
    #[inline(always)]
    pub(crate) fn within(&self, mapping: u64, pages: Range<u64>) -> Option<Range<u64>> {
        let mut fresh = None;
        for (group, part) in self.groups(mapping, pages) {
            if group.is_any_fresh() {
                fresh.get_or_insert(part.clone()).end = part.end;
            }
        }
        fresh
    }

    /// The touches of `pages`. A page is no longer fresh once its group has been reached.
    #[inline]
    pub(crate) fn take(
        &self,
        mapping: u64,
        pages: Range<u64>,
    ) -> impl Iterator<Item = Touches> + '_ {
        self.groups(mapping, pages).map(|(group, part)| {
            let bits = group.replace(0).unwrap_or(0);
            Touches::new(&part, bits as u16, (bits >> GROUP_PAGES) as u16)
        })
    }
}
