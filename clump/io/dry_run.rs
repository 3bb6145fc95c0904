// SPDX-License-Identifier: GPL-2.0

//! Finding out what a fetch would have read, from what is in memory alone.

use crate::device::handles::handle_of;
use crate::device::state::Device;
use crate::io::search::{self, Searcher};
use crate::model::{Fetch, Outcome, Page};
use crate::name::PathText;
use crate::sys::file::File;
use crate::sys::task;
use crate::sys::volume::Volume;
use crate::sys::walk::Position;

/// The end of the path of a fetch, if all its names are cached.
fn walk<'a>(
    volume: &'a Volume,
    fetch: &Fetch,
    searcher: &mut dyn Searcher,
) -> Option<Position<'a>> {
    let mut path = PathText::new();
    searcher.write_path(&fetch.file, &mut path)?;
    let reader = search::as_reader(fetch).ok()?;
    Position::if_cached(volume.filesystem()?, &reader, path.as_bytes())
}

/// A file that is not found so has most likely no page in the cache either.
fn cached_file<'a>(
    volume: &'a Volume,
    fetch: &Fetch,
    searcher: &mut dyn Searcher,
) -> Option<File<'a>> {
    if fetch.file.len == 0 {
        return volume.device_cache();
    }
    let is_same = |file: &File<'_>| handle_of(file.mapping()) == Some(fetch.file);
    let at_path = walk(volume, fetch, searcher).and_then(|end| File::of(end.into_file().ok()??));
    at_path.filter(is_same).or_else(|| {
        let [first_word, ..] = fetch.file.words;
        let number = fetch
            .file
            .inode()
            .map_or(first_word.into(), |(number, _)| number);
        let file = volume.filesystem()?.cached_inode(number)?.file();
        file.filter(is_same)
    })
}

#[inline(never)]
pub(crate) fn pretend(
    device: &Device,
    volume: &Volume,
    fetch: &Fetch,
    searcher: &mut dyn Searcher,
) -> Outcome {
    let mut outcome = Outcome::default();
    outcome.cpu_was_busy = !task::is_alone_on_cpu();
    let (file, pages) = match fetch.file.is_name() {
        true if walk(volume, fetch, searcher).is_some() => return outcome,
        true => (None, 1),
        false => (cached_file(volume, fetch, searcher), fetch.pages),
    };
    let is_absent = |page: &u64| {
        let mapping = file.as_ref().map(File::mapping);
        mapping.is_none_or(|mapping| {
            let is_left_out = match fetch.skips_evicted {
                true => mapping.holds_or_evicted(*page),
                false => mapping.holds(*page),
            };
            *page < mapping.pages() && !is_left_out
        })
    };
    let mut engine = device.engine();
    for page in (fetch.first.0..fetch.first.0.saturating_add(pages.into())).filter(is_absent) {
        match engine.pretended.add(&fetch.file, page) {
            Some(true) => outcome.read(fetch, Page(page)),
            Some(false) => {}
            None => {
                device.counters.dropped.add(1u32);
                break;
            }
        }
    }
    outcome
}
