// SPDX-License-Identifier: GPL-2.0

//! Measures whether reading on from the end of a request would pay, without reading anything.
//!
//! A guess counts as right only if Linux's readahead did not cover it, so guessing stays off
//! wherever Linux does the job.

use super::accuracy::{Accuracy, GUESS_CLASSES};
use super::slot::Place;

/// How many requests may come between one and its continuation.
const OPEN_ENDS: usize = 16;

/// Where a request ended, and how many requests in sequence led up to it.
#[derive(Clone, Copy)]
struct End {
    place: Place,
    class: u8,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Guesses {
    ends: [Option<End>; OPEN_ENDS],
    oldest: usize,
}

/// The class of the guess that follows a right one of `class`.
pub(super) fn next_class(class: u8) -> u8 {
    class
        .saturating_add(1)
        .min(const { GUESS_CLASSES as u8 - 1 })
}

impl Guesses {
    /// Notes a request that needed the disk from `start` up to `end`. Returns the class of reading on.
    pub(super) fn note(&mut self, accuracy: &mut Accuracy, start: Place, end: Place) -> u8 {
        let continued = self
            .ends
            .iter_mut()
            .find_map(|open| open.take_if(|open| open.place == start));
        let class = continued.map_or(0, |before| {
            accuracy.score_guess(before.class, true);
            next_class(before.class)
        });
        let oldest = self.ends.get_mut(self.oldest);
        if let Some(expired) = oldest.and_then(|oldest| oldest.replace(End { place: end, class })) {
            accuracy.score_guess(expired.class, false);
        }
        self.oldest = self.oldest.wrapping_add(1) % OPEN_ENDS;
        class
    }
}
