// SPDX-License-Identifier: GPL-2.0

//! The nearby predictor: fetches the known chunks around a miss, for readers that come back to the
//! same places in another order. No row foresees that.

use super::waiting::{Plan, Waiting};
use crate::model::admit::risk::{risk_in, Risk, BIT};
use crate::model::admit::Offer;
use crate::model::learn::{State, Summary, Visit};
use crate::model::store::chain::Chain;
use crate::model::store::heap::Heap;
use crate::model::store::place::{Extent, Place};
use crate::model::store::Store;
use crate::model::tuning::{FAILURES_MAX, NEAR_CHUNKS};
use crate::model::types::{Chunk, Fetch, Outcome, Owner, Source};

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
    fn around(start: Place, end: Place, reach: u64) -> Option<Self> {
        Some(Self {
            next: Place::new(start.file(), start.index().saturating_sub(reach / 2))?,
            gap: (start, end),
            end: end.plus(reach)?,
        })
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
    (slot.row.first().is_some() && slot.unused_fetches < FAILURES_MAX)
        .then_some((chunk, slot.extent()))
}

pub(crate) type Nearby<H> = Waiting<Neighbours, H>;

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

impl Plan for Neighbours {
    /// Where many are waiting for the disk, one more would come too late anyway.
    const IS_MISSED: bool = false;

    #[inline]
    fn after<H: Heap>(state: &mut State<H>, visit: &Visit<'_>, summary: Summary) -> Option<Self> {
        let is_lost = visit.guess_class.is_some() && (summary.missed || visit.leader.is_none());
        is_lost.then(|| admitted(state, visit.owner, summary))?
    }

    /// Takes the next run of wanted ones.
    fn split<H: Heap>(mut self, store: &Store<H>, owner: Owner) -> (Option<Fetch>, Option<Self>) {
        let (mut fetch, mut rest) = (None, self);
        while let Some(place) = rest.next() {
            if let Some(neighbour) = wanted(&store.chain, place) {
                let Some(longer) = store.extend(fetch, neighbour, owner, Source::Nearby) else {
                    return (fetch, fetch.map(|_| self));
                };
                fetch = Some(longer);
            }
            self = rest;
        }
        (fetch, None)
    }

    fn fetched<H: Heap>(store: &mut Store<H>, fetch: &Fetch, outcome: Outcome) {
        if matches!(fetch.source, Source::Nearby) && !outcome.is_all_cached() {
            store.note_fetch(fetch, outcome, |_| {});
        }
    }
}
