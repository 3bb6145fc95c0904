// SPDX-License-Identifier: GPL-2.0

//! Writing a saved model.

use super::{checksum, Uuid, CHECKSUM_BYTES, HEADER_BYTES, MAGIC, PAGE_BYTES, VERSION};
use crate::model::engine::Model;
use crate::model::store::chain::Chain;
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::slot::Role;
use crate::model::store::table::Table;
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
        let file = chain.get(chunk)?.place.file();
        if files.get(file.0).is_none() {
            files.add(&mut scratch, file.0)?;
            let handle = chain.files.handle(file)?;
            out.put(&[handle.kind, handle.len])?;
            handle
                .words
                .into_iter()
                .try_for_each(|word| out.put_u32(word))?;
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
        let flags =
            u8::from(slot.role == Role::Confirmed) | (u8::from(slot.is_aligned_extent()) << 1);
        out.put(&[
            slot.extent_len,
            flags,
            slot.unused_fetches,
            successors().count() as u8,
        ])?;
        successors()
            .try_for_each(|(next, count)| out.put_u32(next).and_then(|()| out.put_u32(count)))?;
    }

    for burst in store.bursts.iter() {
        let members = || store.bursts.chunks(burst).filter_map(ordinal);
        out.put(&burst.trigger.0.to_le_bytes())?;
        out.put(&[burst.failures])?;
        out.put_u32(members().count() as u32)?;
        members().try_for_each(|member| out.put_u32(member))?;
    }

    let body_end = core::mem::replace(&mut out.at, 0);
    let length = body_end.checked_add(CHECKSUM_BYTES)?;
    out.put(&MAGIC)?;
    out.put_u32(VERSION)?;
    out.put_u32(store.settings.chunk_size)?;
    out.put(&(length as u64).to_le_bytes())?;
    out.put(uuid)?;
    [PAGE_BYTES, files.count, chunks.count, store.bursts.count()]
        .into_iter()
        .try_for_each(|word| out.put_u32(word))?;
    let sum = checksum(out.buffer.get(..body_end)?);
    out.at = body_end;
    out.put_u32(sum)?;
    Some(length)
}
