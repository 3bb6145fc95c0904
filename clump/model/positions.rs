// SPDX-License-Identifier: GPL-2.0

//! A saved model's bursts as version 1 had them. It needs an allocator, so the module lacks it.

use crate::model::saved::Saved;
use crate::model::Trigger;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

impl<'a> Saved<'a> {
    /// Each burst's trigger, how many launches in a row it has failed to pay, and its members as
    /// positions in [`Saved::chunks`]. [`Saved::lists`] also has those that the chain has lost.
    pub fn bursts(
        &self,
    ) -> impl Iterator<Item = (Trigger, u8, impl Iterator<Item = u32> + 'a)> + 'a {
        let key = |file: u32, index: u64, is_aligned: bool| {
            (
                file,
                if is_aligned { index & !15 } else { index },
                is_aligned,
            )
        };
        let keys = self
            .chunks()
            .map(|chunk| key(chunk.file, chunk.index, chunk.block));
        let positions: BTreeMap<_, u32> = keys.zip(0..).collect();
        self.lists().map(move |burst| {
            let keys = burst
                .extents()
                .map(|at| key(at.file, at.index, at.is_aligned));
            let found = keys.filter_map(|key| positions.get(&key).copied());
            let members: Vec<u32> = burst.members().chain(found).collect();
            (burst.trigger, burst.failures, members.into_iter())
        })
    }
}
