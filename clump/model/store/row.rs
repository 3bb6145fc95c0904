// SPDX-License-Identifier: GPL-2.0

//! A row of the chain: the three likeliest successors of a chunk.

use crate::model::tuning::AGED_COUNT_MAX;
use crate::model::types::Chunk;

/// The paper's CNx and Px. A count of 0 marks an empty place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Successor {
    /// CNx: the chunk that followed.
    pub chunk: Chunk,
    /// Px: how often it did.
    pub count: u32,
}

/// CN1, P1, CN2, P2, CN3, P3, with the counts in falling order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Row(pub [Successor; 3]);

const _: () = assert!(size_of::<Row>() == 24);

impl Row {
    /// The row of a chunk that `next` has followed once.
    pub(crate) fn of(next: Chunk) -> Self {
        let none = Successor::default();
        Self([
            Successor {
                chunk: next,
                count: 1,
            },
            none,
            none,
        ])
    }

    /// The successors, likeliest first.
    pub fn successors(&self) -> impl Iterator<Item = Successor> + '_ {
        self.0
            .iter()
            .copied()
            .take_while(|successor| successor.count > 0)
    }

    /// CN1.
    pub fn first(&self) -> Option<Chunk> {
        self.successors().next().map(|successor| successor.chunk)
    }

    /// Whether `chunk` is one of the successors.
    pub fn contains(&self, chunk: Chunk) -> bool {
        self.successors().any(|successor| successor.chunk == chunk)
    }

    /// P1 + P2 + P3.
    pub fn total(&self) -> u32 {
        self.0
            .iter()
            .fold(0, |sum, successor| sum.saturating_add(successor.count))
    }

    /// Counts one transition to `next`, as the paper does.
    pub fn record(&mut self, next: Chunk) {
        let [first, second, third] = &mut self.0;
        let is_next = |successor: &Successor| successor.count > 0 && successor.chunk == next;
        if first.count == u32::MAX {
            for successor in [&mut *first, &mut *second, &mut *third] {
                successor.count = successor.count.div_ceil(2);
            }
        }
        if is_next(first) {
            first.count = first.count.saturating_add(1);
            return;
        }
        if is_next(second) {
            second.count = second.count.saturating_add(1);
        } else {
            let before = if is_next(third) { third.count } else { 0 };
            *third = Successor {
                chunk: next,
                count: before.saturating_add(1),
            };
            if third.count < second.count {
                return;
            }
            core::mem::swap(second, third);
        }
        if second.count >= first.count {
            core::mem::swap(first, second);
        }
    }

    /// Counts one transition to `next`, and lets the other successors fade.
    pub fn record_aged(&mut self, next: Chunk) {
        let [first, ..] = self.0;
        let settled = first.chunk == next && first.count >= AGED_COUNT_MAX;
        for successor in &mut self.0 {
            let count = successor.count.min(AGED_COUNT_MAX);
            successor.count = match (successor.chunk == next, settled) {
                (true, _) => count.min(AGED_COUNT_MAX - 1),
                (false, true) => count / 2,
                (false, false) => count.div_ceil(2),
            };
        }
        // Fading may have put `next` out of order before it is counted.
        let [first, second, third] = &mut self.0;
        if third.count > second.count {
            core::mem::swap(second, third);
        }
        if second.count > first.count {
            core::mem::swap(first, second);
        }
        self.record(next);
    }
}
