// SPDX-License-Identifier: GPL-2.0

//! Folios that enter the page cache: Linux's readahead, and ext4's metadata.

use super::request::{log_read, Access};
use super::watcher::{length, Watcher};
use crate::device::routes::{Interest, Key};
use crate::model::{Handle, Kind, Page, Run};
use crate::sys::block_device::BlockDeviceId;
use crate::sys::mapping::{Backing, Mapping, HUGE_PAGES};
use crate::sys::observer::FolioObserver;
use crate::sys::task;
use core::ops::Range;

impl Watcher {
    #[inline(never)]
    fn count_overflows(&self, mapping: Mapping<'_>, overflows: u32) -> Option<()> {
        let device = self
            .devices
            .get(Key::of(mapping.backing()).find()?.device)?;
        device.counters.first_use_overflows.add(overflows);
        Some(())
    }

    /// Whether the device of a new folio is watched. `None` if it has none, or the folio is metadata.
    #[inline(never)]
    fn added_elsewhere(&self, mapping: Mapping<'_>, pages: &Range<u64>) -> Option<bool> {
        if !mapping.is_regular() && self.metadata_added(mapping, pages).is_some() {
            return None;
        }
        let route = Key::of(mapping.backing()).find()?;
        Some(match route.interest {
            Interest::Nothing => false,
            Interest::FirstTouches => !self.tasks.is_unwatched(route.device),
            Interest::Everything => true,
        })
    }

    /// Tells of a block that ext4 has had to read. Returns `None` if the folio is anything else.
    fn metadata_added(&self, mapping: Mapping<'_>, pages: &Range<u64>) -> Option<()> {
        let Backing::BlockDevice(BlockDeviceId { number, .. }) = mapping.backing() else {
            return None;
        };
        let is_raw_read = || self.tasks.miss(task::id(), mapping.id()).is_some();
        if task::is_kernel_thread() || !mapping.is_under_filesystem() || is_raw_read() {
            return None;
        }
        let route = Key::of_metadata(number)
            .find()
            .filter(|route| route.interest == Interest::FirstTouches)?;
        if self.tasks.is_unwatched(route.device) {
            return Some(());
        }
        // ext4 reads ahead in inode tables and directories, a block at a time.
        let before = self.tasks.sequence(task::id(), mapping.id());
        let is_ahead = before.is_some_and(|before| before.end == pages.start);
        self.tasks
            .set_sequence(task::id(), mapping.id(), pages.clone());
        let run = Run {
            first: Page(pages.start),
            pages: length(pages) as u32,
            kind: if is_ahead {
                Kind::ReadAhead
            } else {
                Kind::Miss
            },
        };
        let access = Access {
            route,
            mapping,
            fault: false,
            random: false,
        };
        log_read(
            &self.devices,
            &self.tasks,
            access,
            Some(Handle::METADATA),
            &mut core::iter::once(run),
        );
        Some(())
    }
}

impl FolioObserver for Watcher {
    #[inline]
    fn added(&self, mapping: Mapping<'_>, pages: Range<u64>) {
        let plain = Key::of(mapping.filesystem()).find_quickly();
        let is_watched = match plain {
            Some(_) if length(&pages) >= HUGE_PAGES && mapping.was_mapped_huge() => Some(true),
            Some(device) => (!self.tasks.is_unwatched(device)).then_some(true),
            None => self.added_elsewhere(mapping, &pages),
        };
        let Some(is_watched) = is_watched else {
            return;
        };
        // The model has heard of a small `read()` at its miss, so its end can take the short way,
        // unless it is being timed.
        let is_told = || {
            self.tasks
                .miss(task::id(), mapping.id())
                .is_some_and(|miss| {
                    miss.pages == pages && miss.read_end == Some(pages.end) && miss.timer.is_none()
                })
        };
        let is_fresh = is_watched && task::is_reading_ahead() && !is_told();
        let kind = if is_fresh { Kind::ReadAhead } else { Kind::Hit };
        let overflows = self.devices.first_uses.mark(mapping.id(), pages, kind);
        if overflows > 0 {
            self.count_overflows(mapping, overflows);
        }
    }
}
