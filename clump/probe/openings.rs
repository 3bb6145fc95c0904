// SPDX-License-Identifier: GPL-2.0

//! The files that tasks open and run, which may be triggers.

use super::request::{log_exit, log_opening, log_path};
use super::watcher::Watcher;
use crate::clock;
use crate::device::event_log::Event;
use crate::device::handles::handle_of;
use crate::device::{spellings, triggers};
use crate::model::saved::checksum;
use crate::model::{Handle, OpeningsByTask, Trigger, TriggerName};
use crate::name::PathText;
use crate::sys::mapping::{Backing, Mapping};
use crate::sys::namei::{Lookup, Opening};
use crate::sys::observer::TaskObserver;
use crate::sys::task;
use kernel::sync::atomic::Relaxed;

impl Watcher {
    /// Its reads pass no tracepoint, so this is all that `clumpctl status` can go by.
    #[cold]
    fn count_dax_opening(&self, mapping: Mapping<'_>) -> Option<()> {
        let device = self.devices.get(self.route(mapping)?.device)?;
        device.counters.dax_openings.add(1u32);
        Some(())
    }

    /// Tells the file's device of its path.
    #[inline(never)]
    fn name_file(&self, opening: Opening<'_>, file: Handle) -> Option<()> {
        let device = self
            .devices
            .get(self.device_for_paths(opening.mapping())?)?;
        let (mut path, is_secret) = (PathText::new(), opening.mapping().is_encrypted());
        opening.write_path(&mut path)?;
        log_path(&self.devices, device, file, (path.as_bytes(), is_secret));
        Some(())
    }

    fn note_file(&self, opening: Opening<'_>) -> Option<()> {
        let mapping = opening.mapping();
        let (Backing::Filesystem(filesystem), file) = (mapping.backing(), handle_of(mapping)?)
        else {
            return None;
        };
        // A program's interpreter is opened to be run as well.
        let is_program = opening.is_to_run() && !task::is_loading_program();
        (!self.tasks.excludes_opening(opening, &file, is_program)).then_some(())?;
        if mapping.is_dax() {
            self.count_dax_opening(mapping);
        } else if mapping.cached_pages() < mapping.pages() {
            self.name_file(opening, file);
        }
        if self.devices.any_waiting.load(Relaxed) {
            // Its model may be one that waits, and this file one of its triggers.
            self.route(mapping);
        }
        let trigger = match filesystem.uuid == [0; 16] && file.inode().is_some() {
            true => Trigger::of(&u128::from(filesystem.number.0).to_le_bytes(), &file),
            false => Trigger::of(&filesystem.uuid, &file),
        };
        let (mut openings, now) = (self.tasks.openings(), clock::now());
        let is_cause = openings.begins_activity(task::id(), is_program, now);
        openings.note_opening(task::id(), trigger, is_program, now);
        let name = is_cause.then(|| name_trigger(opening, trigger, is_program));
        let event = if is_program {
            Event::Loading
        } else {
            Event::Opened
        };
        let name = name.flatten().unwrap_or_default();
        log_opening(&self.devices, &self.tasks, (trigger, name), event);
        Some(())
    }
}

#[inline(never)]
fn name_trigger(opening: Opening<'_>, trigger: Trigger, is_program: bool) -> Option<TriggerName> {
    let mut path = PathText::new();
    opening.write_path(&mut path)?;
    let name = TriggerName::of(path.as_bytes(), is_program);
    triggers::note_name(trigger, name);
    if !opening.mapping().is_encrypted() {
        spellings::note(name, path.as_bytes());
    }
    Some(name)
}

impl TaskObserver for Watcher {
    fn opened(&self, opening: Opening<'_>) {
        let (lookup, mapping) = (self.end_lookup_at(opening), opening.mapping());
        if mapping.is_regular() && opening.is_to_read() {
            self.note_file(opening);
        } else if mapping.is_directory() && mapping.filesystem_kind().is_some() {
            self.note_listing(opening, lookup);
        }
    }

    fn looked_up(&self, lookup: Lookup<'_>) {
        if !task::is_kernel_thread() {
            self.note_lookup(lookup);
        }
    }

    fn started(&self) {
        let mut hash = 0u32;
        task::read_arguments(&mut |bytes| hash = hash.rotate_left(1) ^ checksum(bytes));
        let arguments = (hash ^ (hash >> 16)) as u16;
        if let Some(trigger) = self.tasks.openings().note_arguments(task::id(), arguments) {
            let name = triggers::name_of(trigger).unwrap_or_default();
            log_opening(&self.devices, &self.tasks, (trigger, name), Event::Started);
        }
    }

    fn exited(&self) {
        self.end_lookup();
        if let Some(openings) = self.tasks.openings().get(task::id()) {
            log_exit(&self.devices, openings.cause);
        }
    }
}
