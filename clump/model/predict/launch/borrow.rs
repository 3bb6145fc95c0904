// SPDX-License-Identifier: GPL-2.0

//! Giving a trigger that has no list a copy of another's.
//!
//! A program has a list for each set of arguments. New arguments borrow a copy of the latest. The
//! copy becomes their own if they need it again or add to it, and otherwise passes to the next new
//! ones. A new file borrows from a namesake: a trigger that had its path, in any root.

use super::record::Launch;
use super::table::Launches;
use crate::model::names::TriggerName;
use crate::model::predict::predictor::{Opening, Stage};
use crate::model::store::bursts::Burst;
use crate::model::store::entry::{Entry, Standing};
use crate::model::store::files::Files;
use crate::model::store::heap::Heap;
use crate::model::store::Store;
use crate::model::types::{LaunchId, Trigger};

/// The bursts of one file, whatever its arguments.
pub(super) fn siblings<H: Heap>(
    store: &Store<H>,
    trigger: Trigger,
) -> impl Iterator<Item = &Burst> {
    let bursts = store.bursts.iter();
    bursts.filter(move |burst| burst.trigger.program() == trigger.program())
}

fn as_borrowed(entry: Entry) -> Entry {
    let standing = match entry.standing {
        Standing::Once | Standing::Confirmed => Standing::Borrowed,
        same => same,
    };
    Entry { standing, ..entry }
}

/// Blocks of metadata say nothing of another copy's.
fn as_namesakes<H: Heap>(files: &Files<H>, entry: Entry) -> Option<Entry> {
    let is_blocks = files
        .handle(entry.extent.first.file())?
        .is_metadata_blocks();
    (!is_blocks).then(|| as_borrowed(entry))
}

/// The arguments that a program without a list will most likely have: those that all its namesakes had.
pub(super) fn expected_arguments<H: Heap>(store: &Store<H>, opening: &Opening<'_>) -> Option<u16> {
    let is_new = siblings(store, opening.trigger).next().is_none();
    let namesakes = (store.bursts.iter())
        .filter(|burst| is_new && burst.name == opening.name && burst.name != TriggerName::NONE);
    let mut arguments = namesakes.map(|burst| burst.trigger.arguments());
    let first = arguments.next()?;
    arguments.all(|other| other == first).then_some(first)
}

impl<H: Heap> Launches<H> {
    /// Returns the new list, and whether it is a namesake's.
    pub(super) fn borrow(
        &mut self,
        store: &mut Store<H>,
        opening: &Opening<'_>,
    ) -> Option<(LaunchId, bool)> {
        let Opening {
            trigger, name, now, ..
        } = *opening;
        let is_sibling = |burst: &Burst| {
            opening.stage != Stage::File && burst.trigger.program() == trigger.program()
        };
        let is_free = |burst: &Burst| {
            is_sibling(burst) && burst.is_borrowed && !self.is_in_use(burst.id, now)
        };
        let lenders = (store.bursts.iter())
            .filter(|burst| is_sibling(burst) || (burst.name == name && name != TriggerName::NONE));
        let lender = lenders.max_by_key(|burst| {
            let has_same_arguments = burst.trigger.arguments() == trigger.arguments();
            (
                has_same_arguments,
                is_free(burst),
                is_sibling(burst),
                burst.used_at,
            )
        })?;
        let (from, bytes, is_namesake) = (lender.id, lender.bytes(), !is_sibling(lender));
        if is_free(lender) {
            store.bursts.rename(&mut store.arena, from, trigger)?;
            return Some((from, false));
        }
        // What has not come twice may never come again. The copy takes its place.
        let lender = store.bursts.get_mut(from)?;
        lender.has_paid &= lender.is_pinned || !self.get(from).is_some_and(|last| last.borrows);
        let from = match self.is_in_use(from, now) {
            true => from,
            false => self.retire(store, from, now)?,
        };
        store.make_room_for(bytes);
        let to = store.add_burst(trigger)?;
        let (arena, files) = (&mut store.arena, &mut store.chain.files);
        store
            .bursts
            .copy([from, to], arena, files, |files, entry| match is_namesake {
                true => as_namesakes(files, entry),
                false => Some(as_borrowed(entry)),
            });
        self.table.fill_to(arena, to.position().saturating_add(1))?;
        let last = self.table.get(from.position()).filter(|_| !is_namesake);
        *self.table.get_mut(to.position())? = Launch {
            id: to,
            last_read: LaunchId::NONE,
            ..last.map(Launch::successor).unwrap_or_default()
        };
        Some((to, is_namesake))
    }
}
