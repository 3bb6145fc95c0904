// SPDX-License-Identifier: GPL-2.0

//! Guessing: reading on in a file where the chain has no rows.
//!
//! It is off until `admit::guesses` has seen that it would have paid, which it does not wherever
//! Linux's own readahead does the job.

use crate::model::admit::accuracy::{Accuracy, Risk};
use crate::model::admit::guesses::next_class;
use crate::model::learn::{State, Summary, Visit};
use crate::model::store::heap::Heap;
use crate::model::store::slot::Place;
use crate::model::types::Kind;

/// How many chunks may be guessed before one of them has been used.
const FIRST_GUESSES: u16 = 32;
/// The most chunks in one guess.
const STRIDE_MAX: u64 = 32;

/// How a walker may guess, and how far it has.
#[derive(Clone, Copy)]
pub(crate) struct Guessing {
    /// The end of the file.
    limit: Place,
    /// Chunks per guess: as many as the reader asks for at a time.
    stride: u16,
    /// Chunks left of the guess in progress.
    left: u16,
    /// The class whose score gives the next guess's risk.
    pub(crate) class: u8,
    /// Chunks guessed so far.
    made: u16,
}

impl Guessing {
    /// Scores the guesses that this request confirms, and says how to guess on from it.
    pub(crate) fn after<H: Heap>(
        state: &mut State<H>,
        visit: &Visit<'_>,
        summary: Summary,
    ) -> Option<Self> {
        let request = visit.request;
        if request.random
            || request.fault
            || request.file.is_metadata()
            || summary.kind == Kind::ReadAhead
        {
            return None;
        }
        let (first, end) = (summary.first, summary.last.plus(1)?);
        let account = state.accounts.get_mut(visit.owner.id)?;
        let class = account
            .guesses
            .note(&mut account.accuracy, first, end, visit.known);
        let chunk_size = state.store.settings.chunk_size.max(1);
        let chunks = request
            .file_pages
            .map(|pages| pages.div_ceil(chunk_size.into()));
        let limit = chunks
            .and_then(|chunks| Place::new(visit.file, chunks))
            .unwrap_or(Place::last(visit.file));
        Some(Self {
            limit,
            stride: end.0.saturating_sub(first.0).clamp(1, STRIDE_MAX) as u16,
            left: 0,
            made: 0,
            class,
        })
    }

    /// Guesses the chunk at `place`, for a walker that is `lead` steps ahead of its reader. Returns
    /// the state after that, and the risk.
    pub(crate) fn step(
        mut self,
        place: Place,
        lead: u16,
        accuracy: &Accuracy,
    ) -> Option<(Self, Risk)> {
        if place.file() != self.limit.file() || place.0 >= self.limit.0 {
            return None;
        }
        // The rows end where an earlier reader stopped, and this one may stop there too. So each
        // guessed chunk that it has used allows only one more ahead of it.
        let unreached = self.made.min(lead);
        if unreached
            >= self
                .made
                .saturating_sub(unreached)
                .saturating_add(FIRST_GUESSES)
        {
            return None;
        }
        self.made = self.made.saturating_add(1);
        let mut risk = 0;
        if self.left == 0 {
            risk = accuracy.guess_risk(self.class)?;
            (self.class, self.left) = (next_class(self.class), self.stride);
        }
        self.left = self.left.saturating_sub(1);
        Some((self, risk))
    }
}
