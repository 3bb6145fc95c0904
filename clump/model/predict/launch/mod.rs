// SPDX-License-Identifier: GPL-2.0

//! ClusterFetch's predictor: opening a trigger file replays the burst of reads that followed it before.
//!
//! A launch is the life of a burst from its trigger until its tasks fall quiet. It `start`s,
//! `replay`s the list, `follow`s its readers, and `settle`s each entry by whether they needed it.
//! It may `borrow` its list, and follow the `moves` of its files. Where its readers keep no `order`,
//! the list is a set. `detection` finds new bursts among the reads that no launch accounts for. On a
//! slow disk, `sorting` passes the replay through an `elevator`.

mod borrow;
mod detection;
mod elevator;
mod follow;
mod moves;
mod order;
mod ready;
mod recent;
mod record;
mod replay;
mod settle;
mod sorting;
mod start;
mod table;

use super::predictor::{Opening, Predictor};
use crate::model::learn::{Listener, State, Touch, Visit};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::stamp::Plans;
use crate::model::types::{AccountId, Fetch, Millis, Outcome, Run, Source, Whose};
pub(crate) use table::Launches;

impl<H: Heap> Plans for Launches<H> {}

impl<H: Heap> Listener<H> for Launches<H> {
    #[inline]
    fn request_begins(&mut self, state: &mut State<H>, visit: &mut Visit<'_>) {
        self.join(&state.store, visit);
    }

    #[inline(always)]
    fn touched(&mut self, state: &mut State<H>, visit: &mut Visit<'_>, touch: Touch) {
        if state.store.settings.learns_bursts() {
            self.follow(&mut state.store, visit, touch);
        }
    }

    #[inline]
    fn run_ends(&mut self, state: &mut State<H>, visit: &mut Visit<'_>, run: Run) {
        let is_foreseen = core::mem::take(&mut self.is_foreseen);
        self.follow_run(state, visit, run, is_foreseen);
        if is_foreseen {
            // A child whose reads its parent's list mostly has needs no second list of them.
            self.recent.take_back(visit.request.reader.task);
        } else if state.store.settings.learns_bursts() {
            self.watch_for_burst(state, visit, run);
        }
    }
}

impl<H: Heap> Predictor<H> for Launches<H> {
    fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.ready.reserve(arena)?;
        self.recent.reserve(arena)
    }

    fn opened(&mut self, state: &mut State<H>, opening: &Opening<'_>) -> bool {
        self.launch(state, opening).is_some()
    }

    fn catch_up(&mut self, state: &mut State<H>, now: Millis) {
        self.retire_quiet(&mut state.store, now);
    }

    fn exited(&mut self, state: &mut State<H>, task: u32) {
        self.abandon(&state.store, task);
    }

    fn closed(&mut self, account: AccountId) {
        self.disown(account);
    }

    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        self.ready.accounts()
    }

    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose) -> Option<Fetch> {
        loop {
            let id = self.sweeping(whose).or_else(|| self.ready.next(whose))?;
            let fetch = self.next_of(state, id);
            if fetch.is_some() {
                return fetch;
            }
            self.stop(state, id);
        }
    }

    fn fetched(&mut self, state: &mut State<H>, fetch: &Fetch, outcome: Outcome) {
        if let Source::Launch(id) = fetch.source {
            self.count_fetch(&mut state.store, id, fetch, outcome);
            if !self.ready.contains(id) {
                self.resume(state, id);
            }
        } else if fetch.file.is_metadata_blocks() && outcome.pages_read() > 0 {
            self.adopt(&mut state.store, fetch);
        }
    }

    fn cancel(&mut self, whose: Whose) {
        while let Some(id) = self.ready.next(whose) {
            self.ready.remove(id);
        }
    }
}
