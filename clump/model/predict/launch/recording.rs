// SPDX-License-Identifier: GPL-2.0

//! Tying bursts to their triggers, and keeping each true to what its launches need.

use super::recent::{Read, Recent};
use super::replay::{Replays, CACHED_QUOTA_MAX, JUMP_QUOTA_MAX};
use crate::model::learn::{State, Transition, Visit};
use crate::model::store::bursts::{Burst, Launch, BURST_LEN_MAX};
use crate::model::store::heap::Heap;
use crate::model::store::slot::{Role, Slot, GROUP_CHUNKS};
use crate::model::types::{Chunk, Kind, LaunchId, Millis, Owner, Reader, Run, Trigger};

/// A launch ends when its tasks touch nothing cold for this long.
const QUIET_MS: u32 = 2000;
const LAUNCH_MS_MAX: u32 = 120_000;
/// A launch stops recording when this many of its chunks have missed a second time. Its cache was
/// dropped then, and what follows is a new run.
const REREADS_MAX: u8 = 32;
/// After this many unforeseen misses in a row, the replay waits for the reader to come back.
const SURPRISES_MAX: u8 = 8;
/// After this many, the reader is loading something else.
const SURPRISES_OF_A_BURST: u8 = 14;
/// Fewer pages than this say nothing about whether a burst pays.
const PAGES_TO_JUDGE: u32 = 16;
/// If the burst was random reads after all, replaying it wastes one read in this many.
const CHUNKS_PER_JUMP_QUOTA: u32 = 48;
/// The quota that a jump earns, beyond its own pages, if it shows that the reader repeats itself.
const QUOTA_PER_CONFIRMED_JUMP: u32 = 6;
/// The fetches that may find everything cached, for a burst that was all cached the last time.
const CACHED_QUOTA_WHEN_WARM: u8 = 4;

/// The replay is woken for this many reads, or by a miss, which leaves the reader's CPU free.
const READS_PER_WAKE: u16 = 32;

fn first_jump_quota(chunks: u32, owner: Owner) -> i32 {
    let pages = chunks / CHUNKS_PER_JUMP_QUOTA;
    // A wasted read then costs twice, since it pushes out a page that is needed.
    let pages = if owner.is_short() { pages / 4 } else { pages };
    (pages as i32).clamp(2, JUMP_QUOTA_MAX)
}

impl Launch {
    fn is_live(&self, now: Millis) -> bool {
        self.active
            .is_some_and(|active| now.since(active) <= QUIET_MS)
    }

    /// Notes that `pages` of the burst were needed.
    fn credit(&mut self, pages: u32, was_fetched: bool, transition: Transition) {
        self.used = self.used.saturating_add(pages);
        if was_fetched {
            self.hit = self.hit.saturating_add(pages);
        }
        // A chunk that the chain foresaw and the launch had not fetched shows that the lead is gone.
        if was_fetched || transition.came_too_late {
            self.lead = self.lead.saturating_sub(pages);
        } else if transition.was_in_row {
            self.lead = 0;
        }
        self.paused = false;
    }

    /// Notes a touch by one of its tasks. Returns whether the replay is worth waking for it.
    fn renew(&mut self, kind: Kind, depth: u32) -> bool {
        let missed = kind == Kind::Miss;
        // Neither old readahead nor a few stray pages show that the rest of the burst is cold.
        if missed {
            self.cached_quota = u8::MAX;
        } else if self.fetched >= PAGES_TO_JUDGE {
            self.cached_quota = self.cached_quota.max(CACHED_QUOTA_MAX);
        }

        self.busy_cpu_quota = self.busy_cpu_quota.saturating_add(2).min(depth as u16);
        missed || self.busy_cpu_quota >= READS_PER_WAKE.min(depth as u16 / 2)
    }

    /// Whether a miss may be on what has replaced one of its files, as after an upgrade.
    fn fill_vacancy(&mut self, pages: u32) -> bool {
        let left = self.vacant.saturating_sub(pages);
        core::mem::replace(&mut self.vacant, left) > 0
    }

    fn is_recording(&self, now: Millis) -> bool {
        self.is_live(now) && now.since(self.started) <= LAUNCH_MS_MAX && self.rereads < REREADS_MAX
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
    fn relaunch(&mut self, id: LaunchId, owner: Owner, now: Millis) -> Option<LaunchId> {
        self.replays.stop(id);
        let store = &mut self.state.store;
        let burst = store.bursts.rewind(id, &mut store.chain)?;
        let (id, last) = (burst.id, burst.launch);
        let warm = last.replays && last.fetched == 0 && last.used == 0;
        burst.launch = Launch {
            owner,
            started: now,
            active: Some(now),
            cached_quota: if warm {
                CACHED_QUOTA_WHEN_WARM
            } else {
                CACHED_QUOTA_MAX
            },
            jump_quota: first_jump_quota(burst.len, owner),
            busy_cpu_quota: store.settings.depth.div_ceil(4) as u16,
            replays: burst.len > 0,
            ..Launch::default()
        };
        let (cost, gain) = if last.fetched >= PAGES_TO_JUDGE {
            (last.fetched, last.hit)
        } else {
            (last.added, last.used)
        };
        // A launch that is still going on may yet use what it has fetched.
        let settled =
            !last.is_live(now) || last.fetched_again >= PAGES_TO_JUDGE || burst.failures > 0;
        if last.replays && !settled {
            let launch = &mut burst.launch;
            (launch.fetched, launch.used, launch.hit) = (last.fetched, last.used, last.hit);
        } else if last.replays && last.used >= PAGES_TO_JUDGE && gain >= cost / 2 {
            burst.failures = 0;
        } else if last.replays && (gain < cost / 2 && cost >= PAGES_TO_JUDGE || burst.failures > 0)
        {
            burst.failures = burst.failures.saturating_add(1);
            if burst.failures > 1 {
                burst.launch = Launch::default();
                store.bursts.clear(id);
                return None;
            }
        }
        self.replays.resume(self.state, id);
        Some(id)
    }

    /// Leaves a launch that is over, and joins the one that the reader's cause has set off.
    pub(crate) fn join(&mut self, visit: &mut Visit<'_>) {
        let (reader, now) = (&visit.request.reader, visit.request.now);
        let by_cause = [reader.cause, reader.inherited_cause].into_iter().flatten();
        let own = self.state.store.bursts.get(visit.stream.launch).into_iter();
        let mut bursts =
            own.chain(by_cause.filter_map(|cause| self.state.store.bursts.find(cause.trigger)));
        let joined = bursts
            .find(|burst| burst.launch.is_recording(now))
            .filter(|_| self.state.store.settings.learns_bursts());
        visit.stream.launch = joined.map_or(LaunchId::NONE, |burst| burst.id);
    }

    /// Credits the launch that fetched `chunk`, and records it in the reader's own if that lacks it.
    /// Returns whether the reader's burst had it. `None` if bursts are not learned.
    pub(crate) fn touched_known(
        &mut self,
        visit: &Visit<'_>,
        chunk: Chunk,
        kind: Kind,
        transition: Transition,
    ) -> Option<bool> {
        let (own, now) = (visit.stream.launch, visit.request.now);
        let slot = *self
            .state
            .store
            .chain
            .get(chunk)
            .filter(|_| self.state.store.settings.learns_bursts())?;
        let fetcher = self
            .state
            .store
            .bursts
            .has_fetched(&slot)
            .then_some(slot.launch);
        let reread = slot.is_claimed() && slot.launch == own;
        let member = !reread && slot.launch.same_burst(own);

        let pages = self.state.store.settings.window_pages(slot.extent_len);
        let mut confirms = false;
        if let Some(id) = fetcher.or(member.then_some(own)) {
            let burst = self.state.store.bursts.get_mut(id)?;
            let launch = &mut burst.launch;
            launch.credit(pages, fetcher.is_some() && kind != Kind::Miss, transition);
            // Random reads come back to some chunks by chance, but not to most, and not in order.
            let same_set = launch.used / 2 > launch.added.saturating_add(4)
                && burst.len.saturating_mul(GROUP_CHUNKS as u32) <= visit.owner.headroom;
            confirms = transition.was_in_row || same_set;
            if confirms && transition.jumps {
                let earned = pages.saturating_add(QUOTA_PER_CONFIRMED_JUMP);
                launch.jump_quota = launch
                    .jump_quota
                    .saturating_add_unsigned(earned)
                    .min(JUMP_QUOTA_MAX);
            }
            let wakes = launch.renew(kind, self.state.store.settings.depth);
            // A chunk that was not fetched is recorded again below, which moves the reader's place.
            if fetcher.is_some() {
                self.state.store.bursts.advance_reader(id);
            }
            if wakes && !self.replays.is_ready(id) {
                self.replays.resume(self.state, id);
            }
        }
        let slot = self.state.store.chain.get_mut(chunk)?;
        slot.set_launch(slot.launch, true);
        if confirms && slot.role == Role::Unconfirmed {
            slot.role = Role::Confirmed;
        }
        if visit.request.random {
            slot.marks |= Slot::RANDOM;
        }
        let Some(burst) = self.state.store.bursts.get_mut(own) else {
            return Some(false);
        };
        burst.launch.active = Some(now);
        burst.launch.owner = visit.owner;
        if reread {
            burst.launch.rereads = burst
                .launch
                .rereads
                .saturating_add((kind == Kind::Miss).into());
        } else if fetcher != Some(own) {
            burst.launch.added = burst
                .launch
                .added
                .saturating_add(if member { 0 } else { pages });
            self.state.store.record(own, chunk);
        }
        Some(member || reread)
    }

    /// [`Recorder::touched_known`] for a chunk that no burst can have yet.
    #[inline]
    pub(crate) fn touched_new(&mut self, visit: &Visit<'_>, chunk: Chunk) -> Option<bool> {
        if !self.state.store.settings.learns_bursts() {
            return None;
        }
        let (own, now) = (visit.stream.launch, visit.request.now);
        let slot = self.state.store.chain.get_mut(chunk)?;
        let burst = self.state.store.bursts.get_mut(own);
        let has_room = burst
            .as_ref()
            .is_some_and(|burst| burst.len < BURST_LEN_MAX);
        slot.set_launch(if has_room { own } else { LaunchId::NONE }, true);
        if visit.request.random {
            slot.marks |= Slot::RANDOM;
        }
        if let Some(launch) = burst.map(|burst| &mut burst.launch) {
            (launch.active, launch.owner) = (Some(now), visit.owner);
            launch.added = launch
                .added
                .saturating_add(self.state.store.settings.window_pages(slot.extent_len));
        }
        if has_room {
            self.state
                .store
                .chain
                .make_room(&mut self.state.store.arena);
            self.state
                .store
                .bursts
                .insert(&mut self.state.store.arena, own, chunk);
        }
        Some(false)
    }

    /// Queues a run that no burst accounts for, and starts a burst when the queue shows one.
    pub(crate) fn watch_for_burst(
        &mut self,
        visit: &mut Visit<'_>,
        run: Run,
        foreseen: bool,
    ) -> Option<()> {
        let (reader, now) = (&visit.request.reader, visit.request.now);
        let own = visit.stream.launch;
        // A service may not be started next time, so a burst that it makes is its own. Its first
        // reads stay in its parent's too, and cover the time until that has got ahead.
        let is_job_apart = |burst: &Burst| {
            reader.inherited_cause.is_none()
                && reader
                    .cause
                    .is_some_and(|cause| cause.trigger != burst.trigger)
        };
        let is_own_cause = self
            .state
            .store
            .bursts
            .get(own)
            .is_none_or(|burst| !foreseen && is_job_apart(burst));
        let causes = match self
            .state
            .store
            .bursts
            .get_mut(own)
            .filter(|_| !is_own_cause)
        {
            None => [
                reader.cause.or(reader.inherited_cause)?,
                reader.inherited_cause.or(reader.cause)?,
            ]
            .map(|cause| cause.trigger),
            Some(burst) if foreseen || !burst.launch.replays => {
                visit.stream.surprises = 0;
                return Some(());
            }
            // The same program may go on to read something else, which then needs its own trigger.
            Some(burst) => {
                let surprise = run.kind == Kind::Miss
                    && !visit.request.file.is_metadata()
                    && !burst.launch.fill_vacancy(run.pages);
                visit.stream.surprises = visit.stream.surprises.saturating_add(surprise.into());
                burst.launch.paused |= visit.stream.surprises >= SURPRISES_MAX;
                let trigger = burst.trigger;
                if burst
                    .launch
                    .renew(run.kind, self.state.store.settings.depth)
                {
                    self.replays.resume(self.state, own);
                }
                [
                    Trigger(trigger.0 ^ u64::from(reader.task)),
                    reader.last_opened?,
                ]
            }
        };
        let (first, last) = self.state.store.ends(visit.file, run)?;
        let chunks =
            u16::try_from(last.0.saturating_sub(first.0).saturating_add(1)).unwrap_or(u16::MAX);
        let missed = run.kind != Kind::ReadAhead;
        let separate = self.recent.push(Read {
            first,
            chunks,
            missed,
            at: now,
            causes,
        })?;
        if !separate || !missed {
            return Some(());
        }
        if is_own_cause {
            let mut candidates = [reader.cause, reader.inherited_cause].into_iter().flatten();
            let cause = candidates.find(|cause| self.recent.burst(cause.trigger, now).is_some())?;
            let id = self.begin_burst(visit, cause.trigger, cause.trigger)?;
            self.state.store.streams.entry(cause.task)?.launch = id;
        } else if visit.stream.surprises >= SURPRISES_OF_A_BURST {
            let [tag, _] = causes;
            let [_, opened] = self.recent.burst(tag, now)?.causes;
            self.begin_burst(visit, opened, tag)?;
        }
        Some(())
    }

    /// Starts to record under `trigger`, beginning with the queue's reads for `tag`.
    fn begin_burst(
        &mut self,
        visit: &mut Visit<'_>,
        trigger: Trigger,
        tag: Trigger,
    ) -> Option<LaunchId> {
        let now = visit.request.now;
        let id = match self.state.store.bursts.find(trigger) {
            Some(burst) if burst.launch.is_live(now) => return None,
            Some(burst) => burst.id,
            None => {
                self.state
                    .store
                    .chain
                    .make_room(&mut self.state.store.arena);
                self.state
                    .store
                    .bursts
                    .add(&mut self.state.store.arena, trigger)?
            }
        };
        let id = self.relaunch(id, visit.owner, now)?;
        visit.stream = visit.stream.launched(id);
        while let Some(read) = self.recent.take(tag, now) {
            for place in (0..read.chunks.into()).filter_map(|offset| read.first.plus(offset)) {
                let chunk = self
                    .state
                    .store
                    .chain
                    .find_aligned_extent(place)
                    .or_else(|| self.state.store.chain.find(place));
                let is_new = |chunk: &Chunk| {
                    self.state
                        .store
                        .chain
                        .get(*chunk)
                        .is_some_and(|slot| slot.launch != id)
                };
                if let Some(chunk) = chunk.filter(is_new) {
                    self.state.store.record(id, chunk);
                }
            }
        }
        Some(id)
    }
}
