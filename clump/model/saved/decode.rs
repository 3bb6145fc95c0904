// SPDX-License-Identifier: GPL-2.0

//! Reading a saved model. Nothing in it is trusted: all of it is checked before any of it is used.

use super::{
    checksum, Error, Uuid, CHECKSUM_BYTES, FILE_BYTES, HEADER_BYTES, MAGIC, PAGE_BYTES, VERSION,
};
use crate::model::engine::Model;
use crate::model::settings::Settings;
use crate::model::store::bursts::{BURSTS_MAX, BURST_LEN_MAX};
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::row::{Row, Successor};
use crate::model::store::slot::{FileId, Place, Role, Slot, EXTENT_MAX, GROUP_CHUNKS};
use crate::model::store::table::Table;
use crate::model::store::Store;
use crate::model::types::{Chunk, Handle, Trigger};

#[derive(Clone, Copy)]
struct Bytes<'a>(&'a [u8]);

impl<'a> Bytes<'a> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (taken, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*taken)
    }

    fn records(&mut self, count: u32, each: usize) -> Option<Bytes<'a>> {
        let (taken, rest) = self
            .0
            .split_at_checked((count as usize).checked_mul(each)?)?;
        self.0 = rest;
        Some(Bytes(taken))
    }

    fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }

    fn handle(&mut self) -> Option<Handle> {
        let [kind, len] = self.array()?;
        let handle = Handle {
            kind,
            len,
            words: [
                self.u32()?,
                self.u32()?,
                self.u32()?,
                self.u32()?,
                self.u32()?,
            ],
        };
        let padded = handle
            .words
            .get(len.into()..)?
            .iter()
            .all(|word| *word == 0);
        (padded && (len > 0 || handle == Handle::RAW || handle == Handle::METADATA))
            .then_some(handle)
    }

    fn chunk(&mut self, header: &Header) -> Option<SavedChunk> {
        let (file, index) = (self.u32()?, self.u64()?);
        let [span, flags, unused_fetches, successors] = self.array()?;
        Place::new(FileId(0), index)?;
        let mut row = Row::default();
        let mut most = u32::MAX;
        for at in 0..usize::from(successors) {
            let next = Successor {
                chunk: Chunk(self.u32()?),
                count: self.u32()?,
            };
            if next.chunk.0 >= header.chunks
                || !(1..=most).contains(&next.count)
                || row.contains(next.chunk)
            {
                return None;
            }
            *row.0.get_mut(at)? = next;
            most = next.count;
        }
        let block = flags & 2 != 0;
        let most = if block {
            GROUP_CHUNKS.saturating_sub(index % GROUP_CHUNKS) as u8
        } else {
            EXTENT_MAX
        };
        let valid = file < header.files && (1..=most).contains(&span) && flags <= 3;
        valid.then_some(SavedChunk {
            file,
            index,
            span,
            confirmed: flags & 1 != 0,
            block,
            unused_fetches,
            row,
        })
    }

    /// A burst's trigger, failures and members.
    fn burst(&mut self) -> Option<(Trigger, u8, impl Iterator<Item = u32> + 'a)> {
        let (trigger, [failures]) = (Trigger(self.u64()?), self.array()?);
        let len = self.u32().filter(|len| *len <= BURST_LEN_MAX)?;
        let mut members = self.records(len, size_of::<u32>())?;
        Some((
            trigger,
            failures,
            core::iter::from_fn(move || members.u32()),
        ))
    }
}

/// The start of a saved model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Its format.
    pub version: u32,
    /// The `chunk_size` that it was learned with.
    pub chunk_size: u32,
    /// The length of the whole file.
    pub length: u64,
    /// The filesystem that it belongs to.
    pub uuid: Uuid,
    /// How many files it knows.
    pub files: u32,
    /// How many chunks.
    pub chunks: u32,
    /// How many bursts.
    pub bursts: u32,
}

impl Header {
    /// Reads the first [`HEADER_BYTES`] of a file.
    pub fn parse(bytes: &[u8]) -> Result<Self, Error> {
        if bytes.iter().zip(MAGIC).any(|(byte, magic)| *byte != magic) {
            return Err(Error::NotAModel);
        }
        let mut bytes = Bytes(bytes);
        let version = bytes
            .u64()
            .and_then(|_magic| bytes.u32())
            .ok_or(Error::Truncated)?;
        if version > VERSION {
            return Err(Error::Newer(version));
        }
        let mut rest = || {
            let (chunk_size, length, uuid, page) =
                (bytes.u32()?, bytes.u64()?, bytes.array()?, bytes.u32()?);
            let (files, chunks, bursts) = (bytes.u32()?, bytes.u32()?, bytes.u32()?);
            Some((
                page,
                Self {
                    version,
                    chunk_size,
                    length,
                    uuid,
                    files,
                    chunks,
                    bursts,
                },
            ))
        };
        let (page, header) = rest().ok_or(Error::Truncated)?;
        let sized =
            header.chunk_size.is_power_of_two() && header.chunk_size <= 512 && page == PAGE_BYTES;
        if version == 0 || !sized || header.length < (HEADER_BYTES + CHECKSUM_BYTES) as u64 {
            return Err(Error::Malformed("header"));
        }
        Ok(header)
    }

    /// Whether a model with this header can be used under `settings`.
    pub fn check(&self, settings: &Settings) -> Result<(), Error> {
        if self.length > settings.max_model_bytes() as u64 {
            Err(Error::TooLarge)
        } else if self.chunk_size != settings.chunk_size {
            Err(Error::ChunkSize(self.chunk_size))
        } else {
            Ok(())
        }
    }
}

/// One chunk of a saved model.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SavedChunk {
    /// Its file's position in [`Saved::files`].
    pub file: u32,
    /// Its index in that file, in chunks.
    pub index: u64,
    /// How many chunks it stands for, itself included.
    pub span: u8,
    /// Whether two launches of a burst have needed it.
    pub confirmed: bool,
    /// Whether it stands for a part of an aligned block of 16 chunks.
    pub block: bool,
    /// How often it was fetched since it was last used.
    pub unused_fetches: u8,
    /// Its successors, numbered by their positions in [`Saved::chunks`].
    pub row: Row,
}

/// A saved model that has passed every check.
#[derive(Clone, Copy)]
pub struct Saved<'a> {
    /// Its header.
    pub header: Header,
    files: Bytes<'a>,
    chunks: Bytes<'a>,
    bursts: Bytes<'a>,
}

impl<'a> Saved<'a> {
    /// Checks a whole file. It allocates nothing.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let header = Header::parse(bytes)?;
        match (bytes.len() as u64).cmp(&header.length) {
            core::cmp::Ordering::Less => return Err(Error::Truncated),
            core::cmp::Ordering::Greater => return Err(Error::TrailingBytes),
            core::cmp::Ordering::Equal => {}
        }
        let (body, sum) = bytes.split_last_chunk().ok_or(Error::Truncated)?;
        if checksum(body) != u32::from_le_bytes(*sum) {
            return Err(Error::Checksum);
        }

        let mut rest = Bytes(body.get(HEADER_BYTES..).ok_or(Error::Truncated)?);
        let files = rest;
        (0..header.files)
            .try_for_each(|_| rest.handle().map(drop))
            .ok_or(Error::Malformed("file"))?;
        let chunks = rest;
        (0..header.chunks)
            .try_for_each(|_| rest.chunk(&header).map(drop))
            .ok_or(Error::Malformed("chunk"))?;
        let bursts = rest;
        let mut burst_is_valid = || {
            rest.burst()
                .is_some_and(|(.., mut members)| members.all(|at| at < header.chunks))
        };
        if !(0..header.bursts).all(|_| burst_is_valid()) {
            return Err(Error::Malformed("burst"));
        }
        if !rest.0.is_empty() {
            return Err(Error::Malformed("length"));
        }
        Ok(Self {
            header,
            files,
            chunks,
            bursts,
        })
    }

    /// Its files.
    pub fn files(&self) -> impl Iterator<Item = Handle> + 'a {
        let mut bytes = self.files;
        (0..self.header.files).map_while(move |_| bytes.handle())
    }

    /// Its chunks, the least recently used first.
    pub fn chunks(&self) -> impl Iterator<Item = SavedChunk> + 'a {
        let (mut bytes, header) = (self.chunks, self.header);
        (0..header.chunks).map_while(move |_| bytes.chunk(&header))
    }

    /// Each burst's trigger, how many launches in a row it has failed to pay, and its members as
    /// positions in [`Saved::chunks`].
    pub fn bursts(
        &self,
    ) -> impl Iterator<Item = (Trigger, u8, impl Iterator<Item = u32> + 'a)> + 'a {
        let mut bytes = self.bursts;
        (0..self.header.bursts).map_while(move |_| bytes.burst())
    }

    fn file(&self, at: u32) -> Option<Handle> {
        let mut bytes = self.files;
        bytes.records(at, FILE_BYTES)?;
        bytes.handle()
    }

    /// Gives each chunk its number in an empty model. If not all fit, the oldest give way.
    fn number<H: Heap + Clone>(&self, store: &mut Store<H>) -> Result<Table<Chunk, H>, Error> {
        let mut scratch = Arena::new(store.arena.heap.clone(), usize::MAX);
        let mut numbers = Table::default();
        for saved in self.chunks() {
            let handle = self.file(saved.file).ok_or(Error::Malformed("chunk"))?;
            let file = store.acquire_file(&handle).ok_or(Error::NoMemory)?;
            let (chain, arena) = (&mut store.chain, &mut store.arena);
            let place = Place::new(file, saved.index).ok_or(Error::Malformed("chunk"))?;
            let known = if saved.block {
                chain.find_aligned_extent(place)
            } else {
                chain.find(place)
            };
            // A chunk that was listed twice could stand twice in one row.
            if known.is_some() {
                return Err(Error::Malformed("chunk"));
            }
            let chunk = chain.add(
                arena,
                place,
                if saved.block { Slot::ALIGNED_EXTENT } else { 0 },
                None,
            );
            store.chain.files.release(file);
            chunk
                .and_then(|chunk| numbers.push(&mut scratch, chunk))
                .ok_or(Error::NoMemory)?;
        }
        Ok(numbers)
    }

    /// Fills in the rows and the bursts.
    fn restore<H: Heap>(&self, store: &mut Store<H>, numbers: &Table<Chunk, H>) -> Option<()> {
        for (saved, (_, chunk)) in self.chunks().zip(numbers.iter()) {
            let Some(slot) = store.chain.get_mut(*chunk) else {
                continue;
            };
            (slot.row, slot.extent_len, slot.unused_fetches) =
                (saved.row, saved.span, saved.unused_fetches);
            for successor in slot
                .row
                .0
                .iter_mut()
                .filter(|successor| successor.count > 0)
            {
                successor.chunk = *numbers.get(successor.chunk.0)?;
            }
            if saved.confirmed && slot.role == Role::Unconfirmed {
                slot.role = Role::Confirmed;
            }
        }
        for (trigger, failures, members) in self.bursts().take(BURSTS_MAX as usize) {
            store.chain.make_room(&mut store.arena);
            let Some(id) = store.bursts.add(&mut store.arena, trigger) else {
                break;
            };
            store.bursts.get_mut(id)?.failures = failures;
            for chunk in members.filter_map(|member| numbers.get(member)) {
                store.record(id, *chunk);
            }
        }
        Some(())
    }
}

/// Makes a model from the bytes of a saved one, and says which filesystem it belongs to.
pub fn decode<H: Heap + Clone>(
    bytes: &[u8],
    heap: H,
    settings: Settings,
) -> Result<(Uuid, Model<H>), Error> {
    let saved = Saved::parse(bytes)?;
    saved.header.check(&settings)?;
    let mut model = Model::new(heap, settings);
    let numbers = saved.number(&mut model.state.store)?;
    saved
        .restore(&mut model.state.store, &numbers)
        .ok_or(Error::NoMemory)?;
    Ok((saved.header.uuid, model))
}
