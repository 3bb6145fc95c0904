// SPDX-License-Identifier: GPL-2.0

//! The nearby predictor: fetches the known chunks around a miss, for readers that come back to the
//! same places in another order. No row foresees that.

use super::predictor::Predictor;
use super::waiting::Waiting;
use crate::model::admit::risk::{risk_in, Risk, BIT};
use crate::model::admit::Offer;
use crate::model::learn::{Listener, State, Summary, Visit};
use crate::model::store::chain::Chain;
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::place::{Extent, Place};
use crate::model::store::stamp::Plans;
use crate::model::store::Store;
use crate::model::tuning::{NEAR_CHUNKS, UNUSED_FETCHES_MAX};
use crate::model::types::{AccountId, Chunk, Fetch, Outcome, Owner, Source, Whose};

/// What is left to look at on both sides of a request.
#[derive(Clone, Copy)]
struct Neighbours {
    next: Place,
    /// The request's first chunk, and the one after its last.
    gap: (Place, Place),
    end: Place,
}

impl Neighbours {
    /// Those of a request from `start` up to `end`. Readers go forwards more often than back.
    fn around(start: Place, end: Place, reach: u64) -> Option<Self> {
        Some(Self {
            next: Place::new(start.file(), start.index().saturating_sub(reach / 2))?,
            gap: (start, end),
            end: end.plus(reach)?,
        })
    }

    /// Takes the next run of wanted ones. Also returns whether there may be more.
    fn next_fetch<H: Heap>(&mut self, store: &Store<H>, owner: Owner) -> (Option<Fetch>, bool) {
        let (mut fetch, mut rest) = (None, *self);
        while let Some(place) = rest.next() {
            if let Some(neighbour) = wanted(&store.chain, place) {
                let Some(longer) = store.extend(fetch, neighbour, owner, Source::Nearby) else {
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

fn wanted<H: Heap>(chain: &Chain<H>, place: Place) -> Option<(Chunk, Extent)> {
    let chunk = chain.find(place)?;
    let slot = chain.get(chunk)?;
    (slot.row.first().is_some() && slot.unused_fetches < UNUSED_FETCHES_MAX)
        .then_some((chunk, slot.extent()))
}

pub(crate) struct Nearby<H: Heap>(Waiting<Neighbours, H>);

impl<H: Heap> Default for Nearby<H> {
    fn default() -> Self {
        Self(Waiting::default())
    }
}

/// The neighbours of a request that are admitted. The further they lie, the less likely they are.
fn admitted<H: Heap>(state: &State<H>, owner: Owner, summary: Summary) -> Option<Neighbours> {
    let account = state.accounts.get(owner.id)?;
    // The record is for half of the furthest reach. The chance halves over the whole of that.
    let is_admitted = |reach: &u64| {
        let by_distance = risk_in(*reach as u32, NEAR_CHUNKS as u32) as Risk;
        let risk = account.accuracy.nearby_risk().saturating_add(by_distance);
        let offer = Offer {
            risk: account.ledger.calibrated(risk.saturating_sub(BIT / 2)),
            pages_per_miss: 1,
            ..Offer::default()
        };
        state.refusal(owner, offer).is_none()
    };
    let reach = (1..=NEAR_CHUNKS).take_while(is_admitted).last()?;
    let neighbours = Neighbours::around(summary.first, summary.last.plus(1)?, reach)?;
    let mut places = neighbours;
    (places.any(|place| wanted(&state.store.chain, place).is_some())).then_some(neighbours)
}

impl<H: Heap> Plans for Nearby<H> {}

impl<H: Heap> Listener<H> for Nearby<H> {
    #[inline]
    fn request_ends(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        summary: Summary,
    ) -> Option<()> {
        if visit.guess_class.is_some() && (summary.missed || visit.leader.is_none()) {
            // Where many are waiting for the disk, one more would come too late anyway.
            admitted(state, visit.owner, summary).and_then(|near| self.0.push(visit.owner, near));
        }
        Some(())
    }
}

impl<H: Heap> Predictor<H> for Nearby<H> {
    fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.0.reserve(arena)
    }

    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        self.0.accounts()
    }

    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose) -> Option<Fetch> {
        loop {
            let (owner, mut rest) = self.0.take_oldest(whose)?;
            let (fetch, has_more) = rest.next_fetch(&state.store, owner);
            if has_more {
                self.0.push(owner, rest);
            }
            if fetch.is_some() {
                return fetch;
            }
        }
    }

    fn fetched(&mut self, state: &mut State<H>, fetch: &Fetch, outcome: Outcome) {
        if matches!(fetch.source, Source::Nearby) && !outcome.is_all_cached() {
            state.store.note_fetch(fetch, outcome, |_| {});
        }
    }

    fn cancel(&mut self, whose: Whose) {
        self.0.cancel(whose);
    }
}
