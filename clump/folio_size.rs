// SPDX-License-Identifier: GPL-2.0

//! Where prefetch may use large folios.
//!
//! They save much CPU time. But one store through a shared mapping makes a whole folio dirty, and a
//! folio stays in the cache for whoever maps the file later. So they are only for streams, where
//! Linux's own readahead makes them at least as large, and for installed software, which is
//! replaced and not edited: programs, libraries, and small files that have not changed since boot.

use crate::model::{Fetch, Handle};
use crate::sys::mapping::Mapping;

const ELF_MAGIC: [u8; 4] = *b"\x7fELF";
/// The largest folio that prefetch makes. Linux makes none that is larger than its window.
const FOLIO_PAGES_MAX: u64 = 16;
/// Linux's folios have grown to that size after this many windows of a stream.
const WINDOWS_TO_GROW: u64 = 2;
/// The size of scripts, headers and bytecode. It also bounds what one writeback can cost.
const SMALL_FILE_PAGES: u64 = 64;

#[derive(Clone, Copy, Default)]
struct Sequence {
    file: Handle,
    start: u64,
    end: u64,
}

/// A device's latest runs of fetches that each went on where the one before had ended.
#[derive(Default)]
pub(crate) struct Sequences {
    latest: [Sequence; 4],
    oldest: usize,
}

impl Sequences {
    /// Adds `fetch`, and returns how many pages of its sequence lie before it.
    pub(crate) fn extend(&mut self, fetch: &Fetch) -> u64 {
        if fetch.pages < 2 {
            return 0;
        }
        let first = fetch.first.0;
        let end = first.saturating_add(fetch.pages.into());
        let is_continued = |known: &&mut Sequence| known.end == first && known.file == fetch.file;
        if let Some(sequence) = self.latest.iter_mut().find(is_continued) {
            sequence.end = end;
            return first.saturating_sub(sequence.start);
        }
        if let Some(oldest) = self.latest.get_mut(self.oldest) {
            *oldest = Sequence {
                file: fetch.file,
                start: first,
                end,
            };
        }
        self.oldest = self.oldest.wrapping_add(1) % 4;
        0
    }
}

/// Whether a fetch with `pages_before` it in its sequence may use large folios.
pub(crate) fn may_be_large(mapping: Mapping<'_>, pages_before: u64) -> bool {
    let writers = mapping.write_count();
    if writers != 0 {
        let is_being_run = writers < 0;
        return is_being_run;
    }
    let window = mapping.readahead_pages();
    let is_stream =
        window >= FOLIO_PAGES_MAX && pages_before >= window.saturating_mul(WINDOWS_TO_GROW);
    let is_installed = || mapping.pages() <= SMALL_FILE_PAGES && !mapping.has_changed_since_boot();
    is_stream || is_installed() || mapping.magic_number() == Some(ELF_MAGIC)
}
