// SPDX-License-Identifier: GPL-2.0

//! The admission rule. A predictor's offer is fetched if the wait that it is expected to save is
//! more than it is expected to cost:
//!
//! ```text
//! chance > cpu + (1 - chance) * waste + cache
//! ```
//!
//! | term | in misses |
//! |---|---|
//! | `cpu` | the time to start the read, and to look at all that turns out to be cached |
//! | `waste` | a wrong read's place in the disk's queue, and `WASTE_PERCENT` |
//! | `cache` | the part of the reader's headroom that unused prefetch fills |

use super::risk::{chance_of, ONE};
use crate::model::trace::Refusal;
use crate::model::tuning::WASTE_PERCENT;
use crate::model::types::Owner;

/// What reading costs on one device, as its host measures it. The default is a disk of 0.5 ms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Costs {
    /// How long a miss holds its reader up, in nanoseconds.
    pub miss_ns: u32,
    /// The CPU time of a fetch that finds its pages cached.
    pub fetch_ns: u32,
    /// The further CPU time if it has to read.
    pub request_ns: u32,
    /// The further CPU time for each page after the first.
    pub page_ns: u32,
    /// How many requests the disk serves at once.
    pub queue_depth: u32,
}

impl Default for Costs {
    fn default() -> Self {
        Self {
            miss_ns: 500_000,
            fetch_ns: 3000,
            request_ns: 7000,
            page_ns: 2000,
            queue_depth: 32,
        }
    }
}

/// What a predictor says of the pages that it would like to fetch next.
#[derive(Clone, Copy, Default)]
pub(crate) struct Offer {
    /// That they will not be used. See [`super::risk`].
    pub(crate) risk: u32,
    /// How many pages the reader gets for each miss that it would have.
    pub(crate) pages_per_miss: u32,
    /// The pages that the predictor has fetched and its reader has yet to use.
    pub(crate) lead: u32,
    /// How many of its fetches find everything cached, for each that does not.
    pub(crate) cached_per_read: u32,
}

/// `some` in parts of `whole`, where [`ONE`] is all of it, and the most.
#[inline]
fn part(some: u32, whole: u32) -> u32 {
    let part = (u64::from(some) << ONE.ilog2()).checked_div(whole.into());
    part.map_or(ONE, |part| part.min(ONE.into()) as u32)
}

#[derive(Clone, Copy)]
pub(crate) struct Prices {
    costs: Costs,
    waste: u32,
}

impl From<Costs> for Prices {
    fn from(costs: Costs) -> Self {
        Self {
            costs,
            waste: part(WASTE_PERCENT, 100).saturating_add(part(1, costs.queue_depth)),
        }
    }
}

/// The `cache` term. The more is unused, the longer each page lies there and the more it pushes out.
#[inline]
pub(crate) fn crowding(unused: u32, headroom: u32) -> u32 {
    let filled = unused.saturating_mul(256).checked_div(headroom);
    filled.map_or(ONE, |filled| filled.saturating_mul(filled).min(ONE))
}

impl Prices {
    /// `None` admits the offer. A refusal names the largest cost. `unused` is the account's
    /// prefetch that lies in the cache.
    #[inline]
    pub(crate) fn refusal(&self, offer: Offer, unused: u32, owner: Owner) -> Option<Refusal> {
        let (chance, times) = (chance_of(offer.risk), &self.costs);
        let miss_ns = times
            .miss_ns
            .min(u32::from(owner.wait_us).saturating_mul(1000));
        let reading_ns = (times
            .page_ns
            .saturating_mul(offer.pages_per_miss.saturating_sub(1)))
        .saturating_add(times.request_ns)
        .saturating_add(times.fetch_ns);
        // What is found cached is then settled, which takes as long again.
        let looking_ns = times
            .fetch_ns
            .saturating_mul(offer.cached_per_read)
            .saturating_mul(2);
        let (reading, looking) = (part(reading_ns, miss_ns), part(looking_ns, miss_ns));
        let waste = (ONE.saturating_sub(chance) >> 8).saturating_mul(self.waste >> 8);
        let cache = crowding(unused.max(offer.lead), owner.headroom);
        let costs = [
            (reading, Refusal::Cpu),
            (looking, Refusal::Cached),
            (waste, Refusal::Risk),
            (cache, Refusal::Headroom),
        ];
        let total = (costs.iter()).fold(0, |sum, (cost, _)| cost.saturating_add(sum));
        let largest = || Some(costs.iter().max_by_key(|(cost, _)| *cost)?.1);
        (chance <= total).then(largest)?
    }
}
