// SPDX-License-Identifier: GPL-2.0

//! Following a launch's readers: crediting what they use, and adding what the list lacks.

use super::table::Launches;
use crate::model::admit::crowding;
use crate::model::admit::risk::ONE;
use crate::model::learn::{Novelty, State, Touch, Visit};
use crate::model::store::entry::{Entry, Standing};
use crate::model::store::heap::Heap;
use crate::model::store::slot::{Fate, Note};
use crate::model::store::Store;
use crate::model::tuning::{BURST_READS, LEAD_PER_SLACK};
use crate::model::types::{Kind, LaunchId, Origin, Run};

/// The standing of what a reader has needed for the first time.
pub(super) fn first_standing(is_advised: bool, is_jump: bool) -> Standing {
    match (is_advised, is_jump) {
        (true, _) => Standing::Advised,
        (false, true) => Standing::Jump,
        (false, false) => Standing::Once,
    }
}

impl<H: Heap> Launches<H> {
    #[inline]
    pub(super) fn follow(
        &mut self,
        store: &mut Store<H>,
        visit: &mut Visit<'_>,
        touch: Touch,
    ) -> Option<()> {
        let own = visit.stream.launch;
        self.is_in_order = touch.is_awaited && self.use_front(store, own, touch.chunk).is_some();
        if self.is_in_order {
            self.get_mut(own)?.disorder.note(false);
            (self.is_foreseen, visit.leader) = (true, Some(Origin::Launch));
            return Some(());
        }
        self.follow_out_of_order(store, visit, touch)?;
        (touch.novelty == Novelty::New).then(|| self.settle_lost_front(store, own))?
    }

    fn follow_out_of_order(
        &mut self,
        store: &mut Store<H>,
        visit: &mut Visit<'_>,
        touch: Touch,
    ) -> Option<()> {
        let own = visit.stream.launch;
        let slot = store.chain.get(touch.chunk)?;
        let (old, pages) = (slot.note(), store.settings.window_pages(slot.extent_len));
        let is_member = old.launch.same_burst(own);
        let was_replayed = old.fate.is_expected() || old.fate == Fate::Overdue;
        self.is_foreseen |= is_member;
        // A replayed name is not looked up again, so the next would pass for its directory's first.
        let is_idle_name = touch.kind == Kind::ReadAhead && visit.request.file.is_name();
        if is_idle_name && !is_member && self.get(own)?.replays {
            return None;
        }
        // What is missed was evicted before its reader came, unless it still waits for the disk.
        let was_evicted = touch.kind == Kind::Miss && !self.has_queued(old.launch);
        let in_vain = match touch.kind {
            Kind::Miss if old.fate != Fate::Skipped && was_evicted => pages,
            // It has pushed out pages that were as likely to be met.
            _ if visit.may_be_chance() && !old.standing.is_proven() => {
                let crowding = crowding(store.window(), visit.owner.headroom);
                pages.saturating_mul(crowding) / ONE
            }
            _ => 0,
        };
        if was_replayed {
            let fate = Fate::Used;
            (store.chain.get_mut(touch.chunk)?).set_note(Note { fate, ..old });
            let is_credited = self.credit(store, old, pages, in_vain).is_some();
            if is_credited && old.fate == Fate::Awaited && !was_evicted {
                visit.leader = Some(Origin::Launch);
                visit.missed_queued |= touch.kind == Kind::Miss;
            }
        }

        let launch = self.get_mut(own)?;
        let is_data = !visit.request.file.is_metadata();
        if is_member && is_data && visit.at_start && touch.novelty == Novelty::Known {
            // A set is of use only where it can all be cached.
            let is_stray = visit.began_in_row == Some(false);
            (launch.disorder).note(is_stray && store.is_ample(visit.owner.headroom));
        }
        if is_data && (old.launch, old.fate, touch.kind) == (own, Fate::Unseen, Kind::ReadAhead) {
            // Linux's readahead got there first. The list is right, and the cache was not warm.
            launch.evidence = launch.evidence.saturating_add(pages);
            launch.cached = launch.cached.saturating_sub(1);
        }
        let mut note = store.chain.get(touch.chunk)?.note();
        // The launch has met it, or the one that it took over from was waiting for it.
        let is_in_list =
            is_member && (old.fate.is_expected() || (old.launch == own && !was_replayed));
        let standing = first_standing(visit.request.random, visit.is_jump());
        // A set is needed before its replay has come to all of it.
        let is_early = launch.disorder.is_set() && is_member && old.launch != own;
        let entry = Entry {
            extent: touch.extent,
            standing: if (was_replayed && in_vain < pages) || is_early {
                Standing::Confirmed
            } else {
                standing
            },
        };
        if touch.novelty == Novelty::Grown {
            store.make_room();
            return store.edit(own)?.widen(entry);
        }
        if !is_in_list {
            // The reader has overtaken the replay, so what is unsettled lies behind it.
            let is_past = is_member && !was_replayed;
            launch.used_unsettled =
                (launch.used_unsettled).saturating_add((is_past && launch.unsettled > 0).into());
            store.chain.files.hold(entry.extent.first.file());
            store.make_room();
            note.is_listed = store
                .edit(own)
                .and_then(|mut burst| burst.push(entry))
                .is_some();
            store.release_file(entry.extent.first.file());
        } else if note.launch != own {
            note.is_listed = false;
        }
        (note.launch, note.fate) = (own, Fate::Used);
        store.chain.get_mut(touch.chunk)?.set_note(note);
        Some(())
    }

    /// Tells the launch that made `note` that its `pages` were needed, though some were fetched
    /// `in_vain`.
    fn credit(&mut self, store: &mut Store<H>, note: Note, pages: u32, in_vain: u32) -> Option<()> {
        let launch = self.get_mut(note.launch)?;
        let is_awaited = note.fate == Fate::Awaited;
        launch.take_ahead(note.standing, if is_awaited { pages } else { 0 });
        let paid = pages.saturating_sub(in_vain);
        let has_paid = paid > 0;
        if note.fate == Fate::Overdue {
            launch.count_wasted(note.standing, (paid as i32).saturating_neg());
            launch.reordering = (launch.reordering).saturating_add(if has_paid { 2 } else { 0 });
        } else {
            launch.count_wasted(note.standing, in_vain as i32);
        }
        launch.count_used(note.standing, paid);
        launch.used_unsettled = launch
            .used_unsettled
            .saturating_add(note.fate.is_expected().into());
        launch.surprises = 0;
        store.bursts.get_mut(note.launch)?.has_paid |= is_awaited && has_paid;
        self.credited = note.launch;
        Some(())
    }

    /// Lets the launches that a run has concerned go on.
    #[inline]
    pub(super) fn follow_run(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        run: Run,
        is_foreseen: bool,
    ) -> Option<()> {
        let (own, credited) = (visit.stream.launch, core::mem::take(&mut self.credited));
        let is_anothers = credited != own && credited != LaunchId::NONE;
        if is_anothers {
            self.go_on(state, credited);
            visit.slack = visit.slack.or_else(|| self.slack(&state.store, credited));
        }
        let launch = self.get_mut(own)?;
        (launch.active, launch.last_read) = (Some(visit.request.now), own);
        launch.set_owner(visit.owner);
        // A program may change its user, or leave its work to a child.
        let (own_task, viewer) = (launch.viewer.task, visit.viewer);
        if own_task == viewer.task || own_task == 0 {
            launch.viewer = viewer;
        }
        launch.seems_warm &= is_anothers;
        let missed = run.kind == Kind::Miss;
        let is_surprise = missed && !is_foreseen && !visit.request.file.is_metadata_blocks();
        // Where evicted pages are left out, further misses say nothing of what a fetch would find.
        let is_telling = missed && (launch.absent == 0 || !launch.skips_evicted);
        launch.absent = launch.absent.saturating_add(is_telling.into());
        launch.unforeseen = launch.unforeseen.saturating_add(is_surprise.into());
        launch.surprises = match is_foreseen {
            true => 0,
            false => launch.surprises.saturating_add(is_surprise.into()),
        };
        let burst = state.store.bursts.get_mut(own)?;
        burst.note_use(state.store.clock.ms());
        burst.is_borrowed &= launch.borrows && (launch.unforeseen as usize) < BURST_READS;
        if launch.replays {
            let (lead, wake_at) = (launch.lead(), launch.wake_at);
            // One that has nothing ahead has found the rest cached, or fetched by another.
            if launch.surprises == 0 && (lead > 0 || run.kind == Kind::Prefetched) {
                visit.slack = visit.slack.or_else(|| self.slack(&state.store, own));
                visit.is_in_replay = true;
            }
            if lead <= wake_at || missed {
                self.go_on(state, own);
            } else {
                self.settle(&mut state.store, own);
            }
        }
        Some(())
    }

    /// See `Model::slack`.
    #[inline]
    fn slack(&self, store: &Store<H>, id: LaunchId) -> Option<u32> {
        let lead = Some(self.get(id)?.lead()).filter(|lead| *lead > 0)?;
        Some(match store.next_entry(id) {
            Some(_) => lead.div_ceil(LEAD_PER_SLACK.into()),
            None => lead,
        })
    }

    fn go_on(&mut self, state: &mut State<H>, id: LaunchId) {
        self.settle(&mut state.store, id);
        if !self.ready.contains(id) {
            self.resume(state, id);
        }
    }
}
