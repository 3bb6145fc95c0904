// SPDX-License-Identifier: GPL-2.0

//! CluMP's predictor: after a miss, fetch one window from the start of CN1.

use super::predictor::Predictor;
use crate::model::learn::{Listener, State, Summary, Visit};
use crate::model::store::heap::Heap;
use crate::model::store::slot::Slot;
use crate::model::store::stamp::Plans;
use crate::model::types::{Chunk, Fetch, Owner, Shares, Source};

/// More predictions than this do not wait for the disk: their readers will have come by then.
const WAITING_MAX: usize = 32;

#[derive(Default)]
pub(crate) struct Paper {
    /// The first `len`, oldest first.
    waiting: [(Owner, Chunk); WAITING_MAX],
    len: usize,
}

impl Paper {
    fn waiting(&self) -> impl Iterator<Item = &(Owner, Chunk)> {
        self.waiting.iter().take(self.len)
    }

    fn take_oldest(&mut self, shares: Shares) -> Option<(Owner, Chunk)> {
        let at = self
            .waiting()
            .position(|(owner, _)| shares.contains(owner.share))?;
        let from_there = self.waiting.get_mut(at..self.len)?;
        let oldest = *from_there.first()?;
        from_there.copy_within(1.., 0);
        self.len = self.len.saturating_sub(1);
        Some(oldest)
    }
}

impl Plans for Paper {}

impl<H: Heap> Listener<H> for Paper {
    fn request_ends(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        summary: Summary,
    ) -> Option<()> {
        let last = visit.stream.previous.filter(|_| summary.missed);
        if let Some(next) = last.and_then(|last| state.store.chain.get(last)?.row.first()) {
            *self.waiting.get_mut(self.len)? = (visit.owner, next);
            self.len = self.len.saturating_add(1);
        }
        Some(())
    }
}

impl<H: Heap> Predictor<H> for Paper {
    #[inline]
    fn shares_with_work(&self) -> Shares {
        self.waiting().map(|(owner, _)| owner.share).collect()
    }

    fn next_fetch(
        &mut self,
        state: &mut State<H>,
        shares: Shares,
        _: &impl Plans,
    ) -> Option<Fetch> {
        let store = &state.store;
        core::iter::from_fn(|| self.take_oldest(shares)).find_map(|(owner, chunk)| {
            // The paper has no extents, though a model that `adaptive` has learned may.
            let slot = Slot {
                extent_len: 1,
                ..*store.chain.get(chunk)?
            };
            store.extend(None, (chunk, &slot), owner, Source::Paper)
        })
    }

    fn cancel(&mut self) {
        self.len = 0;
    }
}
