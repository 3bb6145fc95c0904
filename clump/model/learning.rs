// SPDX-License-Identifier: GPL-2.0

//! How a request changes the chain.

use super::blocks::{self, Ground};
use super::engine::Model;
use super::events::{Kind, Owner, Request, Run};
use super::files::FileId;
use super::heap::Heap;
use super::row::Chunk;
use super::settings::Policy;
use super::slot::Place;
use super::streams::Stream;
use super::transitions::Transition;
use super::walkers::WalkerId;

/// What is fetching ahead of a reader.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Leader {
    Walker,
    Launch,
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
    /// Whether it is still at its first cold chunk.
    pub(super) at_start: bool,
    leader: Option<Leader>,
    /// Whether the step to its first chunk was in a row.
    began_in_row: Option<bool>,
}

impl Visit<'_> {
    /// Where memory is short, random faults cover so much that they keep meeting rows and the
    /// stamps of old walkers.
    fn may_be_chance(&self) -> bool {
        self.request.fault && self.owner.is_short() && self.began_in_row != Some(true)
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
            at_start: true,
        };
        let was = visit.stream.previous;
        let learned = match self.settings.policy {
            Policy::Paper => self.learn_as_paper(&mut visit, runs),
            Policy::Adaptive => self.learn_first_touches(&mut visit, runs),
        };
        self.chain.files.release(file);

        self.streams.store(reader, was, visit.stream);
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
                let (chunk, _) = self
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
            let account = self.accounts.get_mut(visit.owner.share.0.into())?;
            if run.kind == Kind::Prefetched {
                account.accuracy.earn(run.pages);
            }
            account.budget.touched(run.kind, run.pages);
            missed |= run.kind == Kind::Miss;
            let mut foreseen = None;
            if self.goes_in_blocks(visit, first, run.kind) {
                for (place, len) in blocks::parts(first, last) {
                    let (chunk, ground) = self.touch_block(visit, run, place, len)?;
                    foreseen = foreseen.max(match ground {
                        Ground::New => self.break_ground(visit, chunk, place)?,
                        Ground::Known => self.arrive(visit, chunk, run.kind)?,
                        Ground::Revisited => self.launch_touched(
                            visit,
                            chunk,
                            Kind::ReadAhead,
                            Transition::default(),
                        ),
                    });
                    self.chain.get_mut(chunk)?.unused_fetches = 0;
                    visit.at_start = false;
                }
            } else {
                for place in (first.0..=last.0).map(Place) {
                    if !self.lies_in_previous(&mut visit.stream, place) {
                        let share = visit.owner.share;
                        foreseen = foreseen.max(
                            match self.chain.touch(&mut self.arena, place, share)? {
                                (chunk, true) => self.break_ground(visit, chunk, place)?,
                                (chunk, false) => self.arrive(visit, chunk, run.kind)?,
                            },
                        );
                    }
                    visit.at_start = false;
                }
            }
            touched = Some((touched.map_or(first, |(start, ..)| start), last, run.kind));
            if let Some(foreseen) = foreseen {
                self.watch_for_burst(visit, run, foreseen);
            }
        }
        let launch_leads = || visit.leader == Some(Leader::Launch) || self.is_paying(visit);
        let Some((first, last, kind)) = touched.filter(|_| missed || !launch_leads()) else {
            return Some(());
        };
        if visit.may_be_chance() {
            return Some(());
        }
        let guessing = self.licence_to_guess(visit, first, last, kind);
        if visit.leader.is_some() {
            self.reconsider_fork(visit, kind);
        } else if self.may_walk(visit, guessing) {
            self.start_walker(visit, kind, guessing)?;
        }
        if guessing.is_some() && (missed || visit.leader.is_none()) {
            self.look_around(visit.owner, first, last.plus(1)?);
        }
        Some(())
    }

    /// [`Model::arrive`] for a chunk that was numbered just now, and so cannot have been planned.
    /// A first run is nearly all such chunks, and has no gain to pay for them with.
    #[inline(always)]
    fn break_ground(
        &mut self,
        visit: &mut Visit<'_>,
        chunk: Chunk,
        place: Place,
    ) -> Option<Option<bool>> {
        self.learn_new_transition(visit, chunk, place)?;
        (visit.was_stale, visit.leader) = (false, None);
        visit.began_in_row.get_or_insert(false);
        Some(self.launch_lacked(visit, chunk))
    }

    /// Moves the reader on to `chunk`. Returns whether its launch foresaw that, if launches are on.
    fn arrive(&mut self, visit: &mut Visit<'_>, chunk: Chunk, kind: Kind) -> Option<Option<bool>> {
        let slot = self.chain.get_mut(chunk)?;
        let place = slot.place;
        visit.known |= visit.at_start && slot.row.first().is_some();
        visit.was_stale = slot.is_stale();
        let was_evicted = kind == Kind::Miss && slot.unused_fetches > 0;
        if let Some(left) = visit.stream.previous.filter(|_| visit.owner.is_short()) {
            // Once overtaken, a walker would fetch again what was used and has been evicted.
            self.walkers.end_those_at(left);
        }
        let mut transition = self.learn_transition(visit, chunk, place)?;
        transition.came_too_late = was_evicted && visit.owner.is_short();
        // Within a request, one chunk follows another however random the requests are.
        transition.jumps &= visit.began_in_row.is_none();
        transition.was_in_row = *visit.began_in_row.get_or_insert(transition.was_in_row);
        visit.leader = if self.launch_leads(visit, chunk, kind) {
            Some(Leader::Launch)
        } else if visit.may_be_chance() {
            None
        } else {
            self.reach(visit, chunk, kind).then_some(Leader::Walker)
        };
        self.chain.get_mut(chunk)?.unused_fetches = 0;
        Some(self.launch_touched(visit, chunk, kind, transition))
    }
}
