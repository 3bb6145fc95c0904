// SPDX-License-Identifier: GPL-2.0

//! Keeping a burst true to its launches: a chunk that the reader needs and the list lacks goes in
//! where the reader is.

use super::recorder::Recorder;
use crate::model::learn::{Transition, Visit};
use crate::model::store::bursts::BURST_LEN_MAX;
use crate::model::store::heap::Heap;
use crate::model::store::slot::{Role, Slot, GROUP_CHUNKS};
use crate::model::types::{Chunk, Kind, LaunchId};

impl<H: Heap> Recorder<'_, H> {
    /// Credits the launch that fetched `chunk`, and records it in the reader's own if that lacks it.
    /// Returns whether the reader's burst had it. `None` if bursts are not learned.
    pub(crate) fn touched_known(
        &mut self,
        visit: &Visit<'_>,
        chunk: Chunk,
        kind: Kind,
        transition: Transition,
    ) -> Option<bool> {
        let (own, store) = (visit.stream.launch, &self.state.store);
        let slot = *store
            .chain
            .get(chunk)
            .filter(|_| store.settings.learns_bursts())?;
        let fetcher = store.bursts.has_fetched(&slot).then_some(slot.launch);
        let is_reread = slot.is_claimed() && slot.launch == own;
        let is_member = !is_reread && slot.launch.same_burst(own);
        let pages = store.settings.window_pages(slot.extent_len);

        let is_confirmed = match fetcher.or(is_member.then_some(own)) {
            Some(id) => self.credit(id, visit, pages, fetcher.is_some(), kind, transition)?,
            None => false,
        };
        let store = &mut self.state.store;
        let slot = store.chain.get_mut(chunk)?;
        slot.set_launch(slot.launch, true);
        if is_confirmed && slot.role == Role::Unconfirmed {
            slot.role = Role::Confirmed;
        }
        if visit.request.random {
            slot.marks |= Slot::RANDOM;
        }
        let Some(launch) = store.bursts.get_mut(own).map(|burst| &mut burst.launch) else {
            return Some(false);
        };
        (launch.active, launch.owner) = (Some(visit.request.now), visit.owner);
        if is_reread {
            launch.rereads = launch.rereads.saturating_add((kind == Kind::Miss).into());
        } else if fetcher != Some(own) {
            launch.added = launch
                .added
                .saturating_add(if is_member { 0 } else { pages });
            store.record(own, chunk);
        }
        Some(is_member || is_reread)
    }

    /// Tells launch `id` that `pages` of its burst were needed, and lets its replay go on. Returns
    /// whether that shows the reader to be repeating itself.
    fn credit(
        &mut self,
        id: LaunchId,
        visit: &Visit<'_>,
        pages: u32,
        was_replayed: bool,
        kind: Kind,
        transition: Transition,
    ) -> Option<bool> {
        let store = &mut self.state.store;
        let burst = store.bursts.get_mut(id)?;
        let launch = &mut burst.launch;
        launch.credit(pages, was_replayed && kind != Kind::Miss, transition);
        // Random reads come back to some chunks by chance, but not to most, and not in order.
        let is_same_set = launch.used / 2 > launch.added.saturating_add(4)
            && burst.len.saturating_mul(GROUP_CHUNKS as u32) <= visit.owner.headroom;
        let is_repeat = transition.was_in_row || is_same_set;
        if is_repeat && transition.jumps {
            launch.confirm_jump(pages);
        }
        let is_worth_waking = launch.renew(kind, store.settings.depth);
        // A chunk that was not replayed is recorded again, which moves the reader's place too.
        if was_replayed {
            store.bursts.advance_reader(id);
        }
        if is_worth_waking && !self.replays.is_ready(id) {
            self.replays.resume(self.state, id);
        }
        Some(is_repeat)
    }

    /// [`Recorder::touched_known`] for a chunk that no burst can have yet.
    #[inline]
    pub(crate) fn touched_new(&mut self, visit: &Visit<'_>, chunk: Chunk) -> Option<bool> {
        let (own, store) = (visit.stream.launch, &mut self.state.store);
        let slot = store
            .chain
            .get_mut(chunk)
            .filter(|_| store.settings.learns_bursts())?;
        let burst = store.bursts.get_mut(own);
        let has_room = burst
            .as_ref()
            .is_some_and(|burst| burst.len < BURST_LEN_MAX);
        slot.set_launch(if has_room { own } else { LaunchId::NONE }, true);
        if visit.request.random {
            slot.marks |= Slot::RANDOM;
        }
        if let Some(launch) = burst.map(|burst| &mut burst.launch) {
            let pages = store.settings.window_pages(slot.extent_len);
            (launch.active, launch.owner) = (Some(visit.request.now), visit.owner);
            launch.added = launch.added.saturating_add(pages);
        }
        if has_room {
            store.chain.make_room(&mut store.arena);
            store.bursts.insert(&mut store.arena, own, chunk);
        }
        Some(false)
    }
}
