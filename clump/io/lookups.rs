// SPDX-License-Identifier: GPL-2.0

//! Replaying a lookup or a listing, which brings in the directories and inodes of any filesystem.

use crate::device::first_use::{FirstUses, LISTING};
use crate::io::search::{self, Searcher};
use crate::model::{Fetch, Kind, Outcome};
use crate::sys::dentry::Dentry;
use crate::sys::volume::Volume;
use crate::sys::walk::NotFound;
use crate::sys::{file, task};

/// The outcome has one page read if the worker has had to wait.
pub(crate) fn replay(
    volume: &Volume,
    fetch: &Fetch,
    first_uses: &FirstUses,
    searcher: &mut dyn Searcher,
) -> Result<Outcome, NotFound> {
    let mut sleeps = task::sleeps();
    let (end, _reader) = search::walk(volume.filesystem().ok_or(NotFound::Gone)?, fetch, searcher)?;
    if fetch.file.is_listing() {
        let directory = end.into_directory().ok_or(NotFound::Gone)?;
        // Before the wait, during which its reader may come.
        mark(first_uses, &directory, Kind::Prefetched);
        searcher.before_wait();
        // If only the walk has waited, its reader may have come and gone meanwhile.
        sleeps = task::sleeps();
        file::read_directory(&directory);
        if task::sleeps() == sleeps {
            mark(first_uses, &directory, Kind::Hit);
        }
    } else if !end.exists() && task::sleeps() == sleeps {
        // It has saved nothing, and may be of a name that will never be asked for again.
        return Err(NotFound::Gone);
    }
    let mut outcome = Outcome::default();
    if task::sleeps() != sleeps {
        outcome.read(fetch, fetch.first);
    }
    Ok(outcome)
}

fn mark(first_uses: &FirstUses, directory: &Dentry<'_>, kind: Kind) {
    if let Some(mapping) = directory.mapping() {
        first_uses.mark(mapping.id(), LISTING, kind);
    }
}
