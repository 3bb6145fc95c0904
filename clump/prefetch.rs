// SPDX-License-Identifier: GPL-2.0

//! Lanes: the workers that take fetches from a model and start their reads.
//!
//! There is no queue between the two. A lane asks for a fetch only when the disk has room for it,
//! so what it gets is never stale. A lane serves one share, and ends when its reads have arrived.

use crate::device::Device;
use crate::devices::{Devices, Locked};
use crate::fresh;
use crate::identity::Identity;
use crate::model::{Fetch, Handle, Kind, Outcome, Page, Share};
use crate::reprieve::Hold;
use crate::sys::charge::{Charge, LowPriority};
use crate::sys::readahead::{self, Avoid};
use crate::sys::task;
use crate::sys::volume::{self, File, Volume};
use crate::tickets::{Ticket, Tickets};
use kernel::sync::Arc;
use kernel::time::{delay::fsleep, Delta};

/// While some wait for inodes, the others keep the disk busy.
const LANES_PER_SHARE: u8 = 6;
/// A longer read counts as several.
const PAGES_PER_REQUEST: u32 = 32;
/// Fetches under one plug and one hold of the filesystem.
const BATCH: usize = 8;
/// After this many batches a lane makes way for a new one, and so for a suspend.
const TURNS: usize = 512;
const SLEEP_MS_MAX: u32 = 50;
/// What the rate cap has held back is dropped once no reader has been heard of for this long.
const ABANDONED_MS: u32 = 1500;

/// Starts a lane for each share that has work and nobody awake to see it.
pub(crate) fn start(devices: &Arc<Devices>, device: &mut Device) {
    for share in device.model.shares_with_work().iter() {
        let crew = device.lanes.crew(share);
        let wanted = crew.awake == 0 && crew.lanes < LANES_PER_SHARE && !devices.is_stopping();
        if wanted && device.lanes.has_room(share) {
            let (owner, index) = (devices.clone(), device.index);
            if devices.workqueue.spawn(move || run(&owner, index, share)) {
                device.lanes.change(share, 1, 1, 0);
            } else {
                device.counters.dropped.add(1);
            }
        }
    }
}

fn run(devices: &Arc<Devices>, index: u8, share: Share) {
    let Some(locked) = devices.get(index) else {
        return;
    };
    let mut lane = Lane {
        devices,
        locked,
        share,
        tickets: Tickets::new(),
        charge: None,
        last_file: Handle::RAW,
    };
    match LowPriority::enter() {
        Some(_priority) => lane.work(),
        None => lane.abandon(),
    }
    let mut device = locked.lock();
    device.lanes.change(share, -1, -1, 0);
    start(devices, &mut device);
}

/// Why a lane has no fetch to make.
enum Pause {
    NoWorkOrRoom,
    RateCap(u32),
}

struct Lane<'a> {
    devices: &'a Arc<Devices>,
    locked: &'a Locked,
    share: Share,
    tickets: Tickets,
    charge: Option<(u64, Option<Charge>)>,
    /// Its inode is most likely still in memory.
    last_file: Handle,
}

impl Lane<'_> {
    fn work(&mut self) {
        for _ in 0..TURNS {
            let reaped = self.tickets.reap();
            let mut device = self.locked.lock();
            device
                .lanes
                .change(self.share, 0, 0, reaped.saturating_neg());
            let (next, identity) = (self.next(&mut device), device.identity);
            let is_last_awake = device.lanes.crew(self.share).awake == 1;
            match next {
                Ok(fetch) => {
                    drop(device);
                    let mut pending = Some(fetch);
                    while let Some(fetch) = pending {
                        pending = self.batch(&identity, fetch);
                    }
                }
                Err(Pause::RateCap(delay)) if is_last_awake => {
                    drop(device);
                    fsleep(Delta::from_millis(delay.min(SLEEP_MS_MAX).into()));
                    break;
                }
                Err(_) => {
                    drop(device);
                    if !self.wait_for_oldest() {
                        return;
                    }
                }
            }
        }
        while self.wait_for_oldest() {
            let reaped = self.tickets.reap();
            self.locked
                .lock()
                .lanes
                .change(self.share, 0, 0, reaped.saturating_neg());
        }
    }

    /// Returns `false` if nothing is on its way.
    fn wait_for_oldest(&self) -> bool {
        if self.tickets.is_empty() {
            return false;
        }
        self.asleep(|| self.tickets.wait());
        true
    }

    /// Lets another lane take over the work for as long as `wait` takes.
    fn asleep<R>(&self, wait: impl FnOnce() -> R) -> R {
        {
            let mut device = self.locked.lock();
            device.lanes.change(self.share, 0, -1, 0);
            start(self.devices, &mut device);
        }
        let result = wait();
        self.locked.lock().lanes.change(self.share, 0, 1, 0);
        result
    }

    /// The next fetch, which counts as one request until it is reported.
    fn next(&self, device: &mut Device) -> Result<Fetch, Pause> {
        let may = !self.tickets.is_full()
            && device.lanes.has_room(self.share)
            && !self.devices.is_stopping();
        if !may || !device.model.has_work(self.share.into()) {
            return Err(Pause::NoWorkOrRoom);
        }
        let (rate, now) = (device.settings.max_rate_kbps, task::now());
        if let Some(delay) = device.lanes.pace.delay(rate, now) {
            if now.since(device.active) > ABANDONED_MS {
                device.model.cancel();
                return Err(Pause::NoWorkOrRoom);
            }
            return Err(Pause::RateCap(delay));
        }
        let fetch = device
            .model
            .next_fetch(self.share.into())
            .ok_or(Pause::NoWorkOrRoom)?;
        device.lanes.change(self.share, 0, 0, 1);
        Ok(fetch)
    }

    /// Drops what waits, when it cannot be fetched now. A reader will ask for it again.
    fn abandon(&self) {
        let mut device = self.locked.lock();
        device.model.cancel();
        device.counters.dropped.add(1);
    }

    /// Makes `first` and some fetches after it. Returns one that needs the device held another way.
    fn batch(&mut self, identity: &Identity, first: Fetch) -> Option<Fetch> {
        let is_raw = first.file == Handle::RAW;
        let mut left = None;
        let mut work =
            |volume: &Volume| left = Some(readahead::plugged(|| self.batch_on(volume, first)));
        match (identity.filesystem, identity.raw) {
            (_, Some((number, _))) if is_raw => volume::with_block_device(number, &mut work),
            (Some(filesystem), _) if !is_raw => filesystem.with(&mut work),
            _ => {}
        }
        left.unwrap_or_else(|| {
            self.report(&mut self.locked.lock(), &first, Outcome::default(), 0);
            if !is_raw {
                self.abandon();
            }
            None
        })
    }

    fn batch_on(&mut self, volume: &Volume, mut fetch: Fetch) -> Option<Fetch> {
        let is_raw = fetch.file == Handle::RAW;
        let mut open: Option<(Handle, Option<File<'_>>)> = None;
        for left in (0..BATCH).rev() {
            if open
                .as_ref()
                .is_none_or(|(handle, _)| *handle != fetch.file)
            {
                let find = || volume.file(&fetch.file);
                let may_wait = fetch.file.len > 0 && fetch.file != self.last_file;
                open = Some((
                    fetch.file,
                    if may_wait { self.asleep(find) } else { find() },
                ));
                self.last_file = fetch.file;
            }
            let file = open.as_ref().and_then(|(_, file)| file.as_ref());
            let (outcome, requests, gave_up) =
                file.map_or((Outcome::GONE, 0, false), |file| self.read(file, &fetch));

            let mut device = self.locked.lock();
            device.lanes.queue_depth = volume.queue_depth();
            device.counters.dropped.add(gave_up.into());
            self.report(&mut device, &fetch, outcome, requests);
            if left == 0 {
                break;
            }
            fetch = self.next(&mut device).ok()?;
            if (fetch.file == Handle::RAW) != is_raw {
                return Some(fetch);
            }
        }
        None
    }

    /// Returns how it went, the requests that it counts for, and whether it was cut short.
    fn read(&mut self, file: &File<'_>, fetch: &Fetch) -> (Outcome, u16, bool) {
        if self
            .charge
            .as_ref()
            .is_none_or(|(account, _)| *account != fetch.account)
        {
            self.charge = None;
            let charge = Charge::to(fetch.account);
            if let Some(cgroup) = charge.as_ref().and_then(Charge::cgroup) {
                self.devices.reprieve.enlist(cgroup);
            }
            self.charge = Some((fetch.account, charge));
        }
        let mut outcome = Outcome::default();
        let Some((_, Some(charge))) = &self.charge else {
            return (outcome, 0, true);
        };
        let Some(hold) = Hold::on(charge.cgroup(), fetch.pages) else {
            return (outcome, 0, true);
        };
        let mut requests = 0u16;
        let pages = fetch.first.0..fetch.first.0.saturating_add(fetch.pages.into());
        let avoid = Avoid {
            evicted: fetch.skips_evicted,
            buffer_heads: hold.is_tight && file.mapping().is_ext4_file(),
            batched_folios: hold.is_limited,
        };
        let started = readahead::read(file, pages, avoid, charge, &mut |run| {
            let len = run.end.saturating_sub(run.start) as u32;
            requests = requests.saturating_add(len.div_ceil(PAGES_PER_REQUEST) as u16);
            run.clone().for_each(|page| outcome.read(fetch, Page(page)));
            if !fetch.file.is_metadata() {
                fresh::mark(file.mapping().id(), run, Kind::Prefetched);
            }
        });
        if let Some(last) = started.last {
            self.tickets.push(Ticket {
                last,
                requests,
                _hold: hold,
            });
        }
        outcome.cpu_was_busy = !task::is_alone_on_cpu();
        (outcome, requests, started.gave_up)
    }

    fn report(&self, device: &mut Device, fetch: &Fetch, outcome: Outcome, requests: u16) {
        let pages = outcome.pages_read();
        device.model.fetched(fetch, outcome);
        device.lanes.pace.spend(pages);
        device
            .lanes
            .change(self.share, 0, 0, i32::from(requests).saturating_sub(1));
        if fetch.file.is_metadata() {
            device.counters.prefetched_metadata.add(pages);
        } else {
            device.counters.prefetched.add(pages);
        }
    }
}
