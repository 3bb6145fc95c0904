// SPDX-License-Identifier: GPL-2.0

//! Turning a launch's list into fetches.

use super::record::Launch;
use super::table::Launches;
use crate::model::admit::risk::ONE;
use crate::model::admit::{crowding, Offer};
use crate::model::learn::lookups::IDLE_LOOKUP;
use crate::model::learn::State;
use crate::model::names::Preference;
use crate::model::store::entry::{Entry, Standing};
use crate::model::store::heap::Heap;
use crate::model::store::slot::{Fate, Note};
use crate::model::store::Store;
use crate::model::trace::Refusal;
use crate::model::tuning::{LEAD_PER_SLACK, PAGES_PER_DEPTH, TRUST_MAX};
use crate::model::types::{Fetch, LaunchId, Outcome, Owner, Source};

/// What the record of its standing alone says of an entry.
fn by_record<H: Heap>(state: &State<H>, launch: &Launch, entry: Entry) -> Offer {
    let (standing, is_set) = (entry.standing, launch.disorder.is_set());
    let mut risk = u32::from(launch.risk_of(standing));
    if risk > 0 && launch.may_be_needed_later(standing) {
        // That is so only if the page stays cached that long.
        let crowding = crowding(state.store.window(), launch.owner.headroom);
        let later = risk.saturating_sub(risk / TRUST_MAX);
        risk = risk.saturating_sub(later.saturating_mul(ONE.saturating_sub(crowding)) >> 16);
    }
    // Doubtful entries are not worth waiting for, while better ones lie behind them.
    if is_set && !standing.is_proven() && launch.has_proven_ahead() {
        risk = risk.max(launch.risk_at_stake(standing));
    } else if risk > 0 && launch.is_losing(standing) {
        risk = risk.max(launch.risk_of_jump(standing));
    }
    Offer {
        risk,
        pages_per_miss: state.store.settings.window_pages(entry.extent.len),
        ..Offer::default()
    }
}

/// Whether an entry would be refused even with nothing else ahead. It is then passed over, and
/// only watched.
fn is_hopeless<H: Heap>(state: &State<H>, owner: Owner, by_record: Offer) -> bool {
    let owner = Owner {
        headroom: u32::MAX,
        ..owner
    };
    by_record.risk > 0 && state.prices.refusal(by_record, 0, owner) == Some(Refusal::Risk)
}

fn refusal<H: Heap>(state: &State<H>, launch: &Launch, entry: Entry) -> Option<Refusal> {
    let by_record = by_record(state, launch, entry);
    let offer = launch.offer(entry.standing, by_record);
    let settings = &state.store.settings;
    let by_depth = (launch.depth(settings).saturating_mul(PAGES_PER_DEPTH))
        .saturating_add(launch.disorder.extra_lead(settings.depth));
    let is_full = offer.lead >= by_depth || launch.unsettled > launch.window(&state.store);
    let refusal = state.refusal(launch.owner, offer);
    let waits =
        refusal.filter(|why| *why != Refusal::Risk || !is_hopeless(state, launch.owner, by_record));
    waits.or(is_full.then_some(Refusal::Depth))
}

impl<H: Heap> Launches<H> {
    /// Makes a launch ready if its next entry is admitted.
    pub(super) fn resume(&mut self, state: &mut State<H>, id: LaunchId) -> Option<()> {
        self.get(id).filter(|launch| launch.has_payer)?;
        while !self.may_sweep(state, id) && self.is_refused(state, id)? {
            self.pass_if_used(&mut state.store, id)?;
        }
        let account = self.get(id)?.owner.id;
        let added = self.ready.add(&mut state.store.arena, id, account);
        added.or_else(|| {
            state.store.count_dropped();
            None
        })
    }

    /// Stops a launch that has given no fetch.
    pub(super) fn stop(&mut self, state: &State<H>, id: LaunchId) {
        self.ready.remove(id);
        if let Some(launch) = self.get_mut(id) {
            let lead = launch.lead();
            launch.wake_at = lead.saturating_sub(lead.div_ceil(LEAD_PER_SLACK.into()) / 2);
        }
        if state.store.tracer.is_some() {
            self.is_refused(state, id);
        }
    }

    /// `None` if there is no next entry.
    fn is_refused(&self, state: &State<H>, id: LaunchId) -> Option<bool> {
        let (launch, entry) = (self.get(id)?, state.store.next_entry(id)?);
        let trace = |why: &Refusal| {
            state
                .store
                .trace_refusal(entry.extent, launch.owner, Source::Launch(id), *why)
        };
        Some(refusal(state, launch, entry).inspect(trace).is_some())
    }

    /// Passes the next entry if its reader has overtaken the replay, which shows the list to be right.
    fn pass_if_used(&mut self, store: &mut Store<H>, id: LaunchId) -> Option<()> {
        let chunk = store
            .chain
            .find_after(self.replayed, store.next_entry(id)?.extent)?;
        let note = store.chain.get(chunk)?.note();
        (note.launch == id && note.fate == Fate::Used).then_some(())?;
        store.bursts.pass(id)?;
        self.replayed = chunk;
        let launch = self.get_mut(id)?;
        launch.unsettled = launch.unsettled.saturating_add(1);
        launch.used_unsettled = launch
            .used_unsettled
            .saturating_add((launch.unsettled > 1).into());
        launch.surprises = 0;
        Some(())
    }

    /// Takes from the list while its entries make one fetch.
    pub(super) fn take_fetch(&mut self, state: &mut State<H>, id: LaunchId) -> Option<Fetch> {
        let standing = state.store.next_entry(id)?.standing;
        let mut fetch = None;
        while self.take_entry(state, id, &mut fetch).is_some() {}
        let launch = self.get_mut(id)?;
        let offer = Offer {
            risk: launch.risk_of(standing).into(),
            ..Offer::default()
        };
        let skips_evicted = state.refuses_evicted(launch.owner, offer);
        launch.skips_evicted = skips_evicted;
        let can_wait = launch.lead() > state.store.settings.depth && !launch.disorder.is_set();
        let preference = match launch.is_elsewhere {
            true => Preference::Path,
            false => Preference::Either,
        };
        fetch.map(|fetch| Fetch {
            skips_evicted,
            can_wait,
            viewer: launch.viewer,
            preference,
            ..fetch
        })
    }

    /// Passes the next entry, and adds it to `fetch` if it is to be read. `None` if it must wait.
    fn take_entry(
        &mut self,
        state: &mut State<H>,
        id: LaunchId,
        fetch: &mut Option<Fetch>,
    ) -> Option<()> {
        let (launch, entry) = (self.get(id)?, state.store.next_entry(id)?);
        let (owner, source) = (launch.owner, Source::Launch(id));
        let is_admitted = match fetch {
            None => refusal(state, launch, entry).is_none(),
            Some(fetch) => state.store.adjoins(fetch, entry.extent),
        };
        is_admitted.then_some(())?;
        let (skips_data, skips_metadata) = (
            is_hopeless(state, owner, by_record(state, launch, entry)),
            launch.skips_metadata,
        );

        let store = &mut state.store;
        (self.replayed, _) = store.touch(self.replayed, entry.extent, owner.id)?;
        // Making room for the chunk may have trimmed the list.
        store.next_entry(id).filter(|next| *next == entry)?;
        store.bursts.pass(id)?;
        let file = store.chain.files.handle(entry.extent.first.file())?;
        let (is_name, is_blocks) = (file.is_name(), file.is_metadata_blocks());
        let slot = store.chain.get_mut(self.replayed)?;
        let (has_grown, old, is_metadata) =
            (slot.widen(entry.extent), slot.note(), slot.is_metadata());
        // Advice yields to the chain, where that has seen the same step from here twice.
        let is_repeat =
            entry.standing == Standing::Advised && slot.row.successors().any(|next| next.count > 1);
        let is_skipped = if is_metadata {
            skips_metadata
        } else {
            skips_data && !is_repeat
        };
        let extent = slot.extent();
        let pages = store.settings.window_pages(extent.len);
        let is_anothers = old.fate == Fate::Awaited
            && !old.launch.same_burst(id)
            && self.runs_beside(old.launch, self.get(id)?);

        let launch = self.get_mut(id)?;
        launch.unsettled = launch.unsettled.saturating_add(1);
        (launch.skips_metadata, launch.entry_pages) = (is_skipped, pages);
        // Such a name is kept only for other copies of the files.
        let is_idle = entry.extent.first.index() == IDLE_LOOKUP && !launch.is_elsewhere;
        let is_covered = is_name && (launch.follows_blocks || is_idle);
        launch.follows_blocks = is_blocks || (is_name && launch.follows_blocks);
        if old.launch != id && !is_anothers {
            let fate = match (is_metadata || is_covered, is_skipped) {
                (true, _) => Fate::Unseen,
                (false, true) => Fate::Skipped,
                (false, false) => Fate::Awaited,
            };
            launch.add_ahead(
                entry.standing,
                if fate == Fate::Awaited { pages } else { 0 },
            );
            if is_metadata && !is_skipped {
                launch.unsettled_metadata = launch.unsettled_metadata.saturating_add(pages);
            }
            slot.set_note(Note {
                launch: id,
                fate,
                standing: entry.standing,
                is_listed: false,
            });
        }
        // What another launch has fetched for a task that still runs needs no second look.
        let is_fetched = old.launch == id
            || (is_anothers
                && self
                    .get(old.launch)
                    .is_some_and(|other| !other.is_abandoned()));
        if is_skipped || is_covered || (is_fetched && !has_grown) {
            return Some(());
        }
        let first = (
            self.replayed,
            if fetch.is_none() {
                extent
            } else {
                entry.extent
            },
        );
        *fetch = Some(store.extend(*fetch, first, owner, source)?);
        Some(())
    }

    pub(super) fn count_fetch(
        &mut self,
        store: &mut Store<H>,
        id: LaunchId,
        fetch: &Fetch,
        outcome: Outcome,
    ) -> Option<()> {
        let moved = outcome.found.filter(|found| *found != fetch.file);
        let moved = moved.and_then(|found| self.follow_move(store, id, fetch, found));
        let fetch = moved.as_ref().unwrap_or(fetch);
        let (launch, settings) = (self.get_mut(id)?, store.settings);
        let mut is_prefetched = false;
        // The entries of a file that is gone are left to be settled as unused.
        let is_gone = outcome.is_gone();
        store.note_fetch(fetch, outcome, |slot| {
            let note = slot.note();
            is_prefetched |= slot.unused_fetches > 0;
            let is_idle = is_gone || slot.unused_fetches == 0;
            if note.launch == id && note.fate == Fate::Awaited && is_idle {
                launch.take_ahead(note.standing, settings.window_pages(slot.extent_len));
                let fate = if is_gone { Fate::Skipped } else { Fate::Unseen };
                slot.set_note(Note { fate, ..note });
            }
        });
        if is_gone && fetch.file.is_lookup() {
            // Nothing else would ever take it out of its list.
            let slot = store.chain.get_mut(fetch.chunk)?;
            let note = Some(slot.note()).filter(|note| note.launch == id)?;
            let fate = Fate::Overdue;
            slot.set_note(Note { fate, ..note });
        } else if !outcome.is_all_cached() {
            launch.absent = launch.absent.saturating_add(1);
        } else if !is_prefetched {
            // What a walker has just fetched is no sign of a warm cache.
            launch.cached = launch.cached.saturating_add(1);
        }
        Some(())
    }
}
