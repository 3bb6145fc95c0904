// SPDX-License-Identifier: GPL-2.0

//! ClusterFetch's predictor: opening a trigger file replays the burst of reads that followed it before.
//!
//! A launch is the life of a burst from its trigger until its tasks fall quiet. It replays the list
//! and mends it in the same pass: what was needed and missing goes in where the reader is.

mod detection;
mod mending;
mod progress;
mod ready;
mod recent;
mod recorder;
mod replay;

use super::predictor::Predictor;
use crate::model::learn::{Listener, Novelty, State, Touch, Visit};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::stamp::Plans;
use crate::model::types::{
    AccountId, Fetch, Kind, Millis, Outcome, Owner, Reader, Run, Source, Trigger, Whose,
    LEAD_PER_SLACK,
};
use recent::Recent;
use recorder::Recorder;
use replay::Replays;

pub(crate) struct Launches<H: Heap> {
    replays: Replays<H>,
    recent: Recent<H>,
    /// For the run that is being learned: whether the reader's burst had any of it. `None` until
    /// one of its chunks has been looked at.
    is_foreseen: Option<bool>,
}

impl<H: Heap> Default for Launches<H> {
    fn default() -> Self {
        Self {
            replays: Replays::new(),
            recent: Recent::new(),
            is_foreseen: None,
        }
    }
}

impl<H: Heap> Launches<H> {
    #[inline(always)]
    fn recorder<'a>(&'a mut self, state: &'a mut State<H>) -> Recorder<'a, H> {
        Recorder {
            state,
            replays: &mut self.replays,
            recent: &mut self.recent,
        }
    }
}

impl<H: Heap> Plans for Launches<H> {}

impl<H: Heap> Listener<H> for Launches<H> {
    #[inline]
    fn request_begins(&mut self, state: &mut State<H>, visit: &mut Visit<'_>) {
        self.is_foreseen = None;
        self.recorder(state).join(visit);
    }

    #[inline(always)]
    fn touched(&mut self, state: &mut State<H>, visit: &mut Visit<'_>, touch: Touch) {
        let Touch {
            chunk,
            kind,
            transition,
            ..
        } = touch;
        let mut recorder = self.recorder(state);
        let is_foreseen = match touch.novelty {
            Novelty::New => recorder.touched_new(visit, chunk),
            Novelty::Known => recorder.touched_known(visit, chunk, kind, transition),
            // More of an extent is neither a miss of the list nor a use of its prefetch.
            Novelty::Revisited => recorder.touched_known(visit, chunk, Kind::ReadAhead, transition),
        };
        self.is_foreseen = self.is_foreseen.max(is_foreseen);
    }

    #[inline]
    fn run_ends(&mut self, state: &mut State<H>, visit: &mut Visit<'_>, run: Run) {
        let own = state.store.bursts.get(visit.stream.launch);
        if let Some(burst) = own.filter(|burst| burst.launch.lead > 0) {
            visit
                .slack
                .get_or_insert(burst.launch.lead.div_ceil(LEAD_PER_SLACK.into()));
        }
        if let Some(is_foreseen) = self.is_foreseen.take() {
            self.recorder(state)
                .watch_for_burst(visit, run, is_foreseen);
        }
    }
}

impl<H: Heap> Predictor<H> for Launches<H> {
    fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.replays.reserve(arena)?;
        self.recent.reserve(arena)
    }

    fn opened(
        &mut self,
        state: &mut State<H>,
        trigger: Trigger,
        reader: &Reader,
        owner: Owner,
        now: Millis,
    ) -> bool {
        self.recorder(state)
            .launch(trigger, reader, owner, now)
            .is_some()
    }

    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        self.replays.accounts_with_work()
    }

    fn next_fetch(
        &mut self,
        state: &mut State<H>,
        whose: Whose,
        others: &impl Plans,
    ) -> Option<Fetch> {
        self.replays.next_fetch(state, whose, others)
    }

    fn fetched(&mut self, state: &mut State<H>, fetch: &Fetch, outcome: Outcome) {
        if let Source::Launch(id) = fetch.source {
            self.replays.fetched(state, id, fetch, outcome);
        }
    }

    fn cancel(&mut self, whose: Whose) {
        self.replays.cancel(whose);
    }
}
