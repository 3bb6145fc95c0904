// SPDX-License-Identifier: GPL-2.0

//! Turning a launch's list into fetches, no further ahead than its use justifies.

use super::progress::CACHED_QUOTA_MAX;
use super::ready::Ready;
use crate::model::learn::State;
use crate::model::store::bursts::Burst;
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::slot::{Role, Slot};
use crate::model::store::stamp::Plans;
use crate::model::store::Store;
use crate::model::trace::Refusal;
use crate::model::types::{AccountId, Fetch, LaunchId, Outcome, Source, Whose};

/// A launch runs ahead of its reader by this many pages for each step of `depth`.
const PAGES_PER_DEPTH: u32 = 8;
/// The most entries of a list that one call looks at, which bounds its time.
const NODES_PER_CALL: usize = 1024;

pub(crate) struct Replays<H: Heap> {
    ready: Ready<H>,
}

impl<H: Heap> Replays<H> {
    pub(crate) fn new() -> Self {
        Self {
            ready: Ready::new(),
        }
    }

    pub(crate) fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.ready.reserve(arena)
    }

    pub(crate) fn is_ready(&self, id: LaunchId) -> bool {
        self.ready.contains(id)
    }

    pub(crate) fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> + '_ {
        self.ready.accounts()
    }

    pub(crate) fn stop(&mut self, id: LaunchId) {
        self.ready.remove(id);
    }

    pub(crate) fn cancel(&mut self, whose: Whose) {
        while let Some(id) = self.ready.next(whose) {
            self.stop(id);
        }
    }

    /// Makes a launch ready if its limits let it go on, and stops it otherwise.
    pub(crate) fn resume(&mut self, state: &mut State<H>, id: LaunchId) {
        let store = &state.store;
        let burst = store.bursts.get(id);
        let Some((burst, next)) =
            burst.and_then(|burst| Some((burst, store.bursts.next_of(burst)?)))
        else {
            return self.stop(id);
        };
        if let Some(refusal) = refusal(state, burst) {
            if let Some(slot) = store.tracer.and_then(|_| store.chain.get(next)) {
                store.trace_refusal(slot, burst.launch.owner, Source::Launch(id), refusal);
            }
            return self.stop(id);
        }
        let account = burst.launch.owner.id;
        if self
            .ready
            .add(&mut state.store.arena, id, account)
            .is_none()
        {
            state.store.count_dropped();
        }
    }

    pub(crate) fn next_fetch(
        &mut self,
        state: &mut State<H>,
        whose: Whose,
        others: &impl Plans,
    ) -> Option<Fetch> {
        loop {
            let id = self.ready.next(whose)?;
            if let Some(fetch) = take_fetch(&mut state.store, id, others) {
                self.resume(state, id);
                return Some(fetch);
            }
            self.stop(id);
        }
    }

    pub(crate) fn fetched(
        &mut self,
        state: &mut State<H>,
        id: LaunchId,
        fetch: &Fetch,
        outcome: Outcome,
    ) {
        let again = state.store.note_unused(fetch, outcome).unwrap_or(0);
        let pages_read = outcome.pages_read();
        let Some(launch) = state
            .store
            .bursts
            .get_mut(id)
            .map(|burst| &mut burst.launch)
        else {
            return;
        };
        if pages_read == 0 {
            launch.cached_quota = launch.cached_quota.saturating_sub(1);
        } else {
            launch.cached_quota = CACHED_QUOTA_MAX;
        }
        if outcome.is_gone() {
            launch.lost = launch.lost.saturating_add(fetch.pages);
        }
        if fetch.is_unconfirmed_jump {
            launch.jump_quota = launch.jump_quota.saturating_sub_unsigned(pages_read);
        }
        if !fetch.file.is_metadata() {
            launch.busy_cpu_quota = launch
                .busy_cpu_quota
                .saturating_sub((pages_read > 0 && outcome.cpu_was_busy).into());
            launch.fetched = launch.fetched.saturating_add(pages_read);
            launch.lead = launch.lead.saturating_add(pages_read);
            launch.fetched_again = launch.fetched_again.saturating_add(again);
        }
        self.resume(state, id);
    }
}

/// The limit that keeps the burst's launch from its next fetch, if any does.
fn refusal<H: Heap>(state: &State<H>, burst: &Burst) -> Option<Refusal> {
    let launch = &burst.launch;
    let mut window = state.store.settings.depth.saturating_mul(PAGES_PER_DEPTH);
    if launch.owner.is_short() {
        // The rest of the headroom is for walkers, which know better where the reader is.
        window = window.min(launch.owner.headroom / 4);
    }
    if burst.failures > 0 {
        // After a launch that did not pay, the window opens only as the list is seen to be used.
        window = window.min(launch.used.saturating_sub(launch.added).saturating_mul(4));
    }
    // Each page that is used lets one and a quarter more be fetched, so the window widens.
    let repaid = launch.hit.saturating_add(launch.hit / 4);
    Refusal::first_of([
        (launch.paused, Refusal::Diverged),
        (launch.cached_quota == 0, Refusal::Cached),
        (launch.jump_quota <= 0, Refusal::Unconfirmed),
        (launch.busy_cpu_quota == 0, Refusal::BusyCpu),
        (
            launch.fetched >= window.saturating_add(repaid),
            Refusal::Depth,
        ),
        (launch.lead >= launch.owner.headroom, Refusal::Headroom),
        (!state.accounts.has_quota(launch.owner), Refusal::Quota),
    ])
}

/// Takes from the list while the chunks make one fetch, and prunes it on the way.
fn take_fetch<H: Heap>(store: &mut Store<H>, id: LaunchId, others: &impl Plans) -> Option<Fetch> {
    let owner = store.bursts.get(id)?.launch.owner;
    let mut fetch: Option<Fetch> = None;
    for _ in 0..NODES_PER_CALL {
        let Some(chunk) = store.bursts.peek(id) else {
            break;
        };
        let Some(slot) = store
            .chain
            .get(chunk)
            .copied()
            .filter(|slot| is_worth_keeping(slot, id))
        else {
            store.bursts.remove(id);
            continue;
        };
        let Some(mut longer) = store.extend(fetch, (chunk, &slot), owner, Source::Launch(id))
        else {
            break;
        };
        longer.is_unconfirmed_jump |= fetch.is_none() && is_unconfirmed_jump(store, id, &slot);
        longer.skips_evicted = owner.is_short();
        fetch = Some(longer);
        if owner.is_short() && slot.unused_fetches > 0 && others.is_ahead(slot.stamp) {
            // Another predictor has fetched it. That costs no read, but takes up headroom.
            let pages = store.settings.window_pages(slot.extent_len);
            let launch = &mut store.bursts.get_mut(id)?.launch;
            launch.lead = launch.lead.saturating_add(pages);
        }
        let slot = store.chain.get_mut(chunk)?;
        slot.set_launch(id, false);
        store.bursts.pass(id);
    }
    fetch
}

/// Whether the way to `slot` is a jump within a file that only one launch has made.
fn is_unconfirmed_jump<H: Heap>(store: &Store<H>, id: LaunchId, slot: &Slot) -> bool {
    let before = || store.chain.get(store.bursts.last_replayed(id)?);
    let jumps = |before: &Slot| {
        before.place.file() == slot.place.file() && before.end() != Some(slot.place)
    };
    slot.role == Role::Unconfirmed && before().is_some_and(jumps)
}

/// Whether a chunk stays in its list. It goes if this launch has had it already, if it keeps being
/// fetched in vain, or if only one launch has needed it and that reader had advised random access.
/// Such advice comes only after the opening, and so too late to stop the launch.
fn is_worth_keeping(slot: &Slot, id: LaunchId) -> bool {
    let doubtful = slot.unused_fetches > 1 || slot.marks & Slot::RANDOM != 0;
    let wasted = slot.is_stale() || (slot.role == Role::Unconfirmed && doubtful);
    slot.launch != id && !wasted
}
