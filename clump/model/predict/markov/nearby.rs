// SPDX-License-Identifier: GPL-2.0

//! Fetches the known chunks around a miss, for readers that come back to the same places in
//! another order. No row foresees that. Chunks that were never read are left to guessing.

use crate::model::store::chain::Chain;
use crate::model::store::heap::Heap;
use crate::model::store::slot::{Place, Slot};
use crate::model::store::Store;
use crate::model::types::{Chunk, Fetch, Owner, Source};

/// A neighbour that was fetched in vain this often is left out until it is used again.
const UNUSED_FETCHES_MAX: u8 = 2;

/// What is left to look at on both sides of a request.
#[derive(Clone, Copy)]
pub(crate) struct Neighbours {
    next: Place,
    /// The request's first chunk, and the one after its last.
    gap: (Place, Place),
    end: Place,
}

impl Neighbours {
    /// Those of a request from `start` up to `end`. Readers go forwards more often than back.
    pub(crate) fn around(start: Place, end: Place, reach: u64) -> Option<Self> {
        Some(Self {
            next: Place::new(start.file(), start.index().saturating_sub(reach / 2))?,
            gap: (start, end),
            end: end.plus(reach)?,
        })
    }

    pub(crate) fn any_is_wanted<H: Heap>(mut self, chain: &Chain<H>) -> bool {
        self.any(|place| wanted(chain, place).is_some())
    }

    /// Takes the next run of wanted ones. Also returns whether there may be more.
    pub(crate) fn next_fetch<H: Heap>(
        &mut self,
        store: &Store<H>,
        owner: Owner,
        source: Source,
    ) -> (Option<Fetch>, bool) {
        let (mut fetch, mut rest) = (None, *self);
        while let Some(place) = rest.next() {
            if let Some(neighbour) = wanted(&store.chain, place) {
                let Some(longer) = store.extend(fetch, neighbour, owner, source) else {
                    return (fetch, fetch.is_some());
                };
                fetch = Some(longer);
            }
            *self = rest;
        }
        (fetch, false)
    }
}

impl Iterator for Neighbours {
    type Item = Place;

    fn next(&mut self) -> Option<Place> {
        let (start, end) = self.gap;
        let place = if self.next == start { end } else { self.next };
        self.next = place.plus(1).filter(|_| place != self.end)?;
        Some(place)
    }
}

fn wanted<H: Heap>(chain: &Chain<H>, place: Place) -> Option<(Chunk, &Slot)> {
    let chunk = chain.find(place)?;
    let slot = chain.get(chunk)?;
    (slot.row.first().is_some() && slot.unused_fetches < UNUSED_FETCHES_MAX)
        .then_some((chunk, slot))
}
