// SPDX-License-Identifier: GPL-2.0

//! Writing a saved model.

use super::history::SavedHistory;
use super::{checksum, Uuid, CHECKSUM_BYTES, HEADER_BYTES, HOUR_MS, MAGIC, VERSION};
use crate::model::engine::Model;
use crate::model::store::chain::Chain;
use crate::model::store::entry::{Entry, ENTRY_BYTES_MAX};
use crate::model::store::files::Files;
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::lru::Tier;
use crate::model::store::place::{Extent, FileId, Place};
use crate::model::store::table::Table;
use crate::model::store::Store;
use crate::model::types::Chunk;

struct Writer<'a> {
    buffer: &'a mut [u8],
    at: usize,
}

impl Writer<'_> {
    fn put(&mut self, bytes: &[u8]) -> Option<()> {
        let end = self.at.checked_add(bytes.len())?;
        self.buffer.get_mut(self.at..end)?.copy_from_slice(bytes);
        self.at = end;
        Some(())
    }

    fn put_u32(&mut self, value: u32) -> Option<()> {
        self.put(&value.to_le_bytes())
    }
}

/// Numbers some of the model's positions from 0, in the order in which they are added.
struct Ordinals<H: Heap> {
    /// One more than the ordinal, so that 0 is none.
    table: Table<u32, H>,
    count: u32,
}

impl<H: Heap> Ordinals<H> {
    fn get(&self, position: u32) -> Option<u32> {
        self.table.get(position)?.checked_sub(1)
    }

    fn add(&mut self, arena: &mut Arena<H>, position: u32) -> Option<()> {
        self.table.fill_to(arena, position.checked_add(1)?)?;
        self.count = self.count.checked_add(1)?;
        *self.table.get_mut(position)? = self.count;
        Some(())
    }
}

fn put_bursts<H: Heap>(store: &Store<H>, files: &Ordinals<H>, out: &mut Writer<'_>) -> Option<()> {
    for burst in store.bursts.iter() {
        let idle_hours = store.clock.ms().saturating_sub(burst.used_at) / HOUR_MS;
        out.put(&burst.trigger.0.to_le_bytes())?;
        out.put(&[
            burst.failures,
            u8::from(burst.has_paid) | (u8::from(burst.is_borrowed) << 1),
        ])?;
        out.put(&u16::try_from(idle_hours).unwrap_or(u16::MAX).to_le_bytes())?;
        out.put_u32(burst.name.0)?;
        let length_at = out.at;
        out.put_u32(0)?;
        let (start, mut before) = (out.at, Place(0));
        for Entry { extent, standing } in store.bursts.entries(burst) {
            let file = FileId(files.get(extent.first.file().0)?);
            let first = Place::new(file, extent.first.index())?;
            let (extent, mut bytes) = (Extent { first, ..extent }, [0; ENTRY_BYTES_MAX]);
            let len = Entry { extent, standing }.encode(before, &mut bytes)?;
            out.put(bytes.get(..len)?)?;
            before = extent.end();
        }
        let end = core::mem::replace(&mut out.at, length_at);
        out.put_u32(u32::try_from(end.checked_sub(start)?).ok()?)?;
        out.at = end;
    }
    Some(())
}

fn put_paths<H: Heap>(files: &Files<H>, out: &mut Writer<'_>) -> Option<()> {
    let ids = (0..files.ids()).map(FileId);
    for file in ids.filter(|file| files.handle(*file).is_some()) {
        let (view, path) = (files.paths.view(file), files.paths.get(file));
        let path = path.filter(|path| !path.is_secret).unwrap_or_default();
        out.put_u32(view.root)?;
        out.put_u32(view.user)?;
        out.put(&[path.is_foreign.into(), path.bytes.len() as u8])?;
        out.put(path.bytes)?;
    }
    Some(())
}

fn histories<H: Heap>(store: &Store<H>) -> impl Iterator<Item = SavedHistory<'_>> {
    store.bursts.iter().map(|burst| {
        let known = store.bursts.history(burst.id).map(|history| SavedHistory {
            is_pinned: false,
            runs: history.runs,
            savings: history.totals.real,
            rates: history.rates,
            path: &history.path,
        });
        SavedHistory {
            is_pinned: burst.is_pinned,
            ..known.unwrap_or_default()
        }
    })
}

/// A length that [`encode`] does not pass: each record is smaller than what it takes in memory.
pub fn size_bound<H: Heap>(model: &Model<H>) -> usize {
    model
        .state
        .store
        .arena
        .used()
        .saturating_add(HEADER_BYTES + CHECKSUM_BYTES)
}

/// Writes `model` into `buffer` and returns the length. `None` if the buffer or memory ran out.
pub fn encode<H: Heap + Clone>(model: &Model<H>, uuid: &Uuid, buffer: &mut [u8]) -> Option<usize> {
    let store = &model.state.store;
    let chain = &store.chain;
    let mut scratch = Arena::new(store.arena.heap.clone(), usize::MAX);
    let [mut files, mut chunks] = [(); 2].map(|()| Ordinals {
        table: Table::default(),
        count: 0,
    });
    let mut out = Writer {
        buffer,
        at: HEADER_BYTES,
    };

    for chunk in chain.chunks() {
        chunks.add(&mut scratch, Chain::<H>::position(chunk))?;
    }
    // In the order of their ids, so that no distance between two entries grows.
    for id in 0..chain.files.ids() {
        if let Some(handle) = chain.files.handle(FileId(id)) {
            files.add(&mut scratch, id)?;
            out.put(&[handle.kind, handle.len])?;
            (handle.words.into_iter()).try_for_each(|word| out.put_u32(word))?;
        }
    }
    let ordinal = |chunk: Chunk| {
        chain
            .get(chunk)
            .and_then(|_| chunks.get(Chain::<H>::position(chunk)))
    };

    for chunk in chain.chunks() {
        let slot = chain.get(chunk)?;
        let successors = || {
            slot.row
                .successors()
                .filter_map(|next| Some((ordinal(next.chunk)?, next.count)))
        };
        out.put_u32(files.get(slot.place.file().0)?)?;
        out.put(&slot.place.index().to_le_bytes())?;
        let flags = u8::from(chain.tier(chunk) == Some(Tier::Protected))
            | (u8::from(slot.is_aligned_extent()) << 1);
        out.put(&[
            slot.extent_len,
            flags,
            slot.unused_fetches,
            successors().count() as u8,
        ])?;
        successors()
            .try_for_each(|(next, count)| out.put_u32(next).and_then(|()| out.put_u32(count)))?;
    }

    put_bursts(store, &files, &mut out)?;
    put_paths(&chain.files, &mut out)?;
    let has_history = histories(store).any(|history| history != SavedHistory::default());
    if has_history {
        for history in histories(store) {
            history.write(&mut |bytes| out.put(bytes))?;
        }
    }

    let body_end = core::mem::replace(&mut out.at, 0);
    let length = body_end.checked_add(CHECKSUM_BYTES)?;
    out.put(&MAGIC)?;
    out.put_u32(if has_history { VERSION } else { VERSION - 1 })?;
    out.put_u32(store.settings.chunk_size)?;
    out.put(&(length as u64).to_le_bytes())?;
    out.put(uuid)?;
    [
        store.arena.heap.page_bytes(),
        files.count,
        chunks.count,
        store.bursts.iter().count() as u32,
    ]
    .into_iter()
    .try_for_each(|word| out.put_u32(word))?;
    let sum = checksum(out.buffer.get(..body_end)?);
    out.at = body_end;
    out.put_u32(sum)?;
    Some(length)
}
