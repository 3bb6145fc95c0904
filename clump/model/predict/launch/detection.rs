// SPDX-License-Identifier: GPL-2.0

//! Finding bursts among the reads that no launch has foreseen, and tying each to its trigger.

use super::follow::first_standing;
use super::recent::Read;
use super::table::Launches;
use crate::model::learn::{State, Visit};
use crate::model::store::entry::{Entry, Standing};
use crate::model::store::heap::Heap;
use crate::model::store::place::Place;
use crate::model::store::slot::{Fate, Note};
use crate::model::store::Store;
use crate::model::tuning::START_MS;
use crate::model::types::{Cause, Fetch, Kind, LaunchId, Run};
use core::ops::Range;

impl<H: Heap> Launches<H> {
    /// Queues a run, and starts a burst when the queue shows one. It is tied to the reader's cause,
    /// or else to its parent's.
    #[inline]
    pub(super) fn watch_for_burst(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        run: Run,
    ) -> Option<()> {
        let (store, reader, now) = (&mut state.store, &visit.request.reader, visit.request.now);
        let (own, inherited) = (reader.cause, reader.inherited_cause);
        let mut causes = [own.or(inherited)?, inherited.or(own)?];
        if let Some((launch, burst)) = self
            .get(visit.stream.launch)
            .zip(store.bursts.get(visit.stream.launch))
        {
            // A child that may not be started next time makes a burst of its own: a service, one
            // that comes late, or one that the list lacks. Its first reads stay in its parent's
            // burst too, and cover the time until its own has got ahead.
            let is_first_start = !launch.replays && now.since(launch.started) <= START_MS;
            let is_apart = inherited.is_none() || !is_first_start;
            causes = [own
                .filter(|cause| is_apart && cause.trigger.program() != burst.trigger.program())?;
                2];
        }
        let (first, last) = store.ends(visit.file, run)?;
        let chunks = last.0.saturating_sub(first.0).saturating_add(1);
        let read = Read {
            first,
            chunks: u16::try_from(chunks).unwrap_or(u16::MAX),
            missed: run.kind != Kind::ReadAhead,
            standing: first_standing(visit.request.random, visit.is_jump()),
            task: reader.task,
            at: now,
            causes: causes.map(|cause| cause.trigger),
        };
        (self.recent.push(read)? && read.missed).then_some(())?;
        let mut causes = causes.into_iter();
        let cause = causes.find(|cause| self.recent.has_burst(*cause, now))?;
        let id = self.begin_burst(store, visit, cause)?;
        self.get_mut(id)?.task = cause.task;
        store.streams.entry(cause.task)?.launch = id;
        Some(())
    }

    /// Starts to record for `cause`, beginning with the queue's reads for it.
    fn begin_burst(
        &mut self,
        store: &mut Store<H>,
        visit: &mut Visit<'_>,
        cause: Cause,
    ) -> Option<LaunchId> {
        let (trigger, now) = (cause.trigger, visit.request.now);
        let id = match store.bursts.find(trigger).map(|burst| burst.id) {
            Some(id) if self.get(id).is_some_and(|launch| launch.is_live(now)) => return None,
            Some(id) => id,
            None => store.add_burst(trigger)?,
        };
        let id = self.start(store, id, visit.owner, now)?;
        let launch = self.get_mut(id)?;
        (launch.last_read, launch.viewer) = (id, visit.viewer);
        visit.stream.launch = id;
        while let Some(read) = self.recent.take(cause, now) {
            let end = read.first.0.saturating_add(read.chunks.into());
            list(store, id, read.first.0..end, read.standing);
        }
        Some(id)
    }

    /// Lists the blocks of metadata that a walker has read for a launch's task. Their use cannot be
    /// seen, and next time no miss would set the walker off.
    pub(super) fn adopt(&self, store: &mut Store<H>, fetch: &Fetch) -> Option<()> {
        self.get(fetch.launch)
            .filter(|launch| launch.active.is_some() && !launch.is_in_doubt)?;
        let run = Run {
            first: fetch.first,
            pages: fetch.pages,
            kind: Kind::ReadAhead,
        };
        let (first, last) = store.ends(store.file_of(fetch)?, run)?;
        let places = first.0..last.0.saturating_add(1);
        list(store, fetch.launch, places, Standing::Once);
        Some(())
    }
}

/// Adds the slots of `places` to a list, as far as it lacks them.
fn list<H: Heap>(store: &mut Store<H>, id: LaunchId, mut places: Range<u64>, standing: Standing) {
    while let Some(place) = places.next().map(Place) {
        store.make_room();
        let chain = &mut store.chain;
        let chunk = (chain.find_aligned_extent(place)).or_else(|| chain.find(place));
        let Some(slot) = chunk.and_then(|chunk| chain.get_mut(chunk)) else {
            continue;
        };
        let extent = slot.extent();
        if extent.is_aligned {
            places.start = places.start.max(extent.end().0);
        }
        if slot.note().launch != id {
            slot.set_note(Note {
                launch: id,
                fate: Fate::Used,
                standing,
                is_listed: true,
            });
            if let Some(mut editor) = store.edit(id) {
                editor.push(Entry { extent, standing });
            }
        }
    }
}
