// SPDX-License-Identifier: GPL-2.0

//! The part of the model's interface that is about paths and roots. A host that uses none of it
//! gets files by their handles alone.

use super::engine::Model;
use super::names::{is_plain_path, Claim, Handle, Preference, TriggerName, View, Viewer};
use super::store::heap::Heap;
use super::store::paths::Path;
use super::store::place::FileId;
use super::types::{Fetch, Origin, Reader, Trigger};

impl<H: Heap> Model<H> {
    /// Tells it the [`View::root`] of the readers that come next.
    pub fn set_root(&mut self, root: u32) {
        self.root = root;
    }

    /// Tells it the name of the triggers that come next.
    pub fn set_trigger_name(&mut self, name: TriggerName) {
        self.trigger_name = name;
    }

    /// Gives each burst that has no name the one that `name_of` knows for its trigger.
    pub fn name_triggers(&mut self, name_of: impl Fn(Trigger) -> Option<TriggerName>) {
        self.state.store.bursts.name_all(name_of);
    }

    /// The names under which another file can borrow a burst.
    pub fn trigger_names(&self) -> impl Iterator<Item = TriggerName> + '_ {
        let names = self.state.store.bursts.iter().map(|burst| burst.name);
        names.filter(|name| *name != TriggerName::NONE)
    }

    /// Tells it that a reader in `view` has found `file` at `path`, and may be about to read it.
    pub fn named(&mut self, file: &Handle, path: Path<'_>, view: View) {
        if self.settings().enabled
            && is_plain_path(path.bytes)
            && self.name(file, path, view).is_none()
        {
            self.state.store.count_dropped();
        }
    }

    fn name(&mut self, handle: &Handle, path: Path<'_>, view: View) -> Option<()> {
        let store = &mut self.state.store;
        let file = store.acquire_file(handle)?;
        store.chain.files.keep_opened(&mut store.arena, file);
        // A backup of a container's files must not replace the paths that they have inside it.
        let paths = &store.chain.files.paths;
        let is_from_outside = paths.get(file).is_some_and(|old| {
            (old.is_foreign || paths.view(file).root != view.root)
                && (path.bytes.strip_suffix(old.bytes)).is_some_and(|above| !above.is_empty())
        });
        match is_from_outside {
            true => store.note_view(file, view),
            false => store.note_path(file, path, view),
        }
    }

    /// The path of `file`, if it has one.
    pub fn path_of(&self, file: &Handle) -> Option<Path<'_>> {
        let files = &self.state.store.chain.files;
        files.paths.get(files.find(file)?)
    }

    #[inline]
    pub(super) fn viewer(&self, reader: &Reader) -> Viewer {
        Viewer {
            task: reader.task,
            view: View {
                root: self.root,
                user: reader.user,
            },
        }
    }

    fn is_being_read(&self, file: FileId, task: u32) -> bool {
        let store = &self.state.store;
        let latest = || store.chain.get(store.streams.of_task(task)?.previous?);
        latest().is_some_and(|slot| slot.place.file() == file)
    }

    /// Says for whom a fetch is, and how its file may be found.
    #[inline]
    pub(super) fn add_claim(&self, fetch: &mut Fetch) {
        let (store, latest) = (
            &self.state.store,
            self.state.accounts.viewer(fetch.account_id),
        );
        fetch.latest_task = latest.task;
        if fetch.origin() != Origin::Launch {
            fetch.viewer = latest;
        }
        let files = &store.chain.files;
        let Some(file) = store.file_of(fetch).or_else(|| files.find(&fetch.file)) else {
            fetch.claim = Claim::None;
            return;
        };
        let (view, path) = (files.paths.view(file), files.paths.get(file));
        fetch.claim = if view != fetch.viewer.view {
            if view.root == 0 {
                Claim::Unknown
            } else {
                Claim::None
            }
        } else if self.is_being_read(file, fetch.viewer.task) {
            Claim::Reading
        } else {
            Claim::ReadBefore
        };
        let is_foreign = fetch.claim == Claim::ReadBefore && path.is_some_and(|at| at.is_foreign);
        if is_foreign && fetch.preference == Preference::Either {
            fetch.preference = Preference::Handle;
        }
    }

    /// Notes that the path of a fetch has led to its very file, for its reader.
    pub(super) fn confirm_path(&mut self, fetch: &Fetch) -> Option<()> {
        let store = &mut self.state.store;
        let file = store.file_of(fetch)?;
        store.chain.files.paths.confirm(file, fetch.viewer.view)
    }
}
