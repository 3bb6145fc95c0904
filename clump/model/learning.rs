// SPDX-License-Identifier: GPL-2.0

//! How a request changes the chain.

use super::accuracy::Context;
use super::blocks;
use super::engine::Model;
use super::events::{Kind, Owner, Request, Run};
use super::files::FileId;
use super::heap::Heap;
use super::row::Chunk;
use super::settings::Policy;
use super::slot::{Place, Role, Slot, LONG_RUN};
use super::streams::Stream;
use super::walkers::WalkerId;

/// The most chunks that a reader is believed to have passed unseen in one go.
const UNSEEN_MAX: usize = 256;
const SHORT_OF_ROOM: u32 = 4096;

/// What is fetching ahead of a reader.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Leader {
    Walker,
    Launch,
}

/// How a reader came to a chunk.
#[derive(Clone, Copy, Default)]
pub(super) struct Transition {
    pub(super) jumps: bool,
    pub(super) was_in_row: bool,
}

/// One request on its way through the model.
pub(super) struct Visit<'a> {
    pub(super) request: &'a Request,
    pub(super) owner: Owner,
    pub(super) stream: Stream,
    pub(super) file: FileId,
    /// Whether its first cold chunk has been read before.
    pub(super) known: bool,
    /// Whether its last chunk had been given up on.
    pub(super) was_stale: bool,
    /// The family of the walker that foresaw it.
    pub(super) family: WalkerId,
    leader: Option<Leader>,
    /// Whether the step to its first chunk was in a row.
    began_in_row: Option<bool>,
}

impl Visit<'_> {
    /// Where memory is short, random faults cover so much that they keep meeting rows.
    fn may_be_chance(&self) -> bool {
        self.request.fault && self.owner.room < SHORT_OF_ROOM && self.began_in_row != Some(true)
    }
}

impl<H: Heap> Model<H> {
    /// `None` if memory ran out.
    pub(super) fn learn(
        &mut self,
        request: &Request,
        runs: impl Iterator<Item = Run>,
    ) -> Option<()> {
        let reader = &request.reader;
        let owner = self.owner(reader, request.now)?;
        let file = self.acquire_file(&request.file)?;
        let mut visit = Visit {
            request,
            owner,
            stream: self.streams.load(reader),
            file,
            known: false,
            was_stale: false,
            family: WalkerId::NONE,
            // Until it comes to a new chunk, it has no need of another.
            leader: Some(Leader::Walker),
            began_in_row: None,
        };
        let was = visit.stream.previous;
        let learned = match self.settings.policy {
            Policy::Paper => self.learn_as_paper(&mut visit, runs),
            Policy::Adaptive => self.learn_first_touches(&mut visit, runs),
        };
        self.chain.files.release(file);

        self.streams.store(reader, was, &visit.stream)?;
        learned
    }

    /// The first and last chunks of `run`.
    pub(super) fn ends(&self, file: FileId, run: Run) -> Option<(Place, Place)> {
        let place = |page: u64| Place::new(file, page.wrapping_shr(self.settings.chunk_shift()));
        let last = run
            .first
            .0
            .saturating_add(u64::from(run.pages).saturating_sub(1));
        Some((
            place(run.first.0)?,
            place(last).unwrap_or(Place::last(file)),
        ))
    }

    fn learn_as_paper(
        &mut self,
        visit: &mut Visit<'_>,
        runs: impl Iterator<Item = Run>,
    ) -> Option<()> {
        let mut missed = false;
        for run in runs {
            missed |= run.kind == Kind::Miss;
            let Some((first, last)) = self.ends(visit.file, run) else {
                continue;
            };
            for place in (first.0..=last.0).map(Place) {
                let chunk = self
                    .chain
                    .touch(&mut self.arena, place, visit.owner.share)?;
                let previous = visit
                    .stream
                    .previous
                    .replace(chunk)
                    .filter(|previous| *previous != chunk);
                if let Some(slot) = previous.and_then(|previous| self.chain.get_mut(previous)) {
                    slot.row.record(chunk);
                }
            }
        }
        match visit.stream.previous {
            Some(last) if missed => self.predict_once(visit.owner, last),
            _ => Some(()),
        }
    }

    fn learn_first_touches(
        &mut self,
        visit: &mut Visit<'_>,
        runs: impl Iterator<Item = Run>,
    ) -> Option<()> {
        self.join_launch(visit);
        let mut touched: Option<(Place, Place, Kind)> = None;
        let mut missed = false;
        for run in runs.filter(|run| run.kind != Kind::Hit) {
            let Some((first, last)) = self.ends(visit.file, run) else {
                continue;
            };
            if run.kind == Kind::Prefetched {
                self.accuracy(visit.owner.share)?.earn(run.pages);
            }
            self.budget(visit.owner.share)?.touched(run.kind, run.pages);
            missed |= run.kind == Kind::Miss;
            let begins_request = |place| touched.is_none() && place == first;
            let mut foreseen = None;
            if self.goes_in_blocks(visit, first) {
                for (place, len) in blocks::parts(first, last) {
                    let (chunk, is_revisit) = self.touch_block(visit, run, place, len)?;
                    foreseen = foreseen.max(if is_revisit {
                        self.launch_touched(visit, chunk, Kind::ReadAhead, Transition::default())
                    } else {
                        self.arrive(visit, chunk, run.kind, begins_request(place))?
                    });
                    self.chain.get_mut(chunk)?.unused_fetches = 0;
                }
            } else {
                for place in (first.0..=last.0).map(Place) {
                    if !self.lies_in_previous(&mut visit.stream, place) {
                        let chunk = self
                            .chain
                            .touch(&mut self.arena, place, visit.owner.share)?;
                        foreseen = foreseen.max(self.arrive(
                            visit,
                            chunk,
                            run.kind,
                            begins_request(place),
                        )?);
                    }
                }
            }
            touched = Some((touched.map_or(first, |(start, ..)| start), last, run.kind));
            if let Some(foreseen) = foreseen {
                self.watch_for_burst(visit, run, foreseen);
            }
        }
        let launch_leads =
            visit.leader == Some(Leader::Launch) || self.is_paying(visit.stream.launch);
        let Some((first, last, kind)) = touched.filter(|_| missed || !launch_leads) else {
            return Some(());
        };
        let guessing = self.licence_to_guess(visit, first, last, kind);
        if visit.leader.is_some() {
            self.reconsider_fork(visit, kind);
        } else if !visit.may_be_chance() {
            self.start_walker(visit, kind, guessing)?;
        }
        if guessing.is_some() && (missed || visit.leader.is_none()) {
            self.look_around(visit.owner, first, last.plus(1)?);
        }
        Some(())
    }

    /// Moves the reader on to `chunk`. Returns whether its launch foresaw that, if launches are on.
    fn arrive(
        &mut self,
        visit: &mut Visit<'_>,
        chunk: Chunk,
        kind: Kind,
        begins_request: bool,
    ) -> Option<Option<bool>> {
        let slot = self.chain.get_mut(chunk)?;
        let place = slot.place;
        visit.known |= begins_request && slot.row.first().is_some();
        visit.was_stale = slot.is_stale();
        let mut transition = self.learn_transition(visit, chunk, place, begins_request)?;
        // Within a request, one chunk follows another however random the requests are.
        transition.jumps &= visit.began_in_row.is_none();
        transition.was_in_row = *visit.began_in_row.get_or_insert(transition.was_in_row);
        visit.leader = if self.launch_leads(chunk, kind) {
            Some(Leader::Launch)
        } else {
            self.reach(visit, chunk, kind).then_some(Leader::Walker)
        };
        self.chain.get_mut(chunk)?.unused_fetches = 0;
        Some(self.launch_touched(visit, chunk, kind, transition))
    }

    /// Whether the stream's previous chunk stands for `place` too, as it does deep in a long run.
    fn lies_in_previous(&mut self, stream: &mut Stream, place: Place) -> bool {
        let Some(slot) = stream
            .previous
            .and_then(|previous| self.chain.get_mut(previous))
            .filter(|slot| !slot.is_block())
        else {
            return false;
        };
        let offset = place.0.wrapping_sub(slot.place.0);
        if offset == stream.covered.into() && stream.run >= LONG_RUN && !place.starts_span() {
            stream.covered = stream.covered.saturating_add(1);
            slot.span = slot.span.max(stream.covered);
        }
        offset < stream.covered.into()
    }

    /// Moves the stream on to `chunk`.
    fn learn_transition(
        &mut self,
        visit: &mut Visit<'_>,
        chunk: Chunk,
        place: Place,
        begins_request: bool,
    ) -> Option<Transition> {
        let stream = &mut visit.stream;
        let covered = core::mem::replace(&mut stream.covered, 1);
        let previous = stream.previous.replace(chunk);
        let Some((previous, slot)) = previous.and_then(|at| Some((at, self.chain.get_mut(at)?)))
        else {
            stream.run = 1;
            return Some(Transition::default());
        };
        if !slot.is_block() {
            slot.span = covered.max(1);
        }
        let before = *slot;
        let jump = before.end() != Some(place);
        stream.run = if jump {
            1
        } else {
            stream.run.saturating_add(covered.into())
        };

        let direct = before.row.contains(chunk);
        let unseen = before
            .row
            .successors()
            .map(|successor| successor.chunk)
            .find(|start| !direct && self.leads_unseen(*start, chunk));
        let taken = unseen.unwrap_or(chunk);
        for successor in before.row.successors() {
            let jump = self.chain.get(successor.chunk).map(|slot| slot.place) != before.end();
            let context = Context {
                jump,
                begins_request,
                streak: stream.streak,
            };
            self.accuracy(visit.owner.share)?.score_step(
                &before.row,
                successor,
                context,
                successor.chunk == taken,
            );
        }
        self.chain.get_mut(previous)?.row.record_aged(taken);

        if direct || unseen.is_some() {
            stream.streak = stream.streak.saturating_add(jump.into());
        } else if before.row.first().is_some() {
            stream.streak_at_departure = core::mem::take(&mut stream.streak);
            stream.departure = Some(previous);
        } else {
            self.rejoin(visit, chunk);
        }
        Some(Transition {
            jumps: jump,
            was_in_row: direct || unseen.is_some(),
        })
    }

    /// If `chunk` ends a detour, the step that the detour replaced has come true after all.
    fn rejoin(&mut self, visit: &mut Visit<'_>, chunk: Chunk) -> Option<()> {
        let place = self.chain.get(chunk)?.place;
        let departure = self.chain.get_mut(visit.stream.departure?)?;
        let row = departure.row;
        let successor = row.successors().find(|next| next.chunk == chunk)?;
        let context = Context {
            jump: departure.end() != Some(place),
            begins_request: false,
            streak: visit.stream.streak_at_departure,
        };
        departure.row.record_aged(chunk);
        visit.stream.departure = None;
        self.accuracy(visit.owner.share)?
            .score_step(&row, successor, context, true);
        Some(())
    }

    /// Whether a reader could get from `start` to `goal` along CN1 with no first touch to be seen.
    /// Prefetch hides the very misses that taught it, and they must not be unlearned for that.
    fn leads_unseen(&self, start: Chunk, goal: Chunk) -> bool {
        let mut at = Some(start);
        for _ in 0..UNSEEN_MAX {
            match at
                .and_then(|at| self.chain.get(at))
                .filter(|slot| self.is_unseen(slot))
            {
                Some(slot) if slot.row.contains(goal) => return true,
                Some(slot) => at = slot.row.first(),
                None => break,
            }
        }
        false
    }

    /// Metadata, or a chunk that was planned and found to be cached.
    fn is_unseen(&self, slot: &Slot) -> bool {
        slot.role == Role::Metadata
            || (slot.unused_fetches == 0 && self.walkers.get(slot.stamp.walker).is_some())
    }
}
