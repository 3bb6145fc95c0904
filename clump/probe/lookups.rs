// SPDX-License-Identifier: GPL-2.0

//! The lookups and listings that a launch should replay.
//!
//! Most lookups that miss the dentry cache find their blocks in memory. So one is logged only if its
//! task has slept for it, or if it is the first in its directory while the task keeps missing: in
//! another copy of the files, that one may wait. One that leads on to a deeper name, or to a file
//! that is then read, is left to the walk for that.

use super::pending::{Kind, Pending};
use super::request::{log_path, log_request};
use super::watcher::Watcher;
use crate::clock;
use crate::device::exclusions;
use crate::device::first_use::LISTING;
use crate::device::routes::{Interest, Key};
use crate::model::{self, Handle, Page, Request, Run};
use crate::name::PathText;
use crate::sys::mapping::Mapping;
use crate::sys::namei::{Lookup, Opening, Place};
use crate::sys::task;
use kernel::sync::atomic::Relaxed;

/// The [`Place::name`] of a listing.
const NO_NAME: u32 = 0;

impl Watcher {
    /// The device of a file or directory, if that wants to hear of the current task's paths.
    pub(super) fn device_for_paths(&self, mapping: Mapping<'_>) -> Option<u16> {
        if !mapping.filesystem_kind()?.has_handles() {
            self.check_instance(mapping);
        }
        let route = self.route(mapping)?;
        let is_wanted = route.interest == Interest::FirstTouches && !task::is_kernel_thread();
        (is_wanted && !self.tasks.is_unwatched(route.device) && !self.tasks.is_excluded())
            .then_some(route.device)
    }

    /// A filesystem without a UUID finds the route of the one that had its number before.
    fn check_instance(&self, mapping: Mapping<'_>) -> Option<()> {
        let device = self.devices.get(Key::route_of(mapping)?.device)?;
        (device.instance.load(Relaxed) != mapping.filesystem_instance())
            .then(|| self.devices.unbind(device))
    }

    pub(super) fn note_lookup(&self, lookup: Lookup<'_>) -> Option<()> {
        let (task, directory, place) = (task::id(), lookup.directory(), lookup.place());
        let (before, is_secret) = (self.lookups.get(task), directory.is_encrypted());
        let neighbour = before.filter(|before| before.place.directory == place.directory);
        let device = match neighbour {
            _ if lookup.is_on_overlay() => None,
            Some(next) if next.kind == Kind::NextLookup => next.device,
            _ => Some(self.device_for_paths(directory)?),
        };
        if lookup.is_nested() {
            let outer = before.filter(|_| device.is_some() && task::has_borrowed_credentials())?;
            let is_secret = is_secret || outer.is_secret;
            self.lookups.set(
                task,
                Pending {
                    device,
                    is_secret,
                    ..outer
                },
            );
            return Some(());
        }

        let leads_here = |before: &Pending| {
            matches!(before.kind, Kind::Lookup | Kind::NextLookup)
                && before.place == lookup.place_of_directory()
        };
        let earlier_sleeps = before.filter(leads_here).map(|before| before.sleeps);
        if let Some(before) = before {
            self.end_pending(task, before, earlier_sleeps.is_none());
        }
        let directory_len = match neighbour {
            Some(neighbour) => neighbour.directory_len,
            None => self.write_directory(task, lookup)?,
        };
        let pending = Pending {
            kind: match neighbour {
                Some(next) if next.place.name != NO_NAME => Kind::NextLookup,
                _ => Kind::Lookup,
            },
            place,
            device,
            is_secret,
            sleeps: earlier_sleeps.unwrap_or_else(task::sleeps),
            len: self
                .lookups
                .write_path(task, directory_len, lookup.name())?,
            directory_len,
        };
        self.lookups.set(task, pending);
        Some(())
    }

    /// Returns the length of its path, which ends with a slash.
    #[inline(never)]
    fn write_directory(&self, task: u32, lookup: Lookup<'_>) -> Option<u8> {
        let mut path = PathText::new();
        lookup.write_path_of_directory(&mut path)?;
        let path = path.as_bytes();
        let len = (self.lookups).write_path(task, 0, path.strip_suffix(b"/").unwrap_or(path))?;
        self.lookups.write_path(task, len, b"/")
    }

    /// Ends the task's pending lookup at an opening. Returns it, if it was of that very file.
    #[inline]
    pub(super) fn end_lookup_at(&self, opening: Opening<'_>) -> Option<Pending> {
        let task = task::id();
        let pending = self.lookups.get(task).filter(|at| at.kind != Kind::Over)?;
        let (is_same, mapping) = (pending.place == opening.place(), opening.mapping());
        let is_left_to_more = match mapping.is_directory() {
            true => mapping.filesystem_kind().is_some() && pending.sleeps == task::sleeps(),
            false => opening.is_to_create() || (mapping.is_regular() && mapping.pages() > 0),
        };
        self.end_pending(task, pending, !(is_same && is_left_to_more));
        is_same.then_some(pending)
    }

    pub(super) fn end_lookup(&self) {
        if let Some(pending) = self.lookups.get(task::id()) {
            self.end_pending(task::id(), pending, true);
        }
    }

    #[inline]
    fn end_pending(&self, task: u32, pending: Pending, may_log: bool) {
        if pending.kind == Kind::Over {
            return;
        }
        self.lookups.end(task);
        if may_log && pending.sleeps != task::sleeps() {
            self.log_pending(task, pending, model::Kind::Miss);
        } else if may_log
            && pending.kind == Kind::Lookup
            && self.tasks.is_missing(task, clock::now())
        {
            self.log_pending(task, pending, model::Kind::ReadAhead);
        }
    }

    #[inline(never)]
    fn log_pending(&self, task: u32, pending: Pending, kind: model::Kind) -> Option<()> {
        let is_watched = |device: &u16| !self.tasks.is_unwatched(*device);
        let device = self.devices.get(pending.device.filter(is_watched)?)?;
        let mut path = PathText::new();
        self.lookups.read_path(task, pending.len, &mut path)?;
        (!exclusions::has_path(path.as_bytes())).then_some(())?;
        let file = match pending.kind {
            Kind::Listing => Handle::listing(path.as_bytes()),
            _ => Handle::lookup(path.as_bytes()),
        };
        log_path(
            &self.devices,
            device,
            file,
            (path.as_bytes(), pending.is_secret),
        );
        let (request, first) = (
            Request {
                file,
                ..Request::default()
            },
            Page(0),
        );
        let mut runs = core::iter::once(Run {
            first,
            pages: 1,
            kind,
        });
        log_request(&self.devices, &self.tasks, device, request, &mut runs);
        Some(())
    }

    /// Notes the opening of a directory. `lookup` is the one that has led to it, if there was any.
    #[inline(never)]
    pub(super) fn note_listing(&self, opening: Opening<'_>, lookup: Option<Pending>) -> Option<()> {
        let (task, mapping, first_uses) = (task::id(), opening.mapping(), &self.devices.first_uses);
        let is_prefetched = first_uses.is_fresh(mapping.id(), LISTING.start);
        let may_wait = lookup.is_some() || self.tasks.is_cold(task, clock::now());
        // An overlay's layers are not listed.
        ((is_prefetched || may_wait) && !task::has_borrowed_credentials()).then_some(())?;
        let (device, mut path) = (self.device_for_paths(mapping)?, PathText::new());
        opening.write_path(&mut path)?;
        let len = self.lookups.write_path(task, 0, path.as_bytes())?;
        let pending = Pending {
            kind: Kind::Listing,
            // Its first lookup then need not write the path again.
            place: Place {
                directory: opening.place_within(),
                name: NO_NAME,
            },
            device: Some(device),
            is_secret: mapping.is_encrypted(),
            sleeps: task::sleeps(),
            len,
            directory_len: (self.lookups).write_path(task, if len > 1 { len } else { 0 }, b"/")?,
        };
        self.lookups.set(task, pending);
        if is_prefetched {
            first_uses.mark(mapping.id(), LISTING, model::Kind::Hit);
            self.lookups.end(task);
            self.log_pending(task, pending, model::Kind::Prefetched)?;
        }
        Some(())
    }
}
