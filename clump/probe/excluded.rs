// SPDX-License-Identifier: GPL-2.0

//! Whether a task or a file is among the [`exclusions`]. Without any, each question is one load.
//!
//! A task's answer is kept until it runs another program or changes its cgroup. A read does not show
//! its file's path, so a file is marked when it is opened.

use super::task_state::Tasks;
use crate::device::exclusions;
use crate::model::{Handle, Trigger};
use crate::name::PathText;
use crate::sys::mapping::{Backing, Mapping};
use crate::sys::namei::{self, Opening};
use crate::sys::task;
// Each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

const SET_COUNT: usize = 2048;
const WAYS: usize = 8;

/// Hashes of the files that were last opened at an excluded path. Each set has the one that was
/// opened or read last at its front, so a file that stays in use keeps its mark.
static MARKS: [[AtomicU64; WAYS]; SET_COUNT] =
    [const { [const { AtomicU64::new(0) }; WAYS] }; SET_COUNT];

struct Mark {
    hash: u64,
    set: &'static [AtomicU64; WAYS],
}

impl Mark {
    fn of(mapping: Mapping<'_>, file: &Handle) -> Option<Self> {
        let Backing::Filesystem(filesystem) = mapping.backing() else {
            return None;
        };
        let id = u128::from_le_bytes(filesystem.uuid) ^ u128::from(filesystem.number.0);
        let Trigger(hash) = Trigger::of(&id.to_le_bytes(), file);
        let set = MARKS.get((hash >> 32) as usize % SET_COUNT)?;
        Some(Self { hash, set })
    }

    fn find(&self) -> Option<&AtomicU64> {
        self.set.iter().find(|way| way.load(Relaxed) == self.hash)
    }

    fn put_in_front(&self) {
        let mut moved = self.hash;
        for way in self.set {
            if way.load(Relaxed) == self.hash && moved == self.hash {
                return;
            }
            moved = way.swap(moved, Relaxed);
            if moved == self.hash || moved == 0 {
                return;
            }
        }
    }

    fn remove(&self) {
        while let Some(way) = self.find() {
            way.store(0, Relaxed);
        }
    }
}

/// Whether the file was last opened at an excluded path.
#[inline]
pub(super) fn is_file(mapping: Mapping<'_>, file: &Handle) -> bool {
    #[inline(never)]
    fn is_marked(mapping: Mapping<'_>, file: &Handle) -> bool {
        let mark = Mark::of(mapping, file).filter(|mark| mark.find().is_some());
        mark.inspect(Mark::put_in_front).is_some()
    }
    exclusions::any_paths() && is_marked(mapping, file)
}

#[cold]
fn is_current_task_named() -> bool {
    let mut path = PathText::new();
    task::write_cgroup_path(&mut path);
    exclusions::has_cgroup(path.as_bytes())
        || (exclusions::any_programs()
            && namei::write_program_path(&mut path).is_some()
            && exclusions::has_program(path.as_bytes()))
}

impl Tasks {
    /// Whether the current task is excluded, by its cgroup or its executable.
    #[inline]
    pub(super) fn is_excluded(&self) -> bool {
        exclusions::edition_for_tasks().is_some_and(|edition| self.verdict(edition, false))
    }

    #[inline(never)]
    fn verdict(&self, edition: u64, is_known_to_be: bool) -> bool {
        let (task, cgroup, incarnation) = (task::id(), task::cgroup_id(), task::incarnation());
        match self.verdicts.get(task).filter(|_| !is_known_to_be) {
            Some([of, within, during, is_excluded])
                if (of, within, during) == (edition, cgroup, incarnation) =>
            {
                is_excluded != 0
            }
            _ => {
                let is_excluded = is_known_to_be || is_current_task_named();
                (self.verdicts).set(task, [edition, cgroup, incarnation, is_excluded.into()]);
                is_excluded
            }
        }
    }

    /// Whether an opening is of an excluded path or program. It notes that for the reads that follow.
    #[inline]
    pub(super) fn excludes_opening(
        &self,
        opening: Opening<'_>,
        file: &Handle,
        is_program: bool,
    ) -> bool {
        (exclusions::any_paths() || (is_program && exclusions::any_programs()))
            && self.judge_opening(opening, file, is_program)
    }

    #[inline(never)]
    fn judge_opening(&self, opening: Opening<'_>, file: &Handle, is_program: bool) -> bool {
        let mut path = PathText::new();
        // A path that cannot be written may be an excluded one.
        let is_at_excluded_path = match opening.write_path(&mut path) {
            Some(()) => exclusions::has_path(path.as_bytes()),
            None => exclusions::any_paths(),
        };
        match Mark::of(opening.mapping(), file) {
            Some(mark) if is_at_excluded_path => mark.put_in_front(),
            Some(mark) => mark.remove(),
            None => {}
        }
        // The task loads the program before that is its executable.
        let edition = exclusions::edition_for_tasks()
            .filter(|_| is_program && exclusions::has_program(path.as_bytes()));
        edition.is_some_and(|edition| self.verdict(edition, true)) || is_at_excluded_path
    }
}
