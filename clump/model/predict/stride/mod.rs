// SPDX-License-Identifier: GPL-2.0

//! The stride predictor: foresees reads that step through a file by a constant distance, forwards or
//! backwards, the first time that they are made.
//!
//! Three evenly spaced requests make a stride, and two more start its prefetch. Random reads fall so
//! now and then, and after such false alarms a stride stays on trial for longer. One that begins
//! where one with the same step has broken off is taken for the next turn of an outer loop.

mod history;
mod pattern;
mod progress;

use super::predictor::Predictor;
use crate::model::learn::{Listener, State, Summary, Visit};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::index::mix;
use crate::model::store::stamp::Plans;
use crate::model::store::table::{Table, SMALL_BLOCK_BYTES};
use crate::model::tuning::{CAP_PER_SHARE, QUIET_MS, STRIDE_TRIAL};
use crate::model::types::{AccountId, Fetch, Kind, Millis, Run, Whose};
use history::{History, Progression, TERMS};
use pattern::Pattern;
use progress::{Fit, Needed, Stride};

/// Tasks share these by their hash. Two in one look like one that takes turns at their strides.
const HISTORIES_MAX: usize = 16;
/// Each request is compared with all strides, so this bounds its time.
const STRIDES_MAX: usize = 256;

pub(crate) struct Strides<H: Heap> {
    histories: Table<History, H, SMALL_BLOCK_BYTES>,
    /// The first `len` are in use.
    strides: Table<Stride, H>,
    len: u32,
    /// The one that has fetched last.
    turn: u32,
    /// For the request that is being learned.
    needed: Option<Needed>,
}

impl<H: Heap> Default for Strides<H> {
    fn default() -> Self {
        Self {
            histories: Table::default(),
            strides: Table::default(),
            len: 0,
            turn: 0,
            needed: None,
        }
    }
}

impl<H: Heap> Strides<H> {
    fn iter(&self) -> impl Iterator<Item = (u32, &Stride)> {
        self.strides.iter().take(self.len as usize)
    }

    /// Those that the reader of `visit` may be following.
    fn of<'a>(&'a self, visit: &'a Visit<'_>) -> impl Iterator<Item = (u32, &'a Stride)> {
        self.iter().filter(|(_, stride)| {
            stride.owner.id == visit.owner.id && stride.file == visit.request.file
        })
    }

    #[inline]
    fn history_at(&self, task: u32) -> u32 {
        (mix(task.into()).checked_rem(self.histories.len())).unwrap_or(0)
    }

    #[inline]
    fn history(&mut self, task: u32) -> Option<&mut History> {
        self.histories.get_mut(self.history_at(task))
    }

    /// How many unforeseen requests its task has made since it was last there.
    fn strays_since(&self, stride: &Stride) -> u32 {
        let history = self.histories.get(self.history_at(stride.task));
        history.map_or(u32::MAX, |history| history.count.wrapping_sub(stride.count))
    }

    fn remove_where(&mut self, is_over: impl Fn(&Self, &Stride) -> bool) {
        for at in (0..self.len).rev() {
            let Some(stride) = self.strides.get(at).filter(|stride| is_over(self, stride)) else {
                continue;
            };
            let is_false_alarm = stride.on_trial > 0;
            if let Some(history) = self.history(stride.task) {
                let alarms = history.false_alarms.saturating_add(is_false_alarm.into());
                history.false_alarms = alarms.min(2 * STRIDE_TRIAL);
            }
            self.len = self.len.saturating_sub(1);
            self.strides.swap(at, self.len);
        }
    }

    /// One on trial must go on within the furthest lag. Others last until an outer loop could be found.
    fn remove_stale(&mut self, now: Millis) {
        self.remove_where(|all, stride| {
            let patience = if stride.on_trial > 0 {
                TERMS / 2
            } else {
                TERMS * 2
            };
            now.since(stride.active) > QUIET_MS || all.strays_since(stride) as usize > patience
        });
    }

    /// Moves the stride on that a request fits best. `None` if it fits none.
    fn follow(&mut self, visit: &mut Visit<'_>, needed: &Needed) -> Option<()> {
        let fits = (self.of(visit))
            .filter_map(|(at, stride)| Some((stride.fit(needed)?, stride.followed, at)));
        let (fit, _, at) = fits.max()?;
        let strays = self.strays_since(self.strides.get(at)?);
        let history = (self.histories).get_mut(self.history_at(visit.request.reader.task))?;
        let stride = self.strides.get_mut(at)?;
        let was_foreseen = stride.on_trial == 0;
        stride.follow(fit, needed, strays);
        stride.renew(visit, history.count);
        if was_foreseen {
            history.false_alarms = history.false_alarms.saturating_sub(1);
            visit.slack = visit.slack.or(Some(stride.slack()));
            // Reading on from a part of a request would run into the gap after it.
            visit.guess_class = visit.guess_class.filter(|_| fit != Fit::Within);
        }
        Some(())
    }

    /// The stride that a reader has left for `seen`, and the pattern that the two make.
    fn nesting(&self, visit: &Visit<'_>, seen: Progression) -> Option<(u32, Pattern)> {
        let new = Pattern::of(seen);
        let left = self.of(visit).filter(|(_, stride)| {
            stride.task == visit.request.reader.task
                && (stride.on_trial == 0 || stride.followed > 0)
                && self.strays_since(stride) > seen.lag.saturating_mul(2)
        });
        left.filter_map(|(at, stride)| Some((at, stride.reached.nest(&new)?, stride)))
            .min_by_key(|(_, _, stride)| self.strays_since(stride))
            .map(|(at, pattern, _)| (at, pattern))
    }

    /// `None` if there is no room.
    #[cold]
    fn begin(&mut self, state: &mut State<H>, visit: &Visit<'_>, seen: Progression) -> Option<()> {
        let history = self.history(visit.request.reader.task)?;
        let (count, false_alarms) = (history.count, history.false_alarms);
        if let Some((at, pattern)) = self.nesting(visit, seen) {
            let stride = self.strides.get_mut(at)?;
            stride.restart_at(pattern);
            stride.renew(visit, count);
            return Some(());
        }
        if self.len == self.strides.len() {
            let store = &mut state.store;
            let fitting = (store.arena.limit / CAP_PER_SHARE).div_ceil(size_of::<Stride>());
            ((self.len as usize) < fitting.min(STRIDES_MAX)).then_some(())?;
            store.make_room();
            self.strides.push_default(&mut store.arena)?;
        }
        let stride = self.strides.get_mut(self.len)?;
        *stride = Stride::new(seen, visit, false_alarms);
        stride.renew(visit, count);
        self.len = self.len.saturating_add(1);
        Some(())
    }
}

impl<H: Heap> Plans for Strides<H> {}

impl<H: Heap> Listener<H> for Strides<H> {
    #[inline]
    fn request_begins(&mut self, _: &mut State<H>, _: &mut Visit<'_>) {
        self.needed = None;
    }

    #[inline]
    fn run_ends(&mut self, _: &mut State<H>, visit: &mut Visit<'_>, run: Run) {
        let pages = run.first.0..run.first.0.saturating_add(run.pages.into());
        let (is_fault, has_missed) = (visit.request.fault, run.kind == Kind::Miss);
        // A fault maps its neighbours whether they are needed or not, so its miss tells the most.
        self.needed = match self.needed.take() {
            before if is_fault && run.kind == Kind::ReadAhead => before,
            Some(before) if is_fault && !before.is_mapped => Some(before),
            before => Some(Needed {
                was_read_ahead: run.kind == Kind::ReadAhead
                    && before.as_ref().is_none_or(|before| before.was_read_ahead),
                pages: (before.filter(|_| !is_fault || !has_missed))
                    .map_or(pages.start, |before| before.pages.start)
                    ..pages.end,
                is_fault,
                is_mapped: is_fault && !has_missed,
            }),
        };
    }

    #[inline]
    fn request_ends(
        &mut self,
        state: &mut State<H>,
        visit: &mut Visit<'_>,
        summary: Summary,
    ) -> Option<()> {
        let is_foreseen = !summary.missed && visit.leader.is_some();
        let is_for_others = is_foreseen || visit.is_left_to_launch(summary);
        let Some(needed) =
            (self.needed.take()).filter(|_| !is_for_others && !visit.request.file.is_metadata())
        else {
            return Some(());
        };
        if self.len > 0 {
            self.remove_stale(visit.request.now);
            if self.follow(visit, &needed).is_some() {
                return Some(());
            }
        }
        let history = self.history(visit.request.reader.task)?;
        (history.add(visit.file, &needed.pages, needed.was_read_ahead))
            .map_or(Some(()), |seen| self.begin(state, visit, seen))
    }
}

impl<H: Heap> Predictor<H> for Strides<H> {
    fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        let fitting = (arena.limit / CAP_PER_SHARE / CAP_PER_SHARE).div_ceil(size_of::<History>());
        self.histories
            .fill_to(arena, fitting.min(HISTORIES_MAX) as u32)
    }

    fn exited(&mut self, _: &mut State<H>, task: u32) {
        self.remove_where(|_, stride| stride.task == task);
    }

    fn closed(&mut self, account: AccountId) {
        self.remove_where(|_, stride| stride.owner.id == account);
    }

    #[inline]
    fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> {
        let ready = self.iter().filter(|(_, stride)| stride.is_ready);
        ready.map(|(_, stride)| stride.owner.id)
    }

    #[inline]
    fn next_fetch(&mut self, state: &mut State<H>, whose: Whose) -> Option<Fetch> {
        (0..self.len).find_map(|_| {
            self.turn = self.turn.wrapping_add(1).checked_rem(self.len)?;
            let stride = self.strides.get_mut(self.turn)?;
            whose
                .includes(stride.owner.id)
                .then(|| stride.next_fetch(state))?
        })
    }

    fn cancel(&mut self, whose: Whose) {
        for at in 0..self.len {
            if let Some(stride) = self.strides.get_mut(at) {
                stride.is_ready &= !whose.includes(stride.owner.id);
            }
        }
    }
}
