// SPDX-License-Identifier: GPL-2.0

//! Finding the file of a fetch, as far as its reader may have it.
//!
//! A path is walked in the reader's root and with its rights. A handle passes no directory, so it
//! serves only for a file that the same user has read in the same root.

use crate::device::exclusions;
use crate::device::handles::handle_of;
use crate::io::by_handle;
use crate::model::{Claim, Fetch, Handle, Origin, Preference};
use crate::name::PathText;
use crate::sys::file::File;
use crate::sys::filesystem_kind::FilesystemKind;
use crate::sys::reader::AsReader;
use crate::sys::volume::{Filesystem, Volume};
use crate::sys::walk::{NotFound, Position};

/// What a search needs of its worker.
pub(crate) trait Searcher {
    /// Writes the path of `file`. `None` if it has none.
    fn write_path(&mut self, file: &Handle, out: &mut PathText) -> Option<()>;
    /// It may be about to wait for the disk, or for a server.
    fn before_wait(&mut self);
    /// The same, but the inode of `file` is most likely in memory if it was the last to be found.
    fn before_reading_inode(&mut self, file: &Handle);
}

pub(crate) struct Found<'a> {
    pub(crate) file: File<'a>,
    /// Its handle, if its path has led to it.
    pub(crate) at_path: Option<Handle>,
    /// A server and a keyring go by the credentials with which the file is opened.
    _reader: Option<AsReader>,
}

pub(super) fn as_reader(fetch: &Fetch) -> Result<AsReader, NotFound> {
    let view = fetch.viewer.view;
    let mut tasks = [fetch.viewer.task, fetch.latest_task].into_iter();
    let reader = tasks.find_map(|task| AsReader::enter(task, view.user, view.root));
    reader.ok_or(NotFound::Busy)
}

/// Whether the file of a fetch was learned at a path that has been excluded since.
#[inline]
pub(crate) fn is_excluded(fetch: &Fetch, searcher: &mut dyn Searcher) -> bool {
    #[cold]
    fn by_its_path(fetch: &Fetch, searcher: &mut dyn Searcher) -> bool {
        let mut path = PathText::new();
        searcher.write_path(&fetch.file, &mut path).is_some()
            && exclusions::has_path(path.as_bytes())
    }
    exclusions::any_paths() && by_its_path(fetch, searcher)
}

/// Walks the path of a fetch. The result has the reader's credentials in force.
pub(crate) fn walk<'a>(
    filesystem: Filesystem<'a>,
    fetch: &Fetch,
    searcher: &mut dyn Searcher,
) -> Result<(Position<'a>, AsReader), NotFound> {
    let mut path = PathText::new();
    (searcher.write_path(&fetch.file, &mut path)).ok_or(NotFound::Gone)?;
    let reader = as_reader(fetch)?;
    let end = Position::of(filesystem, &reader, path.as_bytes(), &mut || {
        searcher.before_wait()
    })?;
    Ok((end, reader))
}

#[inline(never)]
fn by_path<'a>(
    volume: &'a Volume,
    fetch: &Fetch,
    searcher: &mut dyn Searcher,
) -> Result<Found<'a>, NotFound> {
    let (end, reader) = walk(volume.filesystem().ok_or(NotFound::Gone)?, fetch, searcher)?;
    let Some(dentry) = end.into_file()? else {
        drop(reader);
        return by_handle(volume, fetch, Claim::Reading, searcher);
    };
    let file = File::of(dentry).ok_or(NotFound::Gone)?;
    let handle = handle_of(file.mapping());
    // Nothing says that another file is read as this one was, but its launch.
    let at_path = handle.filter(|found| *found == fetch.file || fetch.origin() == Origin::Launch);
    Ok(Found {
        at_path: Some(at_path.ok_or(NotFound::Gone)?),
        _reader: file.is_unprepared().then_some(reader),
        file,
    })
}

fn by_handle<'a>(
    volume: &'a Volume,
    fetch: &Fetch,
    claim: Claim,
    searcher: &mut dyn Searcher,
) -> Result<Found<'a>, NotFound> {
    let handle = &fetch.file;
    if claim == Claim::None && !handle.is_metadata_blocks() {
        return Err(NotFound::Gone);
    }
    let file = by_handle::file(volume, handle, &mut || {
        searcher.before_reading_inode(handle)
    })?;
    // Its mode may have changed since it was read.
    let is_checked = claim != Claim::Reading && fetch.viewer.view.user != 0 && handle.len > 0;
    let reader = (is_checked || file.is_unprepared()).then(|| as_reader(fetch));
    match &reader {
        Some(Ok(_)) if is_checked && !file.is_readable() => return Err(NotFound::Gone),
        Some(Err(_)) if file.is_remote() || (is_checked && claim == Claim::Unknown) => {
            return Err(NotFound::Busy)
        }
        _ => {}
    }
    Ok(Found {
        at_path: None,
        _reader: reader.and_then(Result::ok).filter(|_| file.is_unprepared()),
        file,
    })
}

/// A walk also brings in the directories, which on ext4 come as blocks of their own.
fn is_path_first(volume: &Volume, fetch: &Fetch) -> bool {
    let kind = volume.filesystem().and_then(Filesystem::kind);
    match (fetch.claim, fetch.preference) {
        _ if fetch.file.len == 0 => false,
        (Claim::Reading, _) | (_, Preference::Handle) => false,
        (_, Preference::Path) => true,
        (_, Preference::Either) => kind != Some(FilesystemKind::Ext4),
    }
}

pub(crate) fn find<'a>(
    volume: &'a Volume,
    fetch: &Fetch,
    searcher: &mut dyn Searcher,
) -> Result<Found<'a>, NotFound> {
    let mut attempt = |is_by_path| match is_by_path {
        true => by_path(volume, fetch, searcher),
        false => by_handle(volume, fetch, fetch.claim, searcher),
    };
    let is_path_first = is_path_first(volume, fetch);
    attempt(is_path_first).or_else(|first| {
        let busy_or = |second| {
            if first == NotFound::Busy {
                first
            } else {
                second
            }
        };
        attempt(!is_path_first).map_err(busy_or)
    })
}
