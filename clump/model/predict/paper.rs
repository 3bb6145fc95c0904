// SPDX-License-Identifier: GPL-2.0

//! CluMP's predictor: after a miss, fetch one window from the start of CN1. It asks no admission.

use super::waiting::{Plan, Waiting};
use crate::model::learn::{State, Summary, Visit};
use crate::model::store::heap::Heap;
use crate::model::store::place::Extent;
use crate::model::store::Store;
use crate::model::types::{Chunk, Fetch, Owner, Source};

pub(crate) type Paper<H> = Waiting<Window, H>;

#[derive(Clone, Copy)]
pub(crate) struct Window(Chunk);

impl Plan for Window {
    fn after<H: Heap>(state: &mut State<H>, visit: &Visit<'_>, summary: Summary) -> Option<Self> {
        let last = visit.stream.previous.filter(|_| summary.missed)?;
        state.store.chain.get(last)?.row.first().map(Self)
    }

    fn split<H: Heap>(self, store: &Store<H>, owner: Owner) -> (Option<Fetch>, Option<Self>) {
        let fetch = store.chain.get(self.0).and_then(|slot| {
            // The paper has no extents, though a model that `adaptive` has learned may.
            let extent = Extent {
                len: 1,
                ..slot.extent()
            };
            store.extend(None, (self.0, extent), owner, Source::Paper)
        });
        (fetch, None)
    }
}
