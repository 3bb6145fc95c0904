// SPDX-License-Identifier: GPL-2.0

//! ClusterFetch: tying bursts to their triggers, and keeping each true to what its launches need.
//!
//! A launch is the life of a burst from its trigger until its tasks fall quiet. It replays the list
//! and mends it in the same pass: what was needed and missing goes in where the reader is.

use super::bursts::{Burst, Launch, LaunchId, BURST_LEN_MAX};
use super::engine::Model;
use super::events::{Kind, Millis, Owner, Reader, Run, Trigger};
use super::heap::Heap;
use super::learning::Visit;
use super::recent::Read;
use super::replay::{LICENCE_MAX, PATIENCE_MAX};
use super::row::Chunk;
use super::settings::Policy;
use super::slot::{Role, Slot, BLOCK_CHUNKS};
use super::transitions::Transition;

/// A launch ends when its tasks touch nothing cold for this long.
const QUIET_MS: u32 = 2000;
const LAUNCH_MS_MAX: u32 = 120_000;
/// A launch that misses this many chunks twice has lost its cache, and so is not one launch.
const REREADS_MAX: u8 = 32;
/// After this many unforeseen misses in a row, the replay waits for the reader to come back.
const SURPRISES_MAX: u8 = 8;
/// After this many, the reader is loading something else.
const SURPRISES_OF_A_BURST: u8 = 14;
/// Fewer pages than this say nothing about whether a burst pays.
const PAGES_TO_JUDGE: u32 = 16;
/// If the burst was random reads after all, replaying it wastes one read in this many.
const CHUNKS_PER_LICENCE: u32 = 48;
/// What a jump earns beyond its own pages if it shows that the reader repeats itself.
const LICENCE_PER_JUMP: u32 = 6;
/// A trigger that was all cached the last time gets this short a look.
const PATIENCE_WHEN_WARM: u8 = 4;

/// The replay is woken for this many reads, or by a miss, which leaves the reader's CPU free.
const READS_PER_WAKE: u16 = 32;

fn first_licence(chunks: u32, owner: Owner) -> i32 {
    let pages = chunks / CHUNKS_PER_LICENCE;
    // A wasted read then costs twice, since it pushes out a page that is needed.
    let pages = if owner.is_short() { pages / 4 } else { pages };
    (pages as i32).clamp(2, LICENCE_MAX)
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
        // Any other miss on the known way shows that the reader has caught up.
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
            self.patience = u8::MAX;
        } else if self.fetched >= PAGES_TO_JUDGE {
            self.patience = self.patience.max(PATIENCE_MAX);
        }

        self.allowance = self.allowance.saturating_add(2).min(depth as u16);
        missed || self.allowance >= READS_PER_WAKE.min(depth as u16 / 2)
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

impl<H: Heap> Model<H> {
    fn launches_are_on(&self) -> bool {
        self.settings.enabled
            && self.settings.launch_prefetch
            && self.settings.policy == Policy::Adaptive
    }

    /// The triggers for which [`Model::opened`] does something.
    pub fn triggers(&self) -> impl Iterator<Item = Trigger> + '_ {
        self.bursts.iter().map(|burst| burst.trigger)
    }

    /// A number that changes whenever [`Model::triggers`] gains one.
    pub fn triggers_edition(&self) -> u32 {
        self.bursts.edition
    }

    /// Tells the model that `reader` has opened or run a file. Returns whether that set off a burst.
    pub fn opened(&mut self, trigger: Trigger, reader: &Reader, now: Millis) -> bool {
        let known = self
            .bursts
            .find(trigger)
            .filter(|burst| burst.len > 0 && self.launches_are_on());
        let launched = known.map(|burst| burst.id).and_then(|id| {
            let owner = self.owner(reader, now)?;
            let id = if self.bursts.is_ready(id) {
                id
            } else {
                self.relaunch(id, owner, now)?
            };
            let stream = self.streams.load(reader);
            *self.streams.entry(reader.task)? = stream.launched(id);
            Some(())
        });
        launched.is_some()
    }

    /// Judges the burst by its last launch, and starts the next. `None` if that dropped the burst.
    fn relaunch(&mut self, id: LaunchId, owner: Owner, now: Millis) -> Option<LaunchId> {
        let burst = self.bursts.rewind(id, &mut self.chain)?;
        let (id, last) = (burst.id, burst.launch);
        let warm = last.replays && last.fetched == 0 && last.used == 0;
        burst.launch = Launch {
            owner,
            started: now,
            active: Some(now),
            patience: if warm {
                PATIENCE_WHEN_WARM
            } else {
                PATIENCE_MAX
            },
            licence: first_licence(burst.len, owner),
            allowance: self.settings.depth.div_ceil(4) as u16,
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
                self.bursts.clear(id);
                return None;
            }
        }
        self.resume_replay(id);
        Some(id)
    }

    /// Leaves a launch that is over, and joins the one that the reader's cause has set off.
    pub(super) fn join_launch(&mut self, visit: &mut Visit<'_>) {
        let (reader, now) = (&visit.request.reader, visit.request.now);
        let by_cause = [reader.cause, reader.inherited_cause].into_iter().flatten();
        let own = self.bursts.get(visit.stream.launch).into_iter();
        let mut bursts = own.chain(by_cause.filter_map(|cause| self.bursts.find(cause.trigger)));
        let joined = bursts
            .find(|burst| burst.launch.is_recording(now))
            .filter(|_| self.launches_are_on());
        visit.stream.launch = joined.map_or(LaunchId::NONE, |burst| burst.id);
    }

    /// Whether a launch has fetched `chunk`. It is then ahead of the reader, and needs no walker,
    /// unless memory is short: a launch then leaves out what was evicted.
    pub(super) fn launch_leads(&self, visit: &Visit<'_>, chunk: Chunk, kind: Kind) -> bool {
        let fetched = |slot| self.bursts.has_fetched(slot);
        kind == Kind::Prefetched
            && !visit.owner.is_short()
            && self.launches_are_on()
            && self.chain.get(chunk).is_some_and(fetched)
    }

    /// Whether the reader's launch has been fetching nearly all that its tasks need, and can go on.
    pub(super) fn is_paying(&self, visit: &Visit<'_>) -> bool {
        self.bursts
            .get(visit.stream.launch)
            .filter(|_| !visit.owner.is_short())
            .map(|burst| &burst.launch)
            .is_some_and(|launch| {
                !launch.paused && launch.fetched > launch.hit && launch.hit / 8 > launch.added
            })
    }

    /// Credits the launch that fetched `chunk`, and records it in the reader's own if that lacks it.
    /// Returns whether it was foreseen.
    pub(super) fn launch_touched(
        &mut self,
        visit: &Visit<'_>,
        chunk: Chunk,
        kind: Kind,
        transition: Transition,
    ) -> Option<bool> {
        let (own, now) = (visit.stream.launch, visit.request.now);
        let slot = *self.chain.get(chunk).filter(|_| self.launches_are_on())?;
        let fetcher = self.bursts.has_fetched(&slot).then_some(slot.launch);
        let reread = slot.is_claimed() && slot.launch == own;
        let member = !reread && slot.launch.same_burst(own);

        let pages = self.settings.window_pages(slot.span);
        let mut confirms = false;
        if let Some(id) = fetcher.or(member.then_some(own)) {
            let burst = self.bursts.get_mut(id)?;
            let launch = &mut burst.launch;
            launch.credit(pages, fetcher.is_some() && kind != Kind::Miss, transition);
            // Random reads come back to some chunks by chance, but not to most, and not in order.
            let same_set = launch.used / 2 > launch.added.saturating_add(4)
                && burst.len.saturating_mul(BLOCK_CHUNKS as u32) <= visit.owner.room;
            confirms = transition.was_in_row || same_set;
            if confirms && transition.jumps {
                let earned = pages.saturating_add(LICENCE_PER_JUMP);
                launch.licence = launch
                    .licence
                    .saturating_add_unsigned(earned)
                    .min(LICENCE_MAX);
            }
            let wakes = launch.renew(kind, self.settings.depth);
            // Otherwise it goes in where the reader is, and its neighbours must follow it there.
            if fetcher.is_some() {
                self.bursts.advance_reader(id);
            }
            if wakes && !self.bursts.is_ready(id) {
                self.resume_replay(id);
            }
        }
        let slot = self.chain.get_mut(chunk)?;
        slot.set_launch(slot.launch, true);
        if confirms && slot.role == Role::Unconfirmed {
            slot.role = Role::Confirmed;
        }
        if visit.request.random {
            slot.marks |= Slot::RANDOM;
        }
        let Some(burst) = self.bursts.get_mut(own) else {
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
            self.record(own, chunk);
        }
        Some(member || reread)
    }

    /// [`Model::launch_touched`] for a chunk that no burst can have yet.
    #[inline]
    pub(super) fn launch_lacked(&mut self, visit: &Visit<'_>, chunk: Chunk) -> Option<bool> {
        if !self.launches_are_on() {
            return None;
        }
        let (own, now) = (visit.stream.launch, visit.request.now);
        let slot = self.chain.get_mut(chunk)?;
        let burst = self.bursts.get_mut(own);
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
                .saturating_add(self.settings.window_pages(slot.span));
        }
        if has_room {
            self.chain.make_room(&mut self.arena);
            self.bursts.insert(&mut self.arena, own, chunk);
        }
        Some(false)
    }

    pub(super) fn record(&mut self, id: LaunchId, chunk: Chunk) -> Option<()> {
        self.bursts
            .get(id)
            .filter(|burst| burst.len < BURST_LEN_MAX)?;
        let slot = self.chain.get_mut(chunk)?;
        slot.set_launch(id, true);
        self.chain.make_room(&mut self.arena);
        self.bursts.insert(&mut self.arena, id, chunk)
    }

    /// Queues a run that no burst accounts for, and starts a burst when the queue shows one.
    pub(super) fn watch_for_burst(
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
            .bursts
            .get(own)
            .is_none_or(|burst| !foreseen && is_job_apart(burst));
        let causes = match self.bursts.get_mut(own).filter(|_| !is_own_cause) {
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
                if burst.launch.renew(run.kind, self.settings.depth) {
                    self.resume_replay(own);
                }
                [
                    Trigger(trigger.0 ^ u64::from(reader.task)),
                    reader.last_opened?,
                ]
            }
        };
        let (first, last) = self.ends(visit.file, run)?;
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
            self.streams.entry(cause.task)?.launch = id;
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
        let id = match self.bursts.find(trigger) {
            Some(burst) if burst.launch.is_live(now) => return None,
            Some(burst) => burst.id,
            None => {
                self.chain.make_room(&mut self.arena);
                self.bursts.add(&mut self.arena, trigger)?
            }
        };
        let id = self.relaunch(id, visit.owner, now)?;
        visit.stream = visit.stream.launched(id);
        while let Some(read) = self.recent.take(tag, now) {
            for place in (0..read.chunks.into()).filter_map(|offset| read.first.plus(offset)) {
                let chunk = self
                    .chain
                    .find_block(place)
                    .or_else(|| self.chain.find(place));
                let is_new =
                    |chunk: &Chunk| self.chain.get(*chunk).is_some_and(|slot| slot.launch != id);
                if let Some(chunk) = chunk.filter(is_new) {
                    self.record(id, chunk);
                }
            }
        }
        Some(id)
    }
}
