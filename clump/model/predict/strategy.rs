// SPDX-License-Identifier: GPL-2.0

//! Oly and Reed's three ways to predict several steps, in fixed point and with bounded work.

use crate::model::settings::Strategy;
use crate::model::store::chain::Chain;
use crate::model::store::heap::Heap;
use crate::model::store::row::Row;
use crate::model::tuning::{BEAM_WIDTH, HORIZON};
use crate::model::types::Chunk;

/// A probability of 1.
const CERTAIN: u32 = 1 << 24;

/// One transition of the chain.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Step {
    pub(crate) from: Chunk,
    pub(crate) to: Chunk,
}

/// The likeliest few of what it is offered, likeliest first. A weight of 0 is an empty place.
#[derive(Clone, Copy, Default)]
struct Best<T>([(u32, T); BEAM_WIDTH]);

impl<T: Copy> Best<T> {
    fn offer(&mut self, weight: u32, item: T) {
        let mut carried = (weight, item);
        for place in &mut self.0 {
            if carried.0 > place.0 {
                core::mem::swap(place, &mut carried);
            }
        }
    }

    fn iter(&self) -> impl Iterator<Item = (u32, T)> + '_ {
        self.0.iter().copied().take_while(|(weight, _)| *weight > 0)
    }
}

/// Each successor of `from` that still exists, with its part of `weight`.
fn spread<H: Heap>(
    chain: &Chain<H>,
    from: Chunk,
    weight: u32,
) -> impl Iterator<Item = (u32, Chunk)> + '_ {
    let row = chain.get(from).map_or(Row::default(), |slot| slot.row);
    let total = row.total();
    row.0.into_iter().filter_map(move |successor| {
        chain.get(successor.chunk).filter(|_| successor.count > 0)?;
        let part = u64::from(weight)
            .saturating_mul(successor.count.into())
            .checked_div(total.into())?;
        Some((part as u32, successor.chunk))
    })
}

/// Where a prediction has got to: one chunk, or for `amortized` a probability vector.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cursor(Best<Chunk>);

impl Cursor {
    pub(crate) fn at(chunk: Chunk) -> Self {
        let mut cursor = Self::default();
        cursor.0.offer(CERTAIN, chunk);
        cursor
    }

    /// The chunk that was predicted last.
    pub(crate) fn head(&self) -> Chunk {
        let [(_, head), ..] = self.0 .0;
        head
    }

    /// The next step, and the cursor after it. `horizon` is how many steps are still wanted.
    pub(crate) fn advance<H: Heap>(
        &self,
        chain: &Chain<H>,
        strategy: Strategy,
        horizon: u32,
    ) -> Option<(Step, Self)> {
        let from = self.head();
        let to = match strategy {
            Strategy::Greedy => {
                let mut successors = chain
                    .get(from)?
                    .row
                    .successors()
                    .map(|successor| successor.chunk);
                successors.find(|chunk| chain.get(*chunk).is_some())?
            }
            Strategy::Path => start_of_likeliest_path(chain, from, horizon.min(HORIZON))?,
            Strategy::Amortized => return self.push_vector(chain),
        };
        Some((Step { from, to }, Self::at(to)))
    }

    fn push_vector<H: Heap>(&self, chain: &Chain<H>) -> Option<(Step, Self)> {
        let mut sums = [(0u32, Step::default()); 3 * BEAM_WIDTH];
        for (weight, from) in self.0.iter() {
            for (part, to) in spread(chain, from, weight) {
                let (sum, step) = sums
                    .iter_mut()
                    .find(|(sum, step)| *sum == 0 || step.to == to)?;
                if part > *sum {
                    *step = Step { from, to };
                }
                *sum = sum.saturating_add(part);
            }
        }
        let mut best = Best::<Step>::default();
        for (sum, step) in sums {
            best.offer(sum, step);
        }
        // Scaled up again, so that a long walk does not round down to nothing.
        let (largest, step) = best.iter().next()?;
        let scale = CERTAIN.checked_div(largest)?.max(1);
        let halve = u32::from(largest > CERTAIN);
        let vector = best
            .0
            .map(|(sum, step)| (sum.saturating_mul(scale).wrapping_shr(halve), step.to));
        Some((step, Self(Best(vector))))
    }
}

/// A beam search. A path that ends early loses to any that goes on.
fn start_of_likeliest_path<H: Heap>(chain: &Chain<H>, from: Chunk, horizon: u32) -> Option<Chunk> {
    let mut beam = Best::<(Chunk, Chunk)>::default();
    for (weight, chunk) in spread(chain, from, CERTAIN) {
        beam.offer(weight, (chunk, chunk));
    }
    for _ in 1..horizon {
        let (_, (leader, _)) = beam.iter().next()?;
        if beam.iter().all(|(_, (start, _))| start == leader) {
            break;
        }
        let mut longer = Best::<(Chunk, Chunk)>::default();
        for (weight, (start, end)) in beam.iter() {
            for (part, chunk) in spread(chain, end, weight) {
                longer.offer(part, (start, chunk));
            }
        }
        if longer.iter().next().is_none() {
            break;
        }
        beam = longer;
    }
    let (_, (start, _)) = beam.iter().next()?;
    Some(start)
}
