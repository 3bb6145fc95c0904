// SPDX-License-Identifier: GPL-2.0

//! Whose prefetch it is: the reader's cgroup and NUMA placement, packed into the 64-bit account
//! that the model carries from a read to its fetches.
//!
//! From the top: 48 bits of cgroup id, 8 that number a set of nodes, and 8 for the preferred node.

use crate::sys::numa::Placement;
use kernel::sync::atomic::{Atomic, Relaxed};

/// The numbers of the sets for a machine with one node, and for a reader whose set found no entry.
const ANY_NODE: u8 = 0;
const NO_NODE: u8 = u8::MAX;
const IN_TURN: u8 = u8::MAX;

/// The sets of nodes that readers have had. A machine sees few, so none is ever removed.
static NODE_SETS: [Atomic<u64>; NO_NODE as usize] = [const { Atomic::new(0) }; NO_NODE as usize];

fn number_of(nodes: u64) -> u8 {
    let mut numbered = (0..NO_NODE).zip(&NODE_SETS).skip(1);
    let holds_or_takes = |entry: &Atomic<u64>| match entry.load(Relaxed) {
        0 => entry.cmpxchg(0, nodes, Relaxed).is_ok(),
        held => held == nodes,
    };
    numbered
        .find(|(_, entry)| nodes != 0 && holds_or_takes(entry))
        .map_or(NO_NODE, |(number, _)| number)
}

#[derive(Clone, Copy)]
pub(crate) struct Payer(pub(crate) u64);

impl Payer {
    #[inline]
    pub(crate) fn new(cgroup_id: u64, placement: Option<Placement>) -> Self {
        let low = placement.map_or([0, ANY_NODE], |placement| {
            let preferred = placement.preferred.unwrap_or(IN_TURN);
            [preferred, number_of(placement.nodes)]
        });
        Self((cgroup_id << 16) | u64::from(u16::from_le_bytes(low)))
    }

    pub(crate) fn cgroup_id(self) -> u64 {
        self.0 >> 16
    }

    pub(crate) fn placement(self) -> Option<Placement> {
        let [preferred, set, ..] = self.0.to_le_bytes();
        (set != ANY_NODE).then(|| Placement {
            nodes: NODE_SETS
                .get(usize::from(set))
                .map_or(0, |nodes| nodes.load(Relaxed)),
            preferred: (preferred != IN_TURN).then_some(preferred),
        })
    }
}
