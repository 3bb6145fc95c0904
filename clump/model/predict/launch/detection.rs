// SPDX-License-Identifier: GPL-2.0

//! Finding bursts among the reads that no launch accounts for, and tying each to its trigger.

use super::recent::Read;
use super::recorder::Recorder;
use crate::model::learn::Visit;
use crate::model::store::heap::Heap;
use crate::model::types::{Chunk, Kind, LaunchId, Run, Trigger};

/// After this many unforeseen misses in a row, the replay waits for the reader to come back.
const SURPRISES_MAX: u8 = 8;
/// After this many, the reader is loading something else.
const SURPRISES_OF_A_BURST: u8 = 14;

impl<H: Heap> Recorder<'_, H> {
    /// Queues a run that no burst accounts for, and starts a burst when the queue shows one.
    /// `is_foreseen` says whether the reader's burst had any of the run.
    pub(crate) fn watch_for_burst(
        &mut self,
        visit: &mut Visit<'_>,
        run: Run,
        is_foreseen: bool,
    ) -> Option<()> {
        let reader = &visit.request.reader;
        // A service may not be started next time, so a burst that it makes is its own. Its first
        // reads stay in its parent's burst too, and cover the time until its own has got ahead.
        let is_service_of = |parent: Trigger| {
            reader.inherited_cause.is_none()
                && reader.cause.is_some_and(|cause| cause.trigger != parent)
        };
        let own = self.state.store.bursts.get(visit.stream.launch);
        match own.filter(|burst| is_foreseen || !is_service_of(burst.trigger)) {
            None => self.watch_outside_launch(visit, run),
            Some(burst) if is_foreseen || !burst.launch.replays => {
                visit.stream.surprises = 0;
                Some(())
            }
            Some(_) => self.watch_within_launch(visit, run),
        }
    }

    /// A burst is tied to the reader's cause, or else to its parent's.
    fn watch_outside_launch(&mut self, visit: &mut Visit<'_>, run: Run) -> Option<()> {
        let (reader, now) = (&visit.request.reader, visit.request.now);
        let (own, inherited) = (reader.cause, reader.inherited_cause);
        let causes = [own.or(inherited)?, inherited.or(own)?];
        self.queue(visit, run, causes.map(|cause| cause.trigger))?;
        let mut causes = causes.into_iter();
        let cause = causes.find(|cause| self.recent.burst(cause.trigger, now).is_some())?;
        let id = self.begin_burst(visit, cause.trigger, cause.trigger)?;
        self.state.store.streams.entry(cause.task)?.launch = id;
        Some(())
    }

    /// A program may go on to read something else. That burst is tied to the file that it had
    /// opened last when the unforeseen misses began.
    fn watch_within_launch(&mut self, visit: &mut Visit<'_>, run: Run) -> Option<()> {
        let (request, own, store) = (visit.request, visit.stream.launch, &mut self.state.store);
        let burst = store.bursts.get_mut(own)?;
        let is_surprise = run.kind == Kind::Miss
            && !request.file.is_metadata()
            && !burst.launch.replaces_lost_pages(run.pages);
        visit.stream.surprises = visit.stream.surprises.saturating_add(is_surprise.into());
        burst.launch.paused |= visit.stream.surprises >= SURPRISES_MAX;
        // In the queue, this stands for the surprises of this task in this launch.
        let tag = Trigger(burst.trigger.0 ^ u64::from(request.reader.task));
        if burst.launch.renew(run.kind, store.settings.depth) {
            self.replays.resume(self.state, own);
        }
        self.queue(visit, run, [tag, request.reader.last_opened?])?;
        if visit.stream.surprises >= SURPRISES_OF_A_BURST {
            let [_, opened] = self.recent.burst(tag, request.now)?.causes;
            self.begin_burst(visit, opened, tag)?;
        }
        Some(())
    }

    /// Puts `run` into the queue of recent reads. `None` unless it counts towards a burst, as a
    /// read of its own that Linux did not make ahead.
    fn queue(&mut self, visit: &Visit<'_>, run: Run, causes: [Trigger; 2]) -> Option<()> {
        let (first, last) = self.state.store.ends(visit.file, run)?;
        let chunks = last.0.saturating_sub(first.0).saturating_add(1);
        let missed = run.kind != Kind::ReadAhead;
        let is_separate = self.recent.push(Read {
            first,
            chunks: u16::try_from(chunks).unwrap_or(u16::MAX),
            missed,
            at: visit.request.now,
            causes,
        })?;
        (is_separate && missed).then_some(())
    }

    /// Starts to record under `trigger`, beginning with the queue's reads for `tag`.
    fn begin_burst(
        &mut self,
        visit: &mut Visit<'_>,
        trigger: Trigger,
        tag: Trigger,
    ) -> Option<LaunchId> {
        let (now, store) = (visit.request.now, &mut self.state.store);
        let id = match store.bursts.find(trigger) {
            Some(burst) if burst.launch.is_live(now) => return None,
            Some(burst) => burst.id,
            None => {
                store.chain.make_room(&mut store.arena);
                store.bursts.add(&mut store.arena, trigger)?
            }
        };
        let id = self.relaunch(id, visit.owner, now)?;
        visit.stream = visit.stream.launched(id);
        let store = &mut self.state.store;
        while let Some(read) = self.recent.take(tag, now) {
            for place in (0..read.chunks.into()).filter_map(|offset| read.first.plus(offset)) {
                let chain = &store.chain;
                let chunk = chain
                    .find_aligned_extent(place)
                    .or_else(|| chain.find(place));
                let is_new =
                    |chunk: &Chunk| chain.get(*chunk).is_some_and(|slot| slot.launch != id);
                if let Some(chunk) = chunk.filter(is_new) {
                    store.record(id, chunk);
                }
            }
        }
        Some(id)
    }
}
