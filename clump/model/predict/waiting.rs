// SPDX-License-Identifier: GPL-2.0

//! A short queue of predictions that wait for the disk.

use crate::model::store::heap::{Arena, Heap};
use crate::model::types::{AccountId, Owner, Whose};

/// More would not be of use: their readers will have come by then.
const WAITING_MAX: usize = 16;

pub(crate) struct Waiting<T, H: Heap> {
    /// The first `len`, oldest first.
    places: H::Block<Option<(Owner, T)>>,
    len: usize,
}

impl<T, H: Heap> Default for Waiting<T, H> {
    fn default() -> Self {
        Self {
            places: Default::default(),
            len: 0,
        }
    }
}

impl<T: Copy, H: Heap> Waiting<T, H> {
    pub(crate) fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        if self.places.is_empty() {
            self.places = arena.block(WAITING_MAX)?;
        }
        Some(())
    }

    #[inline]
    pub(crate) fn accounts(&self) -> impl Iterator<Item = AccountId> + '_ {
        let waiting = self.places.iter().take(self.len).flatten();
        waiting.map(|(owner, _)| owner.id)
    }

    /// `None` if it is full.
    pub(crate) fn push(&mut self, owner: Owner, prediction: T) -> Option<()> {
        *self.places.get_mut(self.len)? = Some((owner, prediction));
        self.len = self.len.saturating_add(1);
        Some(())
    }

    #[inline]
    pub(crate) fn take_oldest(&mut self, whose: Whose) -> Option<(Owner, T)> {
        let at = self.accounts().position(|id| whose.includes(id))?;
        let from_there = self.places.get_mut(at..self.len)?;
        let oldest = *from_there.first()?;
        from_there.copy_within(1.., 0);
        self.len = self.len.saturating_sub(1);
        oldest
    }

    pub(crate) fn cancel(&mut self, whose: Whose) {
        while self.take_oldest(whose).is_some() {}
    }
}
