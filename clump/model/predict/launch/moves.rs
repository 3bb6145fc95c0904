// SPDX-License-Identifier: GPL-2.0

//! Following a list's files to the ones that have their paths now: after an upgrade, or in another
//! root. The old files stay as they are, for any other list that has them.

use super::table::Launches;
use crate::model::names::{Handle, PATH_BYTES_MAX};
use crate::model::store::heap::Heap;
use crate::model::store::paths::Path;
use crate::model::store::place::FileId;
use crate::model::store::slot::{Fate, Note};
use crate::model::store::Store;
use crate::model::types::{Chunk, Fetch, LaunchId};

fn copy_path<H: Heap>(store: &mut Store<H>, [from, to]: [FileId; 2], fetch: &Fetch) -> Option<()> {
    let (path, mut buffer) = (store.chain.files.paths.get(from)?, [0; PATH_BYTES_MAX]);
    let bytes = buffer.get_mut(..path.bytes.len())?;
    bytes.copy_from_slice(path.bytes);
    let path = Path {
        bytes,
        is_secret: path.is_secret,
        is_foreign: false,
    };
    store.note_path(to, path, fetch.viewer.view)
}

impl<H: Heap> Launches<H> {
    /// Lets `found` take the place of the file of `fetch` for the rest of a launch. Returns the
    /// fetch as it was made.
    #[cold]
    pub(super) fn follow_move(
        &mut self,
        store: &mut Store<H>,
        id: LaunchId,
        fetch: &Fetch,
        found: Handle,
    ) -> Option<Fetch> {
        self.get_mut(id)?.is_elsewhere = true;
        let from = store.file_of(fetch)?;
        store.chain.files.hold(from);
        let chunk = store.acquire_file(&found).and_then(|to| {
            let chunk = self.move_notes(store, id, fetch, [from, to]);
            store.release_file(to);
            chunk
        });
        store.release_file(from);
        Some(Fetch {
            file: found,
            chunk: chunk?,
            ..*fetch
        })
    }

    /// Returns the first of the new chunks.
    fn move_notes(
        &mut self,
        store: &mut Store<H>,
        id: LaunchId,
        fetch: &Fetch,
        files @ [_, to]: [FileId; 2],
    ) -> Option<Chunk> {
        copy_path(store, files, fetch)?;
        store.chain.files.redirect(&mut store.arena, files, id)?;
        let (launch, mut first) = (self.get_mut(id)?, None);
        store.visit_chunks(fetch, |store, old, _| {
            let slot = store.chain.get_mut(old)?;
            let (note, extent) = (slot.note(), slot.extent().in_file(to));
            if note.launch != id {
                return Some(());
            }
            slot.set_note(Note::default());
            let (chunk, _) = store.touch(first.unwrap_or_default(), extent, fetch.account_id)?;
            first.get_or_insert(chunk);
            let slot = store.chain.get_mut(chunk)?;
            slot.widen(extent);
            if slot.note().launch != id {
                slot.set_note(note);
            } else if note.fate == Fate::Awaited {
                // The reader was there first.
                launch.take_ahead(note.standing, store.settings.window_pages(extent.len));
            }
            Some(())
        })?;
        first
    }
}
