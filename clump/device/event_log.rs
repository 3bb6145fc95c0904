// SPDX-License-Identifier: GPL-2.0

//! What the probes have seen of a device and its model has yet to hear of.
//!
//! A probe appends an event without a lock, and a worker learns from it. One log serves all CPUs,
//! since the model needs a task's reads in order even when the task moves between them.

use crate::device::stats::PageCounts;
use crate::device::waits::Sleep;
use crate::model::{Handle, Millis, Reader, Request, Run, Trigger, TriggerName, View};
use crate::sys::inbox::Inbox;
use kernel::alloc::{flags::GFP_NOWAIT, KVec};
use kernel::sync::atomic::{Atomic, Full, Relaxed};

/// Under 1 MB of events, and some 15 ms of learning. A log that is full drops new events.
const EVENTS_MAX: u32 = 4096;
/// A miss does not wait for the poll behind more events than this. It keeps a sample short.
const POLLED_EVENTS_MAX: u32 = 48;

/// The runs of one request. Most have only one, which needs no allocation.
pub(crate) struct Runs {
    first: Run,
    rest: KVec<Run>,
}

impl Runs {
    /// Fails with the counts of all the runs if there is none, or no memory.
    #[inline]
    pub(crate) fn collect(runs: &mut dyn Iterator<Item = Run>) -> Result<Self, PageCounts> {
        let mut collected = Self {
            first: runs.next().ok_or(PageCounts::default())?,
            rest: KVec::new(),
        };
        while let Some(run) = runs.next() {
            if collected.rest.push(run, GFP_NOWAIT).is_err() {
                return Err(PageCounts::of(collected.iter().chain([run]).chain(runs)));
            }
        }
        Ok(collected)
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = Run> + '_ {
        core::iter::once(self.first).chain(self.rest.iter().copied())
    }
}

/// A trigger, as it goes off.
pub(crate) struct Triggering {
    pub(crate) trigger: Trigger,
    /// It has one only if it begins its task's activity.
    pub(crate) name: TriggerName,
    pub(crate) reader: Reader,
    pub(crate) root: u32,
    pub(crate) now: Millis,
}

/// A file's path in a reader's view.
pub(crate) struct Naming {
    pub(crate) file: Handle,
    pub(crate) path: KVec<u8>,
    pub(crate) is_secret: bool,
    pub(crate) view: View,
}

pub(crate) enum Event {
    /// With its reader's root.
    Read(Request, Runs, Sleep, u32),
    /// A file may be about to be read.
    Named(Naming),
    /// A file that may be a trigger was opened.
    Opened(Triggering),
    /// A program that may have a burst is being loaded.
    Loading(Triggering),
    /// It has started, and its arguments are part of the trigger.
    Started(Triggering),
    /// A task that may have set off a launch has ended.
    Exited(u32),
}

pub(crate) struct EventLog {
    events: Inbox<Event>,
    len: Atomic<u32>,
    /// The pages that readers may yet find cached before the model must hear of them.
    slack: Atomic<i64>,
    /// A learner has been started, and has yet to take the events.
    has_learner: Atomic<bool>,
    /// A learner will look at the log soon, without being woken.
    is_polled: Atomic<bool>,
}

impl EventLog {
    pub(crate) const fn new() -> Self {
        Self {
            events: Inbox::new(),
            len: Atomic::new(0),
            slack: Atomic::new(0),
            has_learner: Atomic::new(false),
            is_polled: Atomic::new(false),
        }
    }

    /// Returns `false` if the log is full, or if there is no memory.
    #[inline]
    #[must_use]
    pub(crate) fn append(&self, event: Event) -> bool {
        let is_appended = self.len.fetch_add(1, Relaxed) < EVENTS_MAX && self.events.push(event);
        if !is_appended {
            self.len.fetch_sub(1, Relaxed);
        }
        is_appended
    }

    /// Whether the read that was just appended is worth waking a learner for. A wake-up costs more
    /// than learning does, so it is not while a learner polls, or prefetch is well ahead.
    #[inline]
    pub(crate) fn is_due(&self, pages: PageCounts) -> bool {
        // Pairs with `set_polled`: either the poller takes the event, or this sees that it has left.
        let slack = self.slack.fetch_sub(pages.all as i64, Full);
        let is_wanted = pages.misses > 0 || slack <= pages.all as i64;
        let most = if pages.misses > 0 {
            POLLED_EVENTS_MAX
        } else {
            EVENTS_MAX / 4
        };
        (is_wanted && !self.is_polled.load(Relaxed)) || self.len.load(Relaxed) > most
    }

    /// Whether a learner should be woken, though no event is urgent.
    pub(crate) fn is_filling(&self) -> bool {
        self.len.load(Relaxed) > EVENTS_MAX / 4
    }

    pub(crate) fn set_polled(&self, is_polled: bool) {
        self.is_polled.xchg(is_polled, Full);
    }

    pub(crate) fn set_slack(&self, pages: u32) {
        self.slack.store(pages.into(), Relaxed);
    }

    /// Calls `start` unless a learner is on its way. `start` returns whether it could start one.
    #[inline]
    pub(crate) fn want_learner(&self, start: impl FnOnce() -> bool) {
        // Pairs with `learner_arrived`: either that one takes the event, or another is started.
        if !self.has_learner.xchg(true, Full) && !start() {
            self.has_learner.store(false, Relaxed);
        }
    }

    /// The learner calls it just before it takes the events.
    pub(crate) fn learner_arrived(&self) {
        self.has_learner.xchg(false, Full);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    /// Gives all the events to `each`, oldest first.
    pub(crate) fn drain(&self, mut each: impl FnMut(Event)) {
        for event in self.events.take() {
            self.len.fetch_sub(1, Relaxed);
            each(event);
        }
    }
}
