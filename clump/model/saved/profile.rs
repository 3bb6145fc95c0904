// SPDX-License-Identifier: GPL-2.0

//! Taking lists from a saved model by their paths alone, so that they serve on any filesystem.
//!
//! A profile is a saved model that holds nothing else. It is made by importing into an empty model.

use super::bursts::SavedBurst;
use super::decode::Saved;
use super::Error;
use crate::model::engine::Model;
use crate::model::names::{TriggerName, View};
use crate::model::store::entry::Entry;
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::paths::Path;
use crate::model::store::place::FileId;
use crate::model::store::table::Table;
use crate::model::store::Store;
use crate::model::types::{LaunchId, Trigger};

/// The most that a file takes in a model, besides twice its path.
const FILE_BYTES: usize = 128;

/// What becomes of a list that was imported before for the same program and arguments.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    /// It is dropped.
    Replace,
    /// The new entries follow its own.
    Extend,
}

/// What to [`import`].
pub struct Choice<'a> {
    /// Whether to take the list at this position in [`Saved::lists`].
    pub list: &'a dyn Fn(usize) -> bool,
    /// Whether to take the entries for the file at this position in [`Saved::files`].
    pub file: &'a dyn Fn(usize) -> bool,
    /// See [`Existing`].
    pub existing: Existing,
}

impl Choice<'_> {
    /// Everything.
    pub const ALL: Self = Self {
        list: &|_| true,
        file: &|_| true,
        existing: Existing::Replace,
    };
}

/// For each saved file that is taken, its id in the model, which is held.
struct Held<H: Heap>(Table<Option<FileId>, H>);

impl<H: Heap> Held<H> {
    fn add_all(
        &mut self,
        store: &mut Store<H>,
        scratch: &mut Arena<H>,
        saved: &Saved<'_>,
        choice: &Choice<'_>,
    ) -> Option<()> {
        self.0.fill_to(scratch, saved.header.files)?;
        for ((place, handle), known) in (0..).zip(saved.files()).zip(saved.paths()) {
            if let Some(Path { bytes, .. }) = known.path.filter(|_| (choice.file)(place as usize)) {
                let file = store.acquire_file(&handle.portable(bytes))?;
                *self.0.get_mut(place)? = Some(file);
                let path = Path {
                    bytes,
                    ..Path::default()
                };
                store.note_path(file, path, View::default())?;
            }
        }
        Some(())
    }

    fn entries<'a>(&'a self, saved: &SavedBurst<'a>) -> impl Iterator<Item = Entry> + 'a {
        saved.entries().filter_map(|(entry, _)| {
            let file = (*self.0.get(entry.extent.first.file().0)?)?;
            let extent = entry.extent.in_file(file);
            Some(Entry { extent, ..entry })
        })
    }

    fn add_list(&self, store: &mut Store<H>, saved: &SavedBurst<'_>, old: Existing) -> Option<()> {
        let trigger = Trigger::of_name(saved.name).with_arguments(saved.trigger.arguments());
        let id = match store.bursts.find(trigger).map(|burst| burst.id) {
            Some(id) => id,
            None => store.add_burst(trigger)?,
        };
        if old == Existing::Replace {
            store.edit(id)?.clear();
        }
        let burst = store.bursts.get_mut(id)?;
        (burst.name, burst.has_paid) = (saved.name, true);
        burst.note_use(store.clock.ms());
        self.entries(saved).try_for_each(|entry| {
            store.make_room();
            store.edit(id)?.push(entry)
        })
    }
}

/// Adds the chosen lists of `saved` to `model`, where triggers with the same paths can borrow them.
/// Returns how many. Files and triggers without paths are left out.
pub fn import<H: Heap + Clone>(
    model: &mut Model<H>,
    saved: &Saved<'_>,
    choice: &Choice<'_>,
) -> Result<u32, Error> {
    let store = &mut model.state.store;
    saved.check(&store.arena.heap, &store.settings)?;
    // It must leave room for what the device has learned by itself.
    let paths = saved.paths().filter_map(|known| known.path);
    let sizes = paths.map(|path| {
        path.bytes
            .len()
            .saturating_mul(2)
            .saturating_add(FILE_BYTES)
    });
    if sizes.fold(saved.header.length as usize, usize::saturating_add) > store.arena.limit / 2 {
        return Err(Error::TooLarge);
    }

    let mut scratch = Arena::new(store.arena.heap.clone(), usize::MAX);
    let mut held = Held(Table::default());
    let count = held
        .add_all(store, &mut scratch, saved, choice)
        .and_then(|()| {
            let lists = saved.lists().take(LaunchId::POSITIONS as usize).enumerate();
            let mut chosen = lists.filter(|(at, list)| {
                (choice.list)(*at)
                    && list.name != TriggerName::NONE
                    && held.entries(list).next().is_some()
            });
            chosen.try_fold(0u32, |count, (_, list)| {
                held.add_list(store, &list, choice.existing)?;
                count.checked_add(1)
            })
        });
    for file in held.0.iter().filter_map(|(_, file)| *file) {
        store.release_file(file);
    }
    count.ok_or(Error::NoMemory)
}
