// SPDX-License-Identifier: GPL-2.0

//! The files that tasks open and run, which may be triggers.

use super::request::{handle_of, log_exit, log_opening};
use super::watcher::Watcher;
use crate::clock;
use crate::device::event_log::Event;
use crate::model::saved::checksum;
use crate::model::{OpeningsByTask, Trigger};
use crate::sys::mapping::{Backing, Mapping};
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
}

impl TaskObserver for Watcher {
    fn opened(&self, mapping: Mapping<'_>, to_run: bool) {
        let (Backing::Filesystem(filesystem), Some(file)) = (mapping.backing(), handle_of(mapping))
        else {
            return;
        };
        if mapping.is_dax() {
            self.count_dax_opening(mapping);
        }
        if self.devices.any_waiting.load(Relaxed) {
            // Its model may be one that waits, and this file one of its triggers.
            self.route(mapping);
        }
        let trigger = Trigger::of(&filesystem.uuid, &file);
        // A program's interpreter is opened to be run as well.
        let is_program = to_run && !task::is_loading_program();
        self.tasks
            .openings()
            .note_opening(task::id(), trigger, is_program, clock::now());
        let event = if is_program {
            Event::Loading
        } else {
            Event::Opened
        };
        log_opening(&self.devices, &self.tasks, trigger, event);
    }

    fn started(&self) {
        let mut hash = 0u32;
        task::read_arguments(&mut |bytes| hash = hash.rotate_left(1) ^ checksum(bytes));
        let arguments = (hash ^ (hash >> 16)) as u16;
        if let Some(trigger) = self.tasks.openings().note_arguments(task::id(), arguments) {
            log_opening(&self.devices, &self.tasks, trigger, Event::Started);
        }
    }

    fn exited(&self) {
        if let Some(openings) = self.tasks.openings().get(task::id()) {
            log_exit(&self.devices, openings.cause);
        }
    }
}
