// SPDX-License-Identifier: GPL-2.0

//! What learning tells the predictors.

use crate::model::admit::Accounts;
use crate::model::store::heap::Heap;
use crate::model::store::slot::{FileId, Place};
use crate::model::store::stamp::Plans;
use crate::model::store::streams::Stream;
use crate::model::store::Store;
use crate::model::types::{Chunk, Kind, Owner, Request, Run};

/// All of a model that belongs to no predictor.
pub(crate) struct State<H: Heap> {
    pub(crate) store: Store<H>,
    pub(crate) accounts: Accounts<H>,
}

/// One request on its way through the model.
pub(crate) struct Visit<'a> {
    pub(crate) request: &'a Request,
    pub(crate) owner: Owner,
    /// The reader's, which goes back into the store afterwards.
    pub(crate) stream: Stream,
    pub(crate) file: FileId,
    /// Whether its first cold chunk has been read before.
    pub(crate) known: bool,
    /// Whether its last chunk had been fetched in vain so often that fetching it had stopped.
    pub(crate) was_stale: bool,
    /// Whether it is still at its first cold chunk.
    pub(crate) at_start: bool,
    /// Whether the step to its first chunk was in a row.
    pub(crate) began_in_row: Option<bool>,
    /// See `Model::slack`. The predictor that had fetched its latest chunk sets it.
    pub(crate) slack: Option<u32>,
}

/// What a chunk is to the reader that touches it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Novelty {
    /// It was numbered just now, so nothing can have planned it.
    New,
    Known,
    /// The reader has been in this extent already, and has come back for more of it.
    Revisited,
}

/// How a reader came to a chunk.
#[derive(Clone, Copy, Default)]
pub(crate) struct Transition {
    /// The request did not begin where the one before had ended.
    pub(crate) jumps: bool,
    pub(crate) was_in_row: bool,
    /// The chunk had been prefetched, but was evicted before the reader came.
    pub(crate) came_too_late: bool,
}

/// A reader's first use of one chunk.
#[derive(Clone, Copy)]
pub(crate) struct Touch {
    pub(crate) chunk: Chunk,
    pub(crate) kind: Kind,
    pub(crate) novelty: Novelty,
    pub(crate) transition: Transition,
}

/// The chunks of a request that were learned from.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    pub(crate) first: Place,
    pub(crate) last: Place,
    /// That of `last`.
    pub(crate) kind: Kind,
    /// Whether any of them was a miss.
    pub(crate) missed: bool,
}

impl Summary {
    /// `before`, and then a run of `kind` from `first` to `last`.
    #[inline]
    pub(crate) fn extended(before: Option<Self>, first: Place, last: Place, kind: Kind) -> Self {
        Self {
            first: before.map_or(first, |before| before.first),
            last,
            kind,
            missed: kind == Kind::Miss || before.is_some_and(|before| before.missed),
        }
    }
}

/// Hears of each request as it is learned, in the order of these methods.
pub(crate) trait Listener<H: Heap>: Plans {
    fn request_begins(&mut self, _: &mut State<H>, _: &mut Visit<'_>) {}

    /// The reader is about to go on to a chunk that is known.
    fn leaves(&mut self, _: &Visit<'_>) {}

    fn touched(&mut self, _: &mut State<H>, _: &mut Visit<'_>, _: Touch) {}

    fn run_ends(&mut self, _: &mut State<H>, _: &mut Visit<'_>, _: Run) {}

    /// `None` if a prediction had to be dropped.
    fn request_ends(&mut self, _: &mut State<H>, _: &mut Visit<'_>, _: Summary) -> Option<()> {
        Some(())
    }
}
