// SPDX-License-Identifier: GPL-2.0

//! The pages that an access touches, as bit masks, and the runs that the model hears of.

use crate::model::{Kind, Page, Run};
use core::ops::Range;

pub(crate) const GROUP_PAGES: u64 = 16;

/// What is touched of one aligned group of pages. Bit n of each mask is for the page `first` + n.
#[derive(Clone, Copy, Default)]
pub(crate) struct Touches {
    first: u64,
    touched: u32,
    fresh: u32,
    /// A part of `fresh`.
    prefetched: u32,
    /// These count as misses, whatever the other masks say.
    missed: u32,
}

impl Touches {
    /// For `pages` within one group.
    #[inline]
    pub(crate) fn new(pages: &Range<u64>, fresh: u16, prefetched: u16) -> Self {
        let group = Self {
            first: pages.start & !(GROUP_PAGES - 1),
            fresh: fresh.into(),
            prefetched: prefetched.into(),
            ..Self::default()
        };
        Self {
            touched: group.bits(pages),
            ..group
        }
    }

    #[inline]
    fn bits(&self, pages: &Range<u64>) -> u32 {
        let from = |page: u64| {
            u32::MAX.wrapping_shl(page.saturating_sub(self.first).min(GROUP_PAGES) as u32)
        };
        from(pages.start) & !from(pages.end)
    }

    #[inline]
    pub(crate) fn count(&self) -> u64 {
        self.touched.count_ones().into()
    }

    #[inline]
    pub(crate) fn without(mut self, pages: &Range<u64>) -> Self {
        self.touched &= !self.bits(pages);
        self
    }

    #[inline]
    pub(crate) fn without_hits(mut self) -> Self {
        self.touched &= self.fresh | self.missed;
        self
    }

    #[inline]
    pub(crate) fn missing(mut self, pages: &Range<u64>) -> Self {
        self.missed |= self.bits(pages);
        self
    }

    #[inline]
    pub(crate) fn missing_where(mut self, is_absent: impl Fn(u64) -> bool) -> Self {
        let mut left = self.touched;
        while left != 0 {
            let bit = left & left.wrapping_neg();
            if is_absent(self.first | u64::from(bit.trailing_zeros())) {
                self.missed |= bit;
            }
            left ^= bit;
        }
        self
    }

    /// Its first run, and that run's bits. It must have a page.
    #[inline]
    fn first_run(&self) -> (Run, u32) {
        let lowest = self.touched & self.touched.wrapping_neg();
        let (kind, alike) = if self.missed & lowest != 0 {
            (Kind::Miss, self.missed)
        } else if self.prefetched & lowest != 0 {
            (Kind::Prefetched, self.prefetched & !self.missed)
        } else if self.fresh & lowest != 0 {
            (
                Kind::ReadAhead,
                self.fresh & !(self.prefetched | self.missed),
            )
        } else {
            (Kind::Hit, !(self.fresh | self.missed))
        };
        // The carry runs through the lowest row of ones.
        let alike = alike & self.touched;
        let after = alike.wrapping_add(lowest);
        let offset = lowest.trailing_zeros();
        let run = Run {
            first: Page(self.first | u64::from(offset)),
            pages: after.trailing_zeros().wrapping_sub(offset),
            kind,
        };
        (run, alike & !after)
    }
}

/// Neighbouring pages of one kind, joined across groups.
pub(crate) struct Runs<I> {
    current: Touches,
    rest: I,
}

impl<I: Iterator<Item = Touches>> Runs<I> {
    /// `None` if nothing is touched.
    #[inline]
    pub(crate) fn of(mut groups: I) -> Option<Self> {
        let current = groups.find(|group| group.touched != 0)?;
        Some(Self {
            current,
            rest: groups,
        })
    }
}

impl<I: Iterator<Item = Touches>> Iterator for Runs<I> {
    type Item = Run;

    fn next(&mut self) -> Option<Run> {
        let mut joined: Option<Run> = None;
        while self.current.touched != 0 {
            let (run, bits) = self.current.first_run();
            match &mut joined {
                None => joined = Some(run),
                Some(before)
                    if before.kind == run.kind
                        && before.first.0.wrapping_add(before.pages.into()) == run.first.0 =>
                {
                    before.pages = before.pages.saturating_add(run.pages);
                }
                Some(_) => break,
            }
            self.current.touched ^= bits;
            if self.current.touched == 0 {
                self.current = self
                    .rest
                    .find(|group| group.touched != 0)
                    .unwrap_or_default();
            }
        }
        joined
    }
}
