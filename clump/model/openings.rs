// SPDX-License-Identifier: GPL-2.0

//! The rule that tells which opening is the cause of a task's reads.
//!
//! Running a program begins an activity, and so does opening a file after a pause. That file is the
//! cause of what the task and its children read, until the task falls quiet. The host only stores
//! the state, by implementing [`OpeningsByTask`].

use super::tuning::QUIET_MS;
use super::types::{Cause, Millis, Reader, Trigger};

/// What a task has opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Openings {
    /// The file whose opening began its present activity.
    pub cause: Trigger,
    /// When it last opened a file or touched a cold page.
    pub active: Millis,
}

impl Openings {
    fn is_busy(&self, now: Millis) -> bool {
        now.since(self.active) <= QUIET_MS
    }

    fn cause_by(self, task: u32) -> Cause {
        Cause {
            trigger: self.cause,
            task,
        }
    }
}

/// A host's table of each task's [`Openings`]. They are only hints, so it may forget any of them.
pub trait OpeningsByTask {
    /// What was last set for `task`.
    fn get(&self, task: u32) -> Option<Openings>;

    /// Replaces what is kept for `task`.
    fn set(&mut self, task: u32, openings: Openings);

    /// Whether an opening now would be the cause of the task's reads.
    #[inline]
    fn begins_activity(&self, task: u32, is_program: bool, now: Millis) -> bool {
        is_program || !self.get(task).is_some_and(|openings| openings.is_busy(now))
    }

    /// Notes that `task` has opened a file. `is_program` is for the file that `execve` was given,
    /// and not for its interpreter.
    #[inline]
    fn note_opening(&mut self, task: u32, trigger: Trigger, is_program: bool, now: Millis) {
        let ongoing = self
            .get(task)
            .filter(|openings| !is_program && openings.is_busy(now));
        let openings = Openings {
            cause: ongoing.map_or(trigger, |openings| openings.cause),
            active: now,
        };
        self.set(task, openings);
    }

    /// Notes that `task` has started its program, with arguments that hash to `arguments`. Returns
    /// the trigger for that.
    fn note_arguments(&mut self, task: u32, arguments: u16) -> Option<Trigger> {
        let mut openings = self.get(task)?;
        openings.cause = openings.cause.with_arguments(arguments);
        self.set(task, openings);
        Some(openings.cause)
    }

    /// Fills in `cause` and `inherited_cause` for a reader that the model is about
    /// to hear of, which keeps its task busy. `is_job_apart` tells whether the task is a job of its
    /// own, as a service is. It is called only if there is a cause to inherit.
    #[inline(always)]
    fn attribute(&mut self, reader: &mut Reader, now: Millis, is_job_apart: impl FnOnce() -> bool) {
        let own = self.get(reader.task);
        if let Some(mut openings) = own {
            openings.active = now;
            self.set(reader.task, openings);
        }
        let [parent, _] = reader.ancestors;
        reader.cause = own.map(|openings| openings.cause_by(reader.task));
        reader.inherited_cause = self
            .get(parent)
            .filter(|openings| openings.is_busy(now) && !is_job_apart())
            .map(|openings| openings.cause_by(parent));
    }
}
