// SPDX-License-Identifier: GPL-2.0

//! Finds three evenly spaced requests among those that nothing has foreseen.

use crate::model::store::place::FileId;
use crate::model::tuning::{FETCH_PAGES_MAX, SEQUENCE_PER_GAP};
use core::ops::Range;

/// With the counters, these fill 256 bytes. Up to 15 strides may take turns.
pub(super) const TERMS: usize = 31;
pub(super) const FOUND_BY: usize = 3;

/// A request, or several in sequence. Only distances matter, so the low
/// bits of its numbers are enough.
#[derive(Clone, Copy, Default)]
struct Term {
    first: u32,
    file: u16,
    /// 0 in a place that has not been filled, and the most for a stream of any length.
    pages: u16,
}

impl Term {
    /// The pages after its end that a reader in sequence may have found cached.
    fn gap_max(self) -> u16 {
        (self.pages / SEQUENCE_PER_GAP).min(FETCH_PAGES_MAX as u16)
    }

    /// Takes in `next`, if that begins at most `gap` pages after its end.
    #[inline]
    fn extend(&mut self, next: Self, gap: u16) -> bool {
        let offset = next.first.wrapping_sub(self.first);
        let continues = self.file == next.file
            && self.pages > 0
            && offset.wrapping_sub(self.pages.into()) <= gap.into();
        if continues {
            let offset = u16::try_from(offset).unwrap_or(u16::MAX);
            self.pages = offset.saturating_add(next.pages);
        }
        continues
    }
}

/// Three requests in a file that lie evenly spaced, to within a page.
#[derive(Clone, Copy)]
pub(super) struct Progression {
    /// Where each begins, the oldest first.
    pub(super) firsts: [i64; FOUND_BY],
    /// The length of the second. More of the third may be yet to come.
    pub(super) pages: u32,
    /// How many requests lie from one to the next.
    pub(super) lag: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct History {
    /// The latest first.
    terms: [Term; TERMS],
    /// How many there have been. It wraps.
    pub(super) count: u32,
    /// The progressions that led nowhere, less the requests that have lately been foreseen.
    pub(super) false_alarms: u8,
}

impl History {
    /// Adds a request, and returns the progression that it completes.
    #[inline]
    pub(super) fn add(
        &mut self,
        file: FileId,
        pages: &Range<u64>,
        was_read_ahead: bool,
    ) -> Option<Progression> {
        let length = pages.end.saturating_sub(pages.start);
        let term = Term {
            first: pages.start as u32,
            file: file.0 as u16,
            pages: u16::try_from(length).unwrap_or(u16::MAX),
        };
        // Linux reads ahead only in a sequence, so the pages before these were cached and not skipped.
        let [latest, ..] = self.terms;
        let (candidates, gap) = match was_read_ahead {
            true => (TERMS, FETCH_PAGES_MAX as u16),
            false => (1, latest.gap_max()),
        };
        if (self.terms.iter_mut().take(candidates)).any(|earlier| earlier.extend(term, gap)) {
            return None;
        }
        let found = self.completed_by(term, pages.start as i64);
        self.terms.copy_within(..TERMS - 1, 1);
        let [latest, ..] = &mut self.terms;
        (*latest, self.count) = (term, self.count.wrapping_add(1));
        found
    }

    #[inline]
    fn completed_by(&self, third: Term, at: i64) -> Option<Progression> {
        let firsts = self.terms.chunks_exact(2).filter_map(<[Term]>::last);
        let mut pairs = (1..=u32::MAX).zip(firsts.zip(&self.terms));
        pairs.find_map(|(lag, (first, second))| {
            let step = third.first.wrapping_sub(second.first) as i32;
            let step_before = second.first.wrapping_sub(first.first) as i32;
            (step.abs_diff(step_before) <= 1).then_some(())?;
            // Reading straight on is for Linux, or for the sequential predictor.
            let in_sequence = second.pages.saturating_add(second.gap_max());
            let leaves_sequence = |step: i32| step < 0 || step > in_sequence.into();
            let is_stride = [first.file, second.file] == [third.file; 2]
                && first.pages > 0
                && second.pages < u16::MAX
                && step.signum() == step_before.signum()
                && leaves_sequence(step);
            let before = at.wrapping_sub(step.into());
            is_stride.then_some(Progression {
                firsts: [before.wrapping_sub(step_before.into()), before, at],
                pages: second.pages.into(),
                lag,
            })
        })
    }
}
