// SPDX-License-Identifier: GPL-2.0

//! Checking a saved model. Nothing in it is trusted: all of it is checked before any of it is used.

use super::bursts::SavedBurst;
use super::bytes::Bytes;
use super::history::SavedHistory;
use super::paths::SavedPath;
use super::{
    checksum, Error, Uuid, CHECKSUM_BYTES, FILE_BYTES, HEADER_BYTES, MAGIC, PAGE_SIZES, VERSION,
};
use crate::model::names::Handle;
use crate::model::settings::Settings;
use crate::model::store::heap::Heap;
use crate::model::store::place::{Extent, FileId, Place};
use crate::model::store::row::{Row, Successor};
use crate::model::types::Chunk;

impl Bytes<'_> {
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
        let first = Place::new(FileId(0), index)?;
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
        let extent = Extent {
            first,
            len: span,
            is_aligned: block,
        };
        let valid = file < header.files && extent.is_valid() && flags <= 3;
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
        Ok(Self::with_page_bytes(bytes)?.0)
    }

    fn with_page_bytes(bytes: &[u8]) -> Result<(Self, u32), Error> {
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
            let (chunk_size, length, uuid, page_bytes) =
                (bytes.u32()?, bytes.u64()?, bytes.array()?, bytes.u32()?);
            let (files, chunks, bursts) = (bytes.u32()?, bytes.u32()?, bytes.u32()?);
            let header = Self {
                version,
                chunk_size,
                length,
                uuid,
                files,
                chunks,
                bursts,
            };
            Some((header, page_bytes))
        };
        let (header, page_bytes) = rest().ok_or(Error::Truncated)?;
        let sized = header.chunk_size.is_power_of_two()
            && header.chunk_size <= 512
            && PAGE_SIZES.contains(&page_bytes);
        if version == 0 || !sized || header.length < (HEADER_BYTES + CHECKSUM_BYTES) as u64 {
            return Err(Error::Malformed("header"));
        }
        Ok((header, page_bytes))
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
    /// Whether it has paid. In version 1 that was if two launches of a burst had needed it.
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
    /// The size of the pages that it counts in.
    pub page_bytes: u32,
    files: Bytes<'a>,
    chunks: Bytes<'a>,
    bursts: Bytes<'a>,
    paths: Bytes<'a>,
    histories: Bytes<'a>,
}

impl<'a> Saved<'a> {
    /// Whether a model with this heap and these settings can take it.
    pub(super) fn check(&self, heap: &impl Heap, settings: &Settings) -> Result<(), Error> {
        match self.page_bytes == heap.page_bytes() {
            true => self.header.check(settings),
            false => Err(Error::PAGE_SIZE),
        }
    }

    /// Checks a whole file. It allocates nothing.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let (header, page_bytes) = Header::with_page_bytes(bytes)?;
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
            rest.burst(header.version)
                .is_some_and(|burst| burst.is_valid(header.files, header.chunks))
        };
        if !(0..header.bursts).all(|_| burst_is_valid()) {
            return Err(Error::Malformed("burst"));
        }
        let paths = rest;
        if header.version >= 3 && !(0..header.files).all(|_| rest.path().is_some()) {
            return Err(Error::Malformed("path"));
        }
        let saved = Self {
            header,
            page_bytes,
            files,
            chunks,
            bursts,
            paths,
            histories: rest,
        };
        if header.version >= 4 && !saved.lists().all(|list| rest.history(list.name).is_some()) {
            return Err(Error::Malformed("history"));
        }
        if !rest.0.is_empty() {
            return Err(Error::Malformed("length"));
        }
        Ok(saved)
    }

    /// What it knows of each of its bursts. Before version 4 that is nothing.
    pub fn histories(&self) -> impl Iterator<Item = SavedHistory<'a>> + 'a {
        let mut bytes = self.histories;
        (self.lists()).map(move |list| bytes.history(list.name).unwrap_or_default())
    }

    /// What it knows of each of its files. Before version 3 that is nothing.
    pub fn paths(&self) -> impl Iterator<Item = SavedPath<'a>> + 'a {
        let mut bytes = self.paths;
        (0..self.header.files).map(move |_| bytes.path().unwrap_or_default())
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

    /// Its bursts.
    pub fn lists(&self) -> impl Iterator<Item = SavedBurst<'a>> + 'a {
        let (mut bytes, header) = (self.bursts, self.header);
        (0..header.bursts).map_while(move |_| bytes.burst(header.version))
    }

    pub(super) fn file(&self, at: u32) -> Option<Handle> {
        let mut bytes = self.files;
        bytes.records(at, FILE_BYTES)?;
        bytes.handle()
    }
}
