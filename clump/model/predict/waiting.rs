// SPDX-License-Identifier: GPL-2.0

//! A predictor that makes one plan at the end of a request, and the short queue in which its plans
//! wait for the disk.

use super::predictor::Predictor;
use crate::model::learn::{Listener, State, Summary, Visit};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::stamp::Plans;
use crate::model::store::Store;
use crate::model::types::{AccountId, Fetch, Outcome, Owner, Whose};

/// More would not be of use: their readers will have come by then.
const WAITING_MAX: usize = 16;

pub(crate) trait Plan: Copy {
    /// Whether one that finds the queue full counts as dropped.
    const IS_MISSED: bool = true;

    fn after<H: Heap>(_: &mut State<H>, _: &Visit<'_>, _: Summary) -> Option<Self>;

    /// Its next fetch, and what is left of it after that.
    fn split<H: Heap>(self, _: &Store<H>, _: Owner) -> (Option<Fetch>, Option<Self>);

    /// See [`Predictor::fetched`].
    fn fetched<H: Heap>(_: &mut Store<H>, _: &Fetch, _: Outcome) {}
}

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

impl<T: Plan, H: Heap> Waiting<T, H> {
    /// `None` if it is full.
    fn push(&mut self, owner: Owner, prediction: T) -> Option<()> {
        *self.places.get_mut(self.len)? = Some((owner, prediction));
        self.len = self.len.saturating_add(1);
        Some(())
    }

    #[inline]
    fn take_oldest(&mut self, whose: Whose) -> Option<(Owner, T)> {
        let at = self
            .accounts_with_work()
            .position(|id| whose.includes(id))?;
        let from_there = self.places.get_mut(at..self.len)?;
        let oldest = *from_there.first()?;
        from_there.copy_within(1.., 0);
        self.len = self.len.saturating_sub(1);
        oldest
    }
}

impl<T, H: Heap> Plans for Waiting<T, H> {}

impl<T: Plan, H: Heap> Listener<H> for Waiting<T, H> {
    #[inline]
    fn request_ends(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        summary: Summary,
    ) -> Option<()> {
        let plan = T::after(state, visit, summary);
        let is_left_out = plan.is_some_and(|plan| self.push(visit.owner, plan).is_none());
        (!is_left_out || !T::IS_MISSED).then_some(())
    }
}

impl<T: Plan, H: Heap> Predictor<H> for Waiting<T, H> {
    fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        if self.places.is_empty() {
            self.places = arena.block(WAITING_MAX)?;
        }
        Some(())
    }

    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        let waiting = self.places.iter().take(self.len).flatten();
        waiting.map(|(owner, _)| owner.id)
    }

    #[inline]
    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose) -> Option<Fetch> {
        loop {
            let (owner, plan) = self.take_oldest(whose)?;
            let (fetch, rest) = plan.split(&state.store, owner);
            rest.and_then(|rest| self.push(owner, rest));
            if fetch.is_some() {
                return fetch;
            }
        }
    }

    fn fetched(&mut self, state: &mut State<H>, fetch: &Fetch, outcome: Outcome) {
        T::fetched(&mut state.store, fetch, outcome);
    }

    fn cancel(&mut self, whose: Whose) {
        while self.take_oldest(whose).is_some() {}
    }
}
