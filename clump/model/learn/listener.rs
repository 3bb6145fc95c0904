// SPDX-License-Identifier: GPL-2.0

//! What learning tells the predictors.

use crate::model::admit::risk::{chance_of, ONE};
use crate::model::admit::{Accounts, DiskCosts, Offer, Prices};
use crate::model::names::Viewer;
use crate::model::store::heap::Heap;
use crate::model::store::place::{Extent, FileId, Place};
use crate::model::store::stamp::Plans;
use crate::model::store::streams::Stream;
use crate::model::store::Store;
use crate::model::trace::Refusal;
use crate::model::types::{Chunk, Kind, Origin, Owner, Request, Run};

/// All of a model that belongs to no predictor.
pub(crate) struct State<H: Heap> {
    pub(crate) store: Store<H>,
    pub(crate) accounts: Accounts<H>,
    pub(crate) prices: Prices,
    pub(crate) disk: DiskCosts,
}

impl<H: Heap> State<H> {
    /// Puts an offer to the admission rule. `None` admits it.
    #[inline]
    pub(crate) fn refusal(&self, owner: Owner, offer: Offer) -> Option<Refusal> {
        let account = self.accounts.get(owner.id);
        let unused = account.map_or(0, |account| account.ledger.unused());
        self.prices.refusal(offer, unused, owner)
    }

    /// Whether to leave out those of an offer's pages that reclaim has evicted. If the prediction
    /// does not come true, nothing tells when they are needed.
    #[inline]
    pub(crate) fn refuses_evicted(&self, owner: Owner, offer: Offer) -> bool {
        let doubt = ONE.saturating_sub(chance_of(offer.risk)) >> 8;
        self.refuses_untimed(owner, offer, self.store.window().saturating_mul(doubt) >> 8)
    }

    /// Whether pages whose time of need is unknown are refused. They are priced as if they lay
    /// unused while their reader takes `pages` others.
    #[inline]
    pub(crate) fn refuses_untimed(&self, owner: Owner, offer: Offer, pages: u32) -> bool {
        let lead = offer.lead.max(pages);
        self.refusal(owner, Offer { lead, ..offer }).is_some()
    }
}

/// One request on its way through the model.
pub(crate) struct Visit<'a> {
    pub(crate) request: &'a Request,
    pub(crate) owner: Owner,
    pub(crate) viewer: Viewer,
    /// The reader's, which goes back into the store afterwards.
    pub(crate) stream: Stream,
    pub(crate) file: FileId,
    /// Whether its first cold chunk has been read before.
    pub(crate) known: bool,
    /// Whether it is still at its first cold chunk.
    pub(crate) at_start: bool,
    /// Whether the step to its first chunk was in a row.
    pub(crate) began_in_row: Option<bool>,
    /// See `Model::slack`. The predictor that had fetched its latest chunk sets it.
    pub(crate) slack: Option<u32>,
    /// The predictor that had foreseen its latest chunk, and is fetching on from there.
    pub(crate) leader: Option<Origin>,
    /// Whether a launch is ahead of the reader.
    pub(crate) is_in_replay: bool,
    /// Whether it has missed what a launch has in hand, which only waits for the disk.
    pub(crate) missed_queued: bool,
    /// The class of a guess that reads on from it, if it may be guessed from.
    pub(crate) guess_class: Option<u8>,
}

impl<'a> Visit<'a> {
    #[inline]
    pub(crate) fn new(
        request: &'a Request,
        (owner, viewer): (Owner, Viewer),
        stream: Stream,
        file: FileId,
    ) -> Self {
        Self {
            request,
            owner,
            viewer,
            stream,
            file,
            known: false,
            at_start: true,
            began_in_row: None,
            slack: None,
            // A request that stays within its reader's last extent needs no new walker.
            leader: Some(Origin::Markov),
            is_in_replay: false,
            missed_queued: false,
            guess_class: None,
        }
    }

    /// Whether its reader has come there by a jump within the file.
    #[inline]
    pub(crate) fn is_jump(&self) -> bool {
        self.stream.jumped_within_file && !self.request.file.is_name()
    }

    /// A fault maps its neighbours too, so random faults keep meeting known chunks, and then go on
    /// in sequence as they did before. Only a repeat has its jumps foreseen.
    #[inline]
    pub(crate) fn may_be_chance(&self) -> bool {
        self.request.fault && self.stream.is_astray()
    }

    /// Whether other predictors would only find what a launch is fetching anyway.
    #[inline]
    pub(crate) fn is_left_to_launch(&self, summary: Summary) -> bool {
        (!summary.missed || self.missed_queued)
            && (self.is_in_replay || self.leader == Some(Origin::Launch))
    }
}

/// What a chunk is to the reader that touches it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Novelty {
    /// It was numbered just now, so nothing can have planned it.
    New,
    Known,
    /// The reader has been in this extent already, and has come back for more of it.
    Revisited,
    /// The same, and the extent has grown for that.
    Grown,
}

/// A reader's first use of one chunk.
#[derive(Clone, Copy)]
pub(crate) struct Touch {
    pub(crate) chunk: Chunk,
    pub(crate) kind: Kind,
    pub(crate) novelty: Novelty,
    /// A launch has fetched it for this use.
    pub(crate) is_awaited: bool,
    /// What is known to be needed of it.
    pub(crate) extent: Extent,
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

    fn touched(&mut self, _: &mut State<H>, _: &mut Visit<'_>, _: Touch) {}

    fn run_ends(&mut self, _: &mut State<H>, _: &mut Visit<'_>, _: Run) {}

    /// `None` if a prediction had to be dropped.
    fn request_ends(&mut self, _: &mut State<H>, _: &mut Visit<'_>, _: Summary) -> Option<()> {
        Some(())
    }
}
