// SPDX-License-Identifier: GPL-2.0

//! Fetches the known chunks around a miss, for readers that come back to the same places in
//! another order. No row foresees that. Chunks that were never read are left to guessing.

use super::engine::Model;
use super::events::{Fetch, Owner, Source};
use super::heap::Heap;
use super::row::Chunk;
use super::slot::{Place, Slot};
use super::walkers::Walker;

/// A neighbour that was fetched in vain this often is left out until it is used again.
const UNUSED_FETCHES_MAX: u8 = 2;

/// What is left to look at on both sides of a request.
#[derive(Clone, Copy)]
pub(super) struct Neighbours {
    next: Place,
    /// The request's first chunk, and the one after its last.
    gap: (Place, Place),
    end: Place,
}

impl Neighbours {
    /// Readers go forwards more often than back.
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

impl<H: Heap> Model<H> {
    /// Queues the neighbours of a request from `start` up to `end`, if they are likely to pay.
    #[inline]
    pub(super) fn look_around(&mut self, owner: Owner, start: Place, end: Place) -> Option<()> {
        let reach = Some(self.accuracy(owner.share)?.reach()).filter(|reach| *reach > 0)?;
        let neighbours = Neighbours::around(start, end, reach.into())?;
        let mut wanted = neighbours.filter_map(|place| self.wanted_neighbour(place));
        // They give way when walkers are short, like branches.
        if self.walkers.is_busy() || !self.has_budget(owner) || wanted.next().is_none() {
            return None;
        }
        let walker = Walker {
            owner,
            neighbours: Some(neighbours),
            ..Walker::default()
        };
        self.walkers.start(&walker).map(drop)
    }

    fn wanted_neighbour(&self, place: Place) -> Option<(Chunk, &Slot)> {
        let chunk = self.chain.find(place)?;
        let slot = self.chain.get(chunk)?;
        (slot.row.first().is_some() && slot.unused_fetches < UNUSED_FETCHES_MAX)
            .then_some((chunk, slot))
    }

    /// The next run of wanted neighbours. Also returns whether there may be more.
    pub(super) fn next_neighbours(&self, walker: &mut Walker) -> (Option<Fetch>, bool) {
        let mut fetch = None;
        while let Some(mut rest) = walker.neighbours {
            let Some(place) = rest.next() else { break };
            if let Some(neighbour) = self.wanted_neighbour(place) {
                let source = Source::Walker(walker.id);
                let Some(longer) = self.extend(fetch, neighbour, walker.owner, source) else {
                    return (fetch, fetch.is_some());
                };
                fetch = Some(longer);
            }
            walker.neighbours = Some(rest);
        }
        (fetch, false)
    }
}
