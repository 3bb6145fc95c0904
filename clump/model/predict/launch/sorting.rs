// SPDX-License-Identifier: GPL-2.0

//! Replaying in the order of the disk, where requests are dear and memory is free.
//!
//! All that admission lets a launch be ahead goes into an elevator at once, and counts as fetched.

use super::elevator::Elevator;
use super::table::Launches;
use crate::model::admit::Offer;
use crate::model::learn::State;
use crate::model::store::heap::Heap;
use crate::model::types::{Fetch, LaunchId, Page, Source, Whose};

impl<H: Heap> Launches<H> {
    fn elevator(&mut self, id: LaunchId) -> Option<&mut Elevator<H>> {
        (self.elevators.iter_mut()).find(|elevator| elevator.launch == id)
    }

    /// Whether some of what it has replayed has yet to be given to the host.
    pub(super) fn has_queued(&self, id: LaunchId) -> bool {
        (self.elevators.iter()).any(|elevator| elevator.launch == id && !elevator.is_empty())
    }

    /// A launch of `whose` that is in the middle of a sweep, from which another would pull the head.
    pub(super) fn sweeping(&self, whose: Whose) -> Option<LaunchId> {
        let elevators = self.elevators.iter().filter(|one| one.is_sweeping());
        (elevators.map(|one| one.launch)).find(|id| self.ready.is_of(*id, whose))
    }

    /// Whether it has some, and its readers have not since gone another way.
    pub(super) fn may_sweep(&self, state: &State<H>, id: LaunchId) -> bool {
        let launch = self.get(id).filter(|_| self.has_queued(id));
        launch.is_some_and(|launch| {
            let offer = Offer {
                risk: launch.risk_of_surprises(0),
                ..Offer::default()
            };
            state.refusal(launch.owner, offer).is_none()
        })
    }

    fn pays_to_sort(&self, state: &State<H>, id: LaunchId) -> bool {
        // The inodes of another copy say nothing, and a list that is all cached needs only a few looks.
        state.disk.gap() > 0
            && self.get(id).is_some_and(|launch| {
                !launch.is_elsewhere
                    && launch.absent > 0
                    && state.store.is_ample(launch.owner.headroom)
            })
    }

    /// Gives the launch an elevator, unless it has one or all are in use.
    fn claim_elevator(&mut self, id: LaunchId) -> Option<&mut Elevator<H>> {
        if self.elevator(id).is_none() {
            let ready = &self.ready;
            let is_free = |one: &&mut Elevator<H>| one.is_empty() || !ready.contains(one.launch);
            self.elevators.iter_mut().find(is_free)?.pass_to(id);
        }
        self.elevator(id)
    }

    /// Queues what is admitted. It stops at a name, which has no place, and returns that.
    fn fill_elevator(&mut self, state: &mut State<H>, id: LaunchId) -> Option<Fetch> {
        self.claim_elevator(id).filter(|one| one.wants_more())?;
        loop {
            self.elevator(id)?.reserve(&mut state.store.arena)?;
            let fetch = self.take_fetch(state, id)?;
            match state.store.file_of(&fetch) {
                Some(file) if !fetch.file.is_name() => self.elevator(id)?.add(&fetch, file)?,
                _ => return Some(fetch),
            }
        }
    }

    fn sweep(&mut self, state: &State<H>, id: LaunchId) -> Option<Fetch> {
        while self.may_sweep(state, id) {
            let continues_sweep = self.elevator(id)?.is_sweeping();
            let (queued, gaps) = self.elevator(id)?.take(state.disk)?;
            let (launch, chain) = (self.get(id)?, &state.store.chain);
            // The chain may have lost the chunk since, and the file with it.
            let slot = chain.get(queued.chunk);
            if slot.is_some_and(|slot| slot.place.file() == queued.file) {
                let (file, first) = (*chain.files.handle(queued.file)?, Page(queued.first));
                return Some(Fetch {
                    gaps,
                    is_swept: true,
                    continues_sweep,
                    chunk: queued.chunk,
                    in_aligned_extents: queued.in_aligned_extents,
                    skips_evicted: queued.skips_evicted,
                    viewer: launch.viewer,
                    ..Fetch::new(file, first, queued.pages, launch.owner, Source::Launch(id))
                });
            }
        }
        None
    }

    /// The launch's next fetch, in whichever order suits the disk.
    #[inline]
    pub(super) fn next_of(&mut self, state: &mut State<H>, id: LaunchId) -> Option<Fetch> {
        let is_sorted = self.pays_to_sort(state, id);
        self.get_mut(id)?.gap = if is_sorted { state.disk.gap() } else { 0 };
        let name = is_sorted.then(|| self.fill_elevator(state, id));
        (name.flatten())
            .or_else(|| self.sweep(state, id))
            .or_else(|| self.take_fetch(state, id))
    }
}
