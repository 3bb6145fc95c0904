// SPDX-License-Identifier: GPL-2.0

//! What a predictor must do, and how two make one.

use crate::model::learn::{Listener, State, Summary, Touch, Visit};
use crate::model::names::{TriggerName, Viewer};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::stamp::{Plans, Stamp};
use crate::model::types::{AccountId, Fetch, Millis, Outcome, Owner, Reader, Run, Trigger, Whose};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// A file is opened to be read.
    File,
    /// A program is opened to be run.
    Loading,
    /// It has been loaded, and its arguments are part of the trigger.
    Started,
}

/// A trigger, as it goes off.
pub(crate) struct Opening<'a> {
    pub(crate) trigger: Trigger,
    pub(crate) name: TriggerName,
    pub(crate) stage: Stage,
    pub(crate) reader: &'a Reader,
    pub(crate) viewer: Viewer,
    pub(crate) owner: Owner,
    pub(crate) now: Millis,
}

/// A predictor hears of reads as a [`Listener`], and keeps what it would like to fetch until the
/// host asks for it. The default has allocated nothing.
pub(crate) trait Predictor<H: Heap>: Listener<H> + Default {
    /// Makes its tables of fixed size. `None` if there is no memory.
    fn reserve(&mut self, _: &mut Arena<H>) -> Option<()> {
        Some(())
    }

    /// Frees what is too large for the cap, which has changed.
    fn cap_changed(&mut self, _: &mut Arena<H>) {}

    /// Returns whether the opening set something off.
    fn opened(&mut self, _: &mut State<H>, _: &Opening<'_>) -> bool {
        false
    }

    /// Puts into the store what it has learned by `now` and has yet to note there.
    fn catch_up(&mut self, _: &mut State<H>, _now: Millis) {}

    fn exited(&mut self, _: &mut State<H>, _task: u32) {}

    /// An account was closed, after its predictions were cancelled.
    fn closed(&mut self, _: AccountId) {}

    /// The accounts for which [`Predictor::next_fetch`] may have something. One may come twice.
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId>;

    /// The next read for `whose`.
    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose) -> Option<Fetch>;

    /// The host's report on a fetch, which may be another predictor's.
    fn fetched(&mut self, _: &mut State<H>, _: &Fetch, _: Outcome) {}

    /// Drops what waits to be fetched for `whose`.
    fn cancel(&mut self, whose: Whose);
}

/// Two predictors that take turns at fetching.
#[derive(Default)]
pub(crate) struct Both<A, B> {
    first: A,
    second: B,
    is_seconds_turn: bool,
}

impl<A: Plans, B: Plans> Plans for Both<A, B> {
    fn is_live(&self, stamp: Stamp) -> bool {
        self.first.is_live(stamp) || self.second.is_live(stamp)
    }
}

impl<H: Heap, A: Listener<H>, B: Listener<H>> Listener<H> for Both<A, B> {
    #[inline]
    fn request_begins(&mut self, state: &mut State<H>, visit: &mut Visit<'_>) {
        self.first.request_begins(state, visit);
        self.second.request_begins(state, visit);
    }

    #[inline(always)]
    fn touched(&mut self, state: &mut State<H>, visit: &mut Visit<'_>, touch: Touch) {
        self.first.touched(state, visit, touch);
        self.second.touched(state, visit, touch);
    }

    #[inline]
    fn run_ends(&mut self, state: &mut State<H>, visit: &mut Visit<'_>, run: Run) {
        self.first.run_ends(state, visit, run);
        self.second.run_ends(state, visit, run);
    }

    #[inline]
    fn request_ends(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        summary: Summary,
    ) -> Option<()> {
        let first = self.first.request_ends(state, visit, summary);
        first.and(self.second.request_ends(state, visit, summary))
    }
}

impl<H: Heap, A: Predictor<H>, B: Predictor<H>> Predictor<H> for Both<A, B> {
    fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.first.reserve(arena)?;
        self.second.reserve(arena)
    }

    fn cap_changed(&mut self, arena: &mut Arena<H>) {
        self.first.cap_changed(arena);
        self.second.cap_changed(arena);
    }

    fn opened(&mut self, state: &mut State<H>, opening: &Opening<'_>) -> bool {
        self.first.opened(state, opening) | self.second.opened(state, opening)
    }

    fn catch_up(&mut self, state: &mut State<H>, now: Millis) {
        self.first.catch_up(state, now);
        self.second.catch_up(state, now);
    }

    fn exited(&mut self, state: &mut State<H>, task: u32) {
        self.first.exited(state, task);
        self.second.exited(state, task);
    }

    fn closed(&mut self, account: AccountId) {
        self.first.closed(account);
        self.second.closed(account);
    }

    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        let first = self.first.accounts_with_work();
        first.chain(self.second.accounts_with_work())
    }

    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose) -> Option<Fetch> {
        self.is_seconds_turn = !self.is_seconds_turn;
        // An iterator's symbol would spell out all the predictors, which is too long for objtool.
        for is_second in [self.is_seconds_turn, !self.is_seconds_turn] {
            let fetch = match is_second {
                true => self.second.next_fetch(state, whose),
                false => self.first.next_fetch(state, whose),
            };
            if fetch.is_some() {
                return fetch;
            }
        }
        None
    }

    fn fetched(&mut self, state: &mut State<H>, fetch: &Fetch, outcome: Outcome) {
        self.first.fetched(state, fetch, outcome);
        self.second.fetched(state, fetch, outcome);
    }

    fn cancel(&mut self, whose: Whose) {
        self.first.cancel(whose);
        self.second.cancel(whose);
    }
}
