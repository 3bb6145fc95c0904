// SPDX-License-Identifier: GPL-2.0

//! CluMP's predictor: after a miss, fetch one window from the start of CN1.

use super::predictor::Predictor;
use crate::model::learn::{Listener, State, Summary, Visit};
use crate::model::store::heap::Heap;
use crate::model::store::slot::Slot;
use crate::model::store::stamp::Plans;
use crate::model::types::{Chunk, Fetch, Owner, Share, Shares, Source};

/// More predictions than this do not wait for the disk: their readers will have come by then.
const WAITING_MAX: usize = 16;

/// It is kept small, since a host in the kernel has the whole model on its stack at times.
#[derive(Clone, Copy, Default)]
struct Prediction {
    account: u64,
    chunk: Chunk,
    share: Share,
}

#[derive(Default)]
pub(crate) struct Paper {
    /// The first `len`, oldest first.
    waiting: [Prediction; WAITING_MAX],
    len: usize,
}

impl Paper {
    fn waiting(&self) -> impl Iterator<Item = &Prediction> {
        self.waiting.iter().take(self.len)
    }

    fn take_oldest(&mut self, shares: Shares) -> Option<Prediction> {
        let at = self
            .waiting()
            .position(|prediction| shares.contains(prediction.share))?;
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
            *self.waiting.get_mut(self.len)? = Prediction {
                account: visit.owner.account,
                chunk: next,
                share: visit.owner.share,
            };
            self.len = self.len.saturating_add(1);
        }
        Some(())
    }
}

impl<H: Heap> Predictor<H> for Paper {
    #[inline]
    fn shares_with_work(&self) -> Shares {
        self.waiting().map(|prediction| prediction.share).collect()
    }

    fn next_fetch(
        &mut self,
        state: &mut State<H>,
        shares: Shares,
        _: &impl Plans,
    ) -> Option<Fetch> {
        let store = &state.store;
        core::iter::from_fn(|| self.take_oldest(shares)).find_map(|prediction| {
            let Prediction {
                account,
                chunk,
                share,
            } = prediction;
            let owner = Owner {
                account,
                share,
                ..Owner::default()
            };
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
