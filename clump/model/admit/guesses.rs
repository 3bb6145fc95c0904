// SPDX-License-Identifier: GPL-2.0

//! Measures whether reading on from a request, or around it, would pay, without reading anything.
//!
//! A guess counts as right only if Linux's readahead did not cover it, so guessing stays off
//! wherever Linux does the job.

use super::accuracy::{Accuracy, GUESS_CLASSES};
use crate::model::store::place::Place;
use crate::model::tuning::{NEAR_CHUNKS, OPEN_ENDS};
use core::ops::Range;

/// Where a request ended, and how many requests in sequence led up to it.
#[derive(Clone, Copy)]
struct End {
    place: Place,
    /// The request's length.
    chunks: u16,
    /// How many chunks after it have been guessed.
    guessed: u16,
    class: u8,
    /// A later request came to known chunks near it.
    revisited: bool,
}

impl End {
    fn is_near(&self, start: Place, end: Place) -> bool {
        let own_start = self.place.0.saturating_sub(self.chunks.into());
        start.0.saturating_sub(self.place.0) < NEAR_CHUNKS / 2
            && own_start.saturating_sub(end.0) < NEAR_CHUNKS / 2
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Guesses {
    ends: [Option<End>; OPEN_ENDS],
    oldest: usize,
}

/// The class of the guess that follows a right one of `class`.
pub(crate) fn next_class(class: u8) -> u8 {
    class
        .saturating_add(1)
        .min(const { GUESS_CLASSES as u8 - 1 })
}

impl Guesses {
    /// Notes a request that needed the disk from `start` up to `end`, and began at a `known` chunk
    /// or not. Returns the class of reading on.
    pub(crate) fn note(
        &mut self,
        accuracy: &mut Accuracy,
        start: Place,
        end: Place,
        known: bool,
    ) -> u8 {
        let continued = self
            .ends
            .iter_mut()
            .find_map(|open| open.take_if(|open| open.place == start));
        let class = continued.map_or(0, |before| {
            accuracy.score_guess(before.class, true);
            next_class(before.class)
        });
        if known && continued.is_none() {
            for open in self.ends.iter_mut().flatten() {
                open.revisited |= open.is_near(start, end);
            }
        }
        let chunks = u16::try_from(end.0.saturating_sub(start.0)).unwrap_or(u16::MAX);
        let oldest = self.ends.get_mut(self.oldest);
        if let Some(expired) = oldest.and_then(|oldest| {
            oldest.replace(End {
                place: end,
                chunks,
                guessed: continued.map_or(0, |before| before.guessed.saturating_sub(chunks)),
                class,
                revisited: false,
            })
        }) {
            accuracy.score_guess(expired.class, false);
            accuracy.score_nearby(expired.revisited);
        }
        self.oldest = self.oldest.wrapping_add(1) % OPEN_ENDS;
        class
    }

    /// Notes that `wanted` is guessed after the latest request. Returns the part that is new.
    pub(crate) fn plan(&mut self, wanted: Range<Place>) -> Option<Range<Place>> {
        let latest = self
            .ends
            .get_mut(self.oldest.wrapping_sub(1) % OPEN_ENDS)?
            .as_mut()?;
        let first = wanted.start.plus(latest.guessed.into())?;
        let chunks = wanted.end.0.saturating_sub(wanted.start.0);
        latest.guessed = latest.guessed.max(chunks as u16);
        Some(first..wanted.end)
    }
}
