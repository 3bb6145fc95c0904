// SPDX-License-Identifier: GPL-2.0

//! Starting a launch, judging the one before it, and finding the launch that a reader is part of.

use super::progress::PAGES_TO_JUDGE;
use super::recent::Recent;
use super::replay::Replays;
use crate::model::learn::{State, Visit};
use crate::model::store::bursts::{Burst, Launch};
use crate::model::store::heap::Heap;
use crate::model::types::{LaunchId, Millis, Owner, Reader, Trigger};

/// A burst is dropped when this many launches in a row have not paid.
const FAILURES_MAX: u8 = 2;

/// What a burst's last launch has shown.
enum Verdict {
    /// It is still going on, and may yet use what it has fetched.
    Unfinished,
    /// At least half of what it fetched was used.
    Paid,
    Failed,
    /// It replayed too little to tell.
    Unknown,
}

fn judge(burst: &Burst, now: Millis) -> Verdict {
    let (last, has_failed) = (&burst.launch, burst.failures > 0);
    // A launch that found its list cached is judged by how much of what it needed was in the list.
    let (cost, gain) = if last.fetched >= PAGES_TO_JUDGE {
        (last.fetched, last.hit)
    } else {
        (last.added, last.used)
    };
    let is_over = !last.is_live(now) || last.fetched_again >= PAGES_TO_JUDGE || has_failed;
    if !last.replays {
        Verdict::Unknown
    } else if !is_over {
        Verdict::Unfinished
    } else if last.used >= PAGES_TO_JUDGE && gain >= cost / 2 {
        Verdict::Paid
    } else if (cost >= PAGES_TO_JUDGE && gain < cost / 2) || has_failed {
        Verdict::Failed
    } else {
        Verdict::Unknown
    }
}

/// The launch predictor's parts, and the store that they record in.
pub(crate) struct Recorder<'a, H: Heap> {
    pub(crate) state: &'a mut State<H>,
    pub(crate) replays: &'a mut Replays<H>,
    pub(crate) recent: &'a mut Recent<H>,
}

impl<H: Heap> Recorder<'_, H> {
    /// Launches the burst of `trigger`, unless it is being replayed, and makes `reader` part of it.
    pub(crate) fn launch(
        &mut self,
        trigger: Trigger,
        reader: &Reader,
        owner: Owner,
        now: Millis,
    ) -> Option<()> {
        let mut id = self.state.store.bursts.find(trigger)?.id;
        if !self.replays.is_ready(id) {
            id = self.relaunch(id, owner, now)?;
        }
        let streams = &mut self.state.store.streams;
        let stream = streams.load(reader);
        *streams.entry(reader.task)? = stream.launched(id);
        Some(())
    }

    /// Judges the burst by its last launch, and starts the next. `None` if that dropped the burst.
    pub(crate) fn relaunch(&mut self, id: LaunchId, owner: Owner, now: Millis) -> Option<LaunchId> {
        self.replays.stop(id);
        let store = &mut self.state.store;
        let burst = store.bursts.rewind(id, &mut store.chain)?;
        let (id, last, verdict) = (burst.id, burst.launch, judge(burst, now));
        burst.launch = last.next(burst.len, owner, store.settings.depth, now);
        match verdict {
            Verdict::Unfinished => {
                let launch = &mut burst.launch;
                (launch.fetched, launch.used, launch.hit) = (last.fetched, last.used, last.hit);
            }
            Verdict::Paid => burst.failures = 0,
            Verdict::Failed => {
                burst.failures = burst.failures.saturating_add(1);
                if burst.failures >= FAILURES_MAX {
                    burst.launch = Launch::default();
                    store.bursts.clear(id);
                    return None;
                }
            }
            Verdict::Unknown => {}
        }
        self.replays.resume(self.state, id);
        Some(id)
    }

    /// Takes the reader out of a launch that is over, and into the one that its cause has set off.
    pub(crate) fn join(&mut self, visit: &mut Visit<'_>) {
        let (reader, store) = (&visit.request.reader, &self.state.store);
        let causes = [reader.cause, reader.inherited_cause].into_iter().flatten();
        let by_cause = causes.filter_map(|cause| store.bursts.find(cause.trigger));
        let mut bursts = store
            .bursts
            .get(visit.stream.launch)
            .into_iter()
            .chain(by_cause);
        let joined = bursts
            .find(|burst| burst.launch.is_recording(visit.request.now))
            .filter(|_| store.settings.learns_bursts());
        visit.stream.launch = joined.map_or(LaunchId::NONE, |burst| burst.id);
    }
}
