// SPDX-License-Identifier: GPL-2.0

//! CluMP's predictor: after a miss, fetch one window from the start of CN1. It asks no admission.

use super::predictor::Predictor;
use super::waiting::Waiting;
use crate::model::learn::{Listener, State, Summary, Visit};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::place::Extent;
use crate::model::store::stamp::Plans;
use crate::model::types::{AccountId, Chunk, Fetch, Source, Whose};

pub(crate) struct Paper<H: Heap>(Waiting<Chunk, H>);

impl<H: Heap> Default for Paper<H> {
    fn default() -> Self {
        Self(Waiting::default())
    }
}

impl<H: Heap> Plans for Paper<H> {}

impl<H: Heap> Listener<H> for Paper<H> {
    fn request_ends(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        summary: Summary,
    ) -> Option<()> {
        let last = visit.stream.previous.filter(|_| summary.missed);
        let next = last.and_then(|last| state.store.chain.get(last)?.row.first());
        next.map_or(Some(()), |next| self.0.push(visit.owner, next))
    }
}

impl<H: Heap> Predictor<H> for Paper<H> {
    fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.0.reserve(arena)
    }

    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        self.0.accounts()
    }

    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose) -> Option<Fetch> {
        let store = &state.store;
        core::iter::from_fn(|| self.0.take_oldest(whose)).find_map(|(owner, chunk)| {
            // The paper has no extents, though a model that `adaptive` has learned may.
            let extent = Extent {
                len: 1,
                ..store.chain.get(chunk)?.extent()
            };
            store.extend(None, (chunk, extent), owner, Source::Paper)
        })
    }

    fn cancel(&mut self, whose: Whose) {
        self.0.cancel(whose);
    }
}
