// SPDX-License-Identifier: GPL-2.0

//! Where prefetch may use large folios.
//!
//! They save much CPU time. But one store through a shared mapping makes a whole folio dirty, and a
//! folio stays in the cache for whoever maps the file later. So they are only for streams, where
//! Linux's own readahead makes them at least as large, and for installed software, which is
//! replaced and not edited: programs, libraries, and small files that have not changed since boot.

use crate::model::tuning::FETCH_PAGES_MAX;
use crate::sys::mapping::Mapping;
use kernel::page::PAGE_SIZE;

const ELF_MAGIC: [u8; 4] = *b"\x7fELF";
/// The largest folio that prefetch makes. Linux makes none that is larger than its window.
const FOLIO_PAGES_MAX: u64 = (64 << 10) / PAGE_SIZE as u64;
/// Linux's folios have grown to that size after this many windows of a stream.
const WINDOWS_TO_GROW: u64 = 2;

/// Whether a fetch with `pages_before` it in its sequence may use large folios.
pub(crate) fn may_be_large(mapping: Mapping<'_>, pages_before: u64) -> bool {
    let window = mapping.readahead_pages();
    let is_stream =
        window >= FOLIO_PAGES_MAX && pages_before >= window.saturating_mul(WINDOWS_TO_GROW);
    let is_installed = || mapping.pages() <= FETCH_PAGES_MAX && !mapping.has_changed_since_boot();
    is_stream
        || match mapping.write_count() {
            // It is being run.
            ..0 => true,
            0 => is_installed() || mapping.magic_number() == Some(ELF_MAGIC),
            _ => false,
        }
}
