// SPDX-License-Identifier: GPL-2.0

//! CluMP's predictor: after a miss, fetch one window from the start of CN1.

use super::predictor::Predictor;
use crate::model::learn::{Listener, State, Summary, Visit};
use crate::model::store::heap::Heap;
use crate::model::store::slot::Slot;
use crate::model::store::stamp::Plans;
use crate::model::types::{AccountId, Chunk, Fetch, Owner, Source, Whose};

/// More predictions than this do not wait for the disk: their readers will have come by then.
const WAITING_MAX: usize = 16;

/// It is kept small, since the module has a whole model on a reader's stack when it adds a device.
#[derive(Clone, Copy, Default)]
struct Prediction {
    charge: u64,
    chunk: Chunk,
    id: AccountId,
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

    fn take_oldest(&mut self, whose: Whose) -> Option<Prediction> {
        let at = self
            .waiting()
            .position(|prediction| whose.includes(prediction.id))?;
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
                charge: visit.owner.charge,
                chunk: next,
                id: visit.owner.id,
            };
            self.len = self.len.saturating_add(1);
        }
        Some(())
    }
}

impl<H: Heap> Predictor<H> for Paper {
    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        self.waiting().map(|prediction| prediction.id)
    }

    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose, _: &impl Plans) -> Option<Fetch> {
        let store = &state.store;
        core::iter::from_fn(|| self.take_oldest(whose)).find_map(|prediction| {
            let Prediction { charge, chunk, id } = prediction;
            let owner = Owner {
                charge,
                id,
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

    fn cancel(&mut self, whose: Whose) {
        while self.take_oldest(whose).is_some() {}
    }
}
