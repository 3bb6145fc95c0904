// SPDX-License-Identifier: GPL-2.0

//! Which pages were read ahead or prefetched, and have not been used yet.
//!
//! This is what lets a read of a page that was used before return after one look at one cache line.
//! The table is lock-free and has a fixed size. It forgets its oldest entries, whose pages then pass
//! for used ones: the model then does not learn of them, and nothing else is lost.

use crate::io::touches::{Touches, GROUP_PAGES};
use crate::model::Kind;
use core::ops::Range;
// Every read comes here, and each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicU64, AtomicU8, Ordering::Relaxed};

const SET_BITS: u32 = 14;
const WAYS: usize = 4;
const TAG: u64 = !0 << 32;

/// An entry has a group's tag, then a bit for each page that was prefetched, then one for each that
/// is fresh.
#[repr(align(32))]
struct Set([AtomicU64; WAYS]);

static SETS: [Set; 1 << SET_BITS] =
    [const { Set([const { AtomicU64::new(0) }; WAYS]) }; 1 << SET_BITS];
/// The way of each set that is next to be overwritten.
static TURNS: [AtomicU8; 1 << SET_BITS] = [const { AtomicU8::new(0) }; 1 << SET_BITS];

/// The part of a range of pages that lies in one group.
#[derive(Clone, Copy)]
struct Group {
    set: usize,
    tag: u64,
    /// Its pages' bits, in both halves.
    mask: u64,
}

impl Group {
    /// For `pages` from `first` on, which must not leave its group.
    #[inline(always)]
    fn of(mapping: u64, first: u64, pages: u32) -> Self {
        let bits = (!u64::MAX.wrapping_shl(pages)).wrapping_shl((first % GROUP_PAGES) as u32);
        let key = mapping
            .wrapping_mul(0xd6e8_feb8_6659_fd93)
            .wrapping_add(first / GROUP_PAGES);
        let hash = key.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Self {
            set: (hash >> (u64::BITS - SET_BITS)) as usize,
            tag: (hash << SET_BITS) & TAG,
            mask: bits | (bits << GROUP_PAGES),
        }
    }

    #[inline(always)]
    fn entry(self) -> Option<(&'static AtomicU64, u64)> {
        for entry in &SETS.get(self.set)?.0 {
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

    #[inline(always)]
    fn mark(self, kind: Kind) {
        let bits = self.mask
            & match kind {
                Kind::Prefetched => 0xffff_ffff,
                Kind::ReadAhead => 0xffff,
                Kind::Hit | Kind::Miss => 0,
            };
        if self.replace(bits).is_none() && bits != 0 {
            self.insert(bits);
        }
    }

    fn insert(self, bits: u64) -> Option<()> {
        let ways = &SETS.get(self.set)?.0;
        let spent = ways.iter().find(|entry| entry.load(Relaxed) & !TAG == 0);
        let oldest = || ways.get(usize::from(TURNS.get(self.set)?.fetch_add(1, Relaxed)) % WAYS);
        spent.or_else(oldest)?.store(self.tag | bits, Relaxed);
        Some(())
    }
}

#[inline]
fn groups(mapping: u64, mut pages: Range<u64>) -> impl Iterator<Item = (Group, Range<u64>)> {
    core::iter::from_fn(move || {
        if pages.is_empty() {
            return None;
        }
        let end = (pages.start | (GROUP_PAGES - 1))
            .saturating_add(1)
            .min(pages.end);
        let group = Group::of(mapping, pages.start, end.wrapping_sub(pages.start) as u32);
        Some((group, core::mem::replace(&mut pages.start, end)..end))
    })
}

/// Says what the first use of these pages will be: `Hit` if it is of no interest.
#[inline]
pub(crate) fn mark(mapping: u64, pages: Range<u64>, kind: Kind) {
    if pages.end == pages.start.wrapping_add(1) {
        return Group::of(mapping, pages.start, 1).mark(kind);
    }
    for (group, _) in groups(mapping, pages) {
        group.mark(kind);
    }
}

/// Whether one page is fresh. It writes nothing.
#[inline(always)]
pub(crate) fn is_fresh(mapping: u64, page: u64) -> bool {
    Group::of(mapping, page, 1).is_any_fresh()
}

/// A part of `pages` that has all their fresh ones, if they have any. It writes nothing.
#[inline]
pub(crate) fn within(mapping: u64, pages: Range<u64>) -> Option<Range<u64>> {
    groups(mapping, pages)
        .filter(|(group, _)| group.is_any_fresh())
        .map(|(_, part)| part)
        .reduce(|before, part| before.start..part.end)
}

/// The touches of `pages`. A page is no longer fresh once its group has been reached.
#[inline]
pub(crate) fn take(mapping: u64, pages: Range<u64>) -> impl Iterator<Item = Touches> {
    groups(mapping, pages).map(|(group, part)| {
        let bits = group.replace(0).unwrap_or(0);
        Touches::new(&part, bits as u16, (bits >> GROUP_PAGES) as u16)
    })
}
