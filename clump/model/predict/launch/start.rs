// SPDX-License-Identifier: GPL-2.0

//! Choosing the list for an opening, starting its launch, and finding the launch of a reader.
//!
//! A program's arguments can be read only once it is loaded. Until then its latest list is tried, or
//! its namesakes'.

use super::borrow::{expected_arguments, siblings};
use super::record::Launch;
use super::table::Launches;
use crate::model::learn::{State, Visit};
use crate::model::predict::predictor::{Opening, Stage};
use crate::model::store::bursts::Burst;
use crate::model::store::heap::Heap;
use crate::model::store::Store;
use crate::model::types::{AccountId, LaunchId, Millis, Owner, Trigger};

impl<H: Heap> Launches<H> {
    /// Launches the burst for an opening, unless that is under way, and makes the reader part of it.
    pub(super) fn launch(&mut self, state: &mut State<H>, opening: &Opening<'_>) -> Option<()> {
        let Opening {
            reader,
            trigger,
            now,
            ..
        } = *opening;
        let store = &mut state.store;
        let tried = self.of_task(store, reader.task).and_then(|id| self.get(id));
        let was_elsewhere = tried.is_some_and(|tried| tried.is_tentative && tried.is_elsewhere);
        if opening.stage == Stage::Started && self.confirm(store, opening).is_some() {
            self.resume(state, self.of_task(&state.store, reader.task)?);
            return None;
        }
        // What its program has just read is still there, unless memory is short.
        let has_just_run = store.is_ample(opening.owner.headroom)
            && siblings(store, trigger).any(|burst| self.is_in_use(burst.id, now));
        let own = store.bursts.find(trigger).filter(|burst| !burst.is_empty());
        let (mut id, borrows, is_elsewhere) = match (opening.stage, own.map(|burst| burst.id)) {
            (Stage::Loading, _) => match expected_arguments(store, opening) {
                Some(arguments) => {
                    let trigger = trigger.with_arguments(arguments);
                    let (id, _) = self.borrow(
                        store,
                        &Opening {
                            trigger,
                            ..*opening
                        },
                    )?;
                    (id, true, true)
                }
                None => (self.likeliest(store, trigger, now)?, false, false),
            },
            (_, Some(id)) => (id, false, false),
            (_, None) => {
                let (id, is_namesakes) = self.borrow(store, opening)?;
                (id, true, is_namesakes || was_elsewhere)
            }
        };
        store.bursts.set_name(id, opening.name);
        let is_under_way = self.get(id).is_some_and(|launch| {
            let is_again = launch.task == reader.task && launch.has_read() && launch.is_live(now);
            !borrows && (is_again || self.ready.contains(id))
        });
        if !is_under_way {
            id = self.start(store, id, opening.owner, now)?;
            let has_rivals = siblings(store, trigger).nth(1).is_some();
            let (launch, burst) = (self.get_mut(id)?, store.bursts.get_mut(id)?);
            (launch.task, launch.is_program) = (reader.task, opening.stage != Stage::File);
            (launch.viewer, launch.is_elsewhere) = (opening.viewer, is_elsewhere);
            launch.seems_warm |= has_just_run;
            launch.is_tentative = opening.stage == Stage::Loading;
            launch.is_in_doubt |= borrows || launch.is_tentative;
            if borrows {
                (launch.evidence, burst.used_before) = (launch.shared_before(), 0);
            } else if launch.is_tentative && has_rivals {
                launch.evidence = 0;
            }
            if borrows || !launch.is_tentative {
                launch.borrows = borrows;
                burst.is_borrowed |= borrows;
            }
            self.resume(state, id);
        }
        let streams = &mut state.store.streams;
        let mut stream = streams.load(reader);
        stream.launch = id;
        *streams.entry(reader.task)? = stream;
        Some(())
    }

    /// The launch that `task` has set off, if it is still part of that.
    fn of_task(&self, store: &Store<H>, task: u32) -> Option<LaunchId> {
        let id = store.streams.of_task(task)?.launch;
        self.get(id)
            .filter(|launch| launch.task == task)
            .map(|_| id)
    }

    /// The list to begin with while a program is being loaded: the latest, unless that is in use.
    fn likeliest(&self, store: &Store<H>, program: Trigger, now: Millis) -> Option<LaunchId> {
        let latest = siblings(store, program)
            .max_by_key(|burst| burst.used_at)?
            .id;
        (!self.is_in_use(latest, now)).then_some(latest)
    }

    pub(super) fn is_in_use(&self, id: LaunchId, now: Millis) -> bool {
        self.get(id)
            .is_some_and(|launch| launch.has_read() && launch.is_live(now))
    }

    /// Lets the launch that began while a program was loaded go on, now that its arguments are
    /// known. `None` if there is none, or it was of the wrong list and has been ended.
    fn confirm(&mut self, store: &mut Store<H>, opening: &Opening<'_>) -> Option<()> {
        let id = self.of_task(store, opening.reader.task)?;
        let (launch, burst) = (self.get_mut(id)?, store.bursts.get_mut(id)?);
        (burst.trigger.program() == opening.trigger.program()).then_some(())?;
        launch.set_owner(opening.owner);
        launch.viewer = opening.viewer;
        if !launch.replays {
            // Loading the program has made a burst by itself.
            store
                .bursts
                .find(opening.trigger)
                .is_none_or(Burst::is_empty)
                .then_some(())?;
            return store.bursts.rename(&mut store.arena, id, opening.trigger);
        }
        core::mem::take(&mut launch.is_tentative).then_some(())?;
        if burst.trigger == opening.trigger {
            if !launch.is_elsewhere {
                launch.borrows = false;
                launch.trust(burst, &store.settings);
            }
            return Some(());
        }
        launch.retract();
        self.retire(store, id, opening.now);
        None
    }

    /// Concludes a burst's launch, and gives the burst the id of its next, which has yet to start.
    pub(super) fn retire(
        &mut self,
        store: &mut Store<H>,
        id: LaunchId,
        now: Millis,
    ) -> Option<LaunchId> {
        self.conclude(store, id, now)?;
        self.table
            .fill_to(&mut store.arena, id.position().saturating_add(1))?;
        let last = self.get(id).map(Launch::successor).unwrap_or_default();
        // When the count wraps, old notes must not pass for the new launch's.
        let next = Some(id.next()).filter(|next| *next != last.last_read);
        let next = next.unwrap_or(id.next().next());
        store.bursts.get_mut(id)?.id = next;
        *self.table.get_mut(id.position())? = Launch { id: next, ..last };
        Some(next)
    }

    /// Concludes the launches that are over, which otherwise waits for their next.
    pub(super) fn retire_quiet(&mut self, store: &mut Store<H>, now: Millis) {
        for at in 0..self.table.len() {
            let is_over = |launch: &&Launch| launch.active.is_some() && !launch.is_live(now);
            if let Some(id) = self.table.get(at).filter(is_over).map(|launch| launch.id) {
                self.retire(store, id, now);
            }
        }
    }

    /// Starts a burst's next launch, and returns its id.
    pub(super) fn start(
        &mut self,
        store: &mut Store<H>,
        id: LaunchId,
        owner: Owner,
        now: Millis,
    ) -> Option<LaunchId> {
        let id = self.retire(store, id, now)?;
        let (launch, burst) = (self.get_mut(id)?, store.bursts.get_mut(id)?);
        launch.set_owner(owner);
        (launch.started, launch.active) = (now, Some(now));
        burst.used_before = if burst.is_empty() { 0 } else { burst.used_at };
        launch.replays = !burst.is_empty();
        launch.trust(burst, &store.settings);
        Some(id)
    }

    /// Takes the reader out of a launch that is over, and into the one that its cause has set off.
    #[inline]
    pub(super) fn join(&mut self, store: &Store<H>, visit: &mut Visit<'_>) {
        let (reader, now) = (&visit.request.reader, visit.request.now);
        let causes = [reader.cause, reader.inherited_cause].into_iter().flatten();
        let by_cause = causes.filter_map(|cause| store.bursts.find(cause.trigger));
        let own = store.bursts.get(visit.stream.launch);
        let mut ids = own.into_iter().chain(by_cause).map(|burst| burst.id);
        // A list's paths are all of one root.
        let is_open = |launch: &Launch| {
            launch.is_live(now) && launch.viewer.view.root == visit.viewer.view.root
        };
        let joined = ids.find(|id| self.get(*id).is_some_and(is_open));
        visit.stream.launch = joined
            .filter(|_| store.settings.learns_bursts())
            .unwrap_or_default();
    }

    /// Stops the replays for an account that was closed, until they have a reader again.
    pub(super) fn disown(&mut self, account: AccountId) {
        for at in 0..self.table.len() {
            if let Some(launch) = self.table.get_mut(at) {
                launch.has_payer &= launch.owner.id != account;
            }
        }
    }

    /// Stops the replay of a launch whose task has ended, until another task uses what it fetched.
    pub(super) fn abandon(&mut self, store: &Store<H>, task: u32) -> Option<()> {
        let id = self.of_task(store, task)?;
        let launch = self.get_mut(id)?;
        launch.viewer.task = 0;
        // To open a trigger and no more is a way to warm the cache.
        if launch.is_program || launch.has_read() {
            launch.abandon();
            self.ready.remove(id);
        }
        Some(())
    }
}
