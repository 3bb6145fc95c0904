// SPDX-License-Identifier: GPL-2.0

//! Making a model from a saved one that has passed every check.

use super::bursts::SavedBurst;
use super::decode::{Saved, SavedChunk};
use super::history::SavedHistory;
use super::{Error, Uuid, HOUR_MS};
use crate::model::engine::Model;
use crate::model::names::Handle;
use crate::model::settings::Settings;
use crate::model::store::entry::{Entry, Standing};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::lru::Tier;
use crate::model::store::place::{Extent, FileId, Place};
use crate::model::store::table::Table;
use crate::model::store::Store;
use crate::model::types::{Chunk, LaunchId};

/// A saved chunk: its number in the model, and what a burst of version 1 means by naming it.
#[derive(Clone, Copy, Default)]
struct Numbered {
    chunk: Chunk,
    entry: Entry,
}

struct Restorer<'a, H: Heap> {
    saved: Saved<'a>,
    store: &'a mut Store<H>,
    numbered: Table<Numbered, H>,
}

impl<H: Heap + Clone> Restorer<'_, H> {
    /// Runs `work` on a saved extent, with its file numbered as in the model and held.
    fn with_file<R>(
        &mut self,
        extent: Extent,
        work: impl FnOnce(&mut Store<H>, Extent) -> Option<R>,
    ) -> Option<R> {
        let file = self
            .store
            .acquire_file(&self.saved.file(extent.first.file().0)?)?;
        let first = Place::new(file, extent.first.index());
        let result = first.and_then(|first| work(self.store, Extent { first, ..extent }));
        self.store.release_file(file);
        result
    }

    /// Gives the files their positions as ids, and returns how many it holds. A model is then saved
    /// again as it was. If they are too many it holds none, since held ones cannot make room for the rest.
    fn hold_files(&mut self) -> u32 {
        let Store { chain, arena, .. } = &mut *self.store;
        let fitting = (arena.limit / 8).div_ceil(size_of::<Handle>());
        if self.saved.files().nth(fitting).is_some() {
            return 0;
        }
        let add = |handle: &Handle| {
            chain.files.find(handle).is_none() && chain.files.add(arena, handle).is_some()
        };
        self.saved.files().take_while(add).count() as u32
    }

    /// Gives each chunk its number. If not all fit, they give way as they would have.
    fn number(&mut self) -> Result<(), Error> {
        let mut scratch = Arena::new(self.store.arena.heap.clone(), usize::MAX);
        for saved in self.saved.chunks() {
            let entry = entry_of(&saved).ok_or(Error::Malformed("chunk"))?;
            let tier = if saved.confirmed {
                Tier::Protected
            } else {
                Tier::Probation
            };
            let added = self.with_file(entry.extent, |store, extent| {
                // A chunk that was listed twice could stand twice in one row.
                match store.chain.find_after(Chunk::default(), extent) {
                    Some(_) => Some(Err(Error::Malformed("chunk"))),
                    None => store.add_chunk(extent, None, tier).map(Ok),
                }
            });
            let chunk = added.ok_or(Error::NoMemory)??;
            (self.numbered.push(&mut scratch, Numbered { chunk, entry })).ok_or(Error::NoMemory)?;
        }
        Ok(())
    }

    fn fill_rows(&mut self) -> Option<()> {
        for (saved, (_, numbered)) in self.saved.chunks().zip(self.numbered.iter()) {
            let Some(slot) = self.store.chain.get_mut(numbered.chunk) else {
                continue;
            };
            (slot.row, slot.extent_len) = (saved.row, saved.span);
            slot.unused_fetches = saved.unused_fetches;
            for successor in slot.row.0.iter_mut().filter(|next| next.count > 0) {
                successor.chunk = self.numbered.get(successor.chunk.0)?.chunk;
            }
        }
        Some(())
    }

    fn add_burst(&mut self, saved: &SavedBurst<'_>, history: &SavedHistory<'_>) -> Option<()> {
        let id = self.store.add_burst(saved.trigger)?;
        let burst = self.store.bursts.get_mut(id)?;
        (burst.failures, burst.has_paid) = (saved.failures, saved.has_paid || history.is_pinned);
        (burst.is_borrowed, burst.name) = (saved.is_borrowed, saved.name);
        burst.is_pinned = history.is_pinned;
        let idle_ms = u64::from(saved.idle_hours).saturating_mul(HOUR_MS);
        burst.used_at = burst.used_at.saturating_sub(idle_ms);
        if *history != SavedHistory::default() {
            self.add_history(id, history)?;
        }

        let mut before = None;
        for member in saved.members() {
            let mut entry = self.numbered.get(member)?.entry;
            let is_jump =
                |end: Place| end.file() == entry.extent.first.file() && end != entry.extent.first;
            if before.replace(entry.extent.end()).is_some_and(is_jump)
                && !entry.standing.is_proven()
            {
                entry.standing = Standing::Jump;
            }
            self.push(id, entry)?;
        }
        (saved.entries()).try_for_each(|(entry, _)| self.push(id, entry))
    }

    fn add_history(&mut self, id: LaunchId, saved: &SavedHistory<'_>) -> Option<()> {
        self.store.make_room();
        let history = self.store.history_mut(id)?;
        (history.runs, history.totals.real, history.rates) =
            (saved.runs, saved.savings, saved.rates);
        if !saved.path.is_empty() {
            self.store.spell(id, saved.path)?;
        }
        Some(())
    }

    /// `None` if there is no memory.
    fn add_paths(&mut self) -> Option<()> {
        for (handle, saved) in self.saved.files().zip(self.saved.paths()) {
            let Some(file) = self.store.chain.files.acquire(&handle) else {
                continue;
            };
            let added = match saved.path {
                Some(path) => self.store.note_path(file, path, saved.view),
                None => self.store.note_view(file, saved.view),
            };
            self.store.release_file(file);
            added?;
        }
        Some(())
    }

    fn push(&mut self, id: LaunchId, entry: Entry) -> Option<()> {
        self.with_file(entry.extent, |store, extent| {
            store.make_room();
            store.edit(id)?.push(Entry { extent, ..entry })
        })
    }
}

fn entry_of(saved: &SavedChunk) -> Option<Entry> {
    let extent = Extent {
        first: Place::new(FileId(saved.file), saved.index)?,
        len: saved.span,
        is_aligned: saved.block,
    };
    let standing = if saved.confirmed {
        Standing::Confirmed
    } else {
        Standing::Once
    };
    Some(Entry { extent, standing })
}

/// Makes a model from the bytes of a saved one, and says which filesystem it belongs to.
pub fn decode<H: Heap + Clone>(
    bytes: &[u8],
    heap: H,
    settings: Settings,
) -> Result<(Uuid, Model<H>), Error> {
    let saved = Saved::parse(bytes)?;
    saved.check(&heap, &settings)?;
    let mut model = Model::new(heap, settings);
    let mut restorer = Restorer {
        saved,
        store: &mut model.state.store,
        numbered: Table::default(),
    };
    let held = restorer.hold_files();
    restorer.number()?;
    restorer.fill_rows().ok_or(Error::NoMemory)?;
    let bursts = saved.lists().zip(saved.histories());
    for (burst, history) in bursts.take(LaunchId::POSITIONS as usize) {
        restorer
            .add_burst(&burst, &history)
            .ok_or(Error::NoMemory)?;
    }
    restorer.add_paths().ok_or(Error::NoMemory)?;
    (0..held).for_each(|id| model.state.store.release_file(FileId(id)));
    Ok((saved.header.uuid, model))
}
