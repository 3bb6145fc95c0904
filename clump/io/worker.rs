// SPDX-License-Identifier: GPL-2.0

//! Workers, which take fetches from a model and start their reads.
//!
//! There is no queue between the two. A worker asks for a fetch only when the disk has room for it,
//! so what it gets is never stale. A worker serves one share, and ends when its reads have arrived.

use crate::clock;
use crate::device::identity::Identity;
use crate::device::registry::{Devices, Locked};
use crate::device::state::Device;
use crate::io::fetcher::{Fetched, Fetcher, Order};
use crate::io::in_flight::InFlightReads;
use crate::io::lookup::NotFound;
use crate::model::{Fetch, Handle, Share};
use crate::sys::charge::LowPriority;
use crate::sys::readahead;
use crate::sys::volume::{self, File, Volume};
use kernel::sync::Arc;
use kernel::time::{delay::fsleep, Delta};

/// While some wait for inodes, the others keep the disk busy.
const WORKERS_PER_SHARE: u8 = 6;
/// Fetches under one plug and one hold of the filesystem.
const BATCH: usize = 8;
/// After this many batches a worker makes way for a new one.
const TURNS: usize = 512;
const SLEEP_MS_MAX: u32 = 50;
/// What has been held back is dropped once no reader has been heard of for this long.
const ABANDONED_MS: u64 = 1500;

/// Starts a worker for each share that has work and nobody awake to see it.
pub(crate) fn start(devices: &Arc<Devices>, device: &mut Device) {
    for share in device.model.shares_with_work().iter() {
        let pool = device.pools.pool(share);
        let wanted = pool.awake == 0 && pool.workers < WORKERS_PER_SHARE && !devices.is_stopped();
        if wanted && device.pools.has_room(share) {
            let (owner, index) = (devices.clone(), device.index);
            if devices.workqueue.spawn(move || run(&owner, index, share)) {
                device.pools.change(share, 1, 1, 0);
            } else {
                device.counters.dropped.add(1u32);
            }
        }
    }
}

fn run(devices: &Arc<Devices>, index: u16, share: Share) {
    let Some(locked) = devices.get(index) else {
        return;
    };
    let mut worker = Worker {
        devices,
        locked,
        share,
        reads: InFlightReads::new(),
        fetcher: None,
        last_file: Handle::RAW,
    };
    match LowPriority::enter() {
        Some(_priority) => worker.work(),
        None => worker.abandon(),
    }
    let mut device = locked.lock();
    device.pools.change(share, -1, -1, 0);
    start(devices, &mut device);
}

/// Why a worker has no fetch to make.
enum Pause {
    NoWorkOrRoom,
    /// For the rate cap, or for the disk's other devices. In milliseconds.
    Delay(u32),
}

struct Worker<'a> {
    devices: &'a Arc<Devices>,
    locked: &'a Locked,
    share: Share,
    reads: InFlightReads,
    fetcher: Option<Fetcher>,
    /// Its inode is most likely still in memory.
    last_file: Handle,
}

impl Worker<'_> {
    fn work(&mut self) {
        for _ in 0..TURNS {
            let reaped = self.reads.reap();
            let mut device = self.locked.lock();
            device
                .pools
                .change(self.share, 0, 0, reaped.saturating_neg());
            let (next, identity) = (self.next(&mut device), device.identity);
            let is_last_awake = device.pools.pool(self.share).awake == 1;
            match next {
                Ok(order) => {
                    drop(device);
                    let mut pending = Some(order);
                    while let Some(order) = pending {
                        pending = self.batch(&identity, order);
                    }
                }
                Err(Pause::Delay(delay)) if is_last_awake => {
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
            let reaped = self.reads.reap();
            self.locked
                .lock()
                .pools
                .change(self.share, 0, 0, reaped.saturating_neg());
        }
    }

    /// Returns `false` if nothing is on its way.
    fn wait_for_oldest(&self) -> bool {
        if self.reads.is_empty() {
            return false;
        }
        self.fall_asleep();
        self.reads.wait();
        self.wake_up();
        true
    }

    /// Lets another worker take over the work until [`Worker::wake_up`].
    fn fall_asleep(&self) {
        let mut device = self.locked.lock();
        device.pools.change(self.share, 0, -1, 0);
        start(self.devices, &mut device);
    }

    fn wake_up(&self) {
        self.locked.lock().pools.change(self.share, 0, 1, 0);
    }

    /// The next fetch, which counts as one request until it is reported.
    fn next(&self, device: &mut Device) -> Result<Order, Pause> {
        let may = !self.reads.is_full()
            && device.pools.has_room(self.share)
            && !self.devices.is_stopped();
        if !may || !device.model.has_work(self.share.into()) {
            return Err(Pause::NoWorkOrRoom);
        }
        let is_crowded_out = device.pools.is_crowded_out();
        if is_crowded_out && !self.reads.is_empty() {
            return Err(Pause::NoWorkOrRoom);
        }
        let (rate, now) = (device.settings.max_rate_kbps, clock::now());
        let delay = device.pools.rate_limit.delay(rate, now);
        if let Some(delay) = delay.or(is_crowded_out.then_some(1)) {
            if device.idle_ms() > ABANDONED_MS {
                device.model.cancel();
                return Err(Pause::NoWorkOrRoom);
            }
            return Err(Pause::Delay(delay));
        }
        let fetch = device
            .model
            .next_fetch(self.share.into())
            .ok_or(Pause::NoWorkOrRoom)?;
        device.pools.change(self.share, 0, 0, 1);
        Ok(Order {
            fetch,
            pages_before: device.pools.sequences.extend(&fetch),
        })
    }

    /// Drops what waits, when it cannot be fetched now. A reader will ask for it again.
    fn abandon(&self) {
        let mut device = self.locked.lock();
        device.model.cancel();
        device.counters.dropped.add(1u32);
    }

    /// Makes `first` and some fetches after it. Returns one that needs the device held another way.
    fn batch(&mut self, identity: &Identity, first: Order) -> Option<Order> {
        let is_raw = first.fetch.file == Handle::RAW;
        let (locked, mut left) = (self.locked, None);
        let mut work =
            |volume: &Volume| left = Some(readahead::plugged(|| self.batch_on(volume, first)));
        if !is_raw {
            if let Some(superblock) = identity.superblock() {
                volume::with_filesystem(&superblock, &mut work);
            }
        } else if let Some(device) = identity.raw.and_then(|raw| raw.find()) {
            volume::with_block_device(&device, &mut |volume| {
                if locked.raw_cache.admit(&device) {
                    work(volume);
                }
            });
        }
        left.unwrap_or_else(|| {
            self.report(&mut locked.lock(), &first.fetch, Fetched::dropped());
            if !is_raw {
                locked.lock().model.cancel();
            }
            None
        })
    }

    fn batch_on(&mut self, volume: &Volume, mut order: Order) -> Option<Order> {
        let is_raw = order.fetch.file == Handle::RAW;
        let mut open = None;
        for left in (0..BATCH).rev() {
            let fetched = self.fetch(volume, &mut open, &order);
            let mut device = self.locked.lock();
            device.pools.queue_depth = volume.queue_depth();
            self.report(&mut device, &order.fetch, fetched);
            if left == 0 {
                break;
            }
            order = self.next(&mut device).ok()?;
            if (order.fetch.file == Handle::RAW) != is_raw {
                return Some(order);
            }
        }
        None
    }

    /// `open` keeps the latest file from one fetch of a batch to the next.
    fn fetch<'a>(
        &mut self,
        volume: &'a Volume,
        open: &mut Option<(Handle, Result<File<'a>, NotFound>)>,
        order: &Order,
    ) -> Fetched {
        let handle = order.fetch.file;
        let is_admitted = Fetcher::admit(&mut self.fetcher, &order.fetch, self.devices.oom_guard);
        let (true, Some(fetcher)) = (is_admitted, &self.fetcher) else {
            return Fetched::dropped();
        };
        open.take_if(|(other, _)| *other != handle);
        let (_, file) = open.get_or_insert_with(|| {
            let mut is_asleep = false;
            let found = fetcher.find(volume, &handle, &mut || {
                if handle != self.last_file && !core::mem::replace(&mut is_asleep, true) {
                    self.fall_asleep();
                }
            });
            if is_asleep {
                self.wake_up();
            }
            (handle, found)
        });
        self.last_file = handle;
        match file {
            Ok(file) => fetcher.read(volume, file, order),
            Err(cause) => (*cause).into(),
        }
    }

    fn report(&mut self, device: &mut Device, fetch: &Fetch, fetched: Fetched) {
        let pages = fetched.outcome.pages_read();
        let requests = fetched.read.as_ref().map_or(0, |read| read.requests);
        if let Some(read) = fetched.read {
            self.reads.push(read);
        }
        device.model.fetched(fetch, fetched.outcome);
        device.pools.rate_limit.spend(pages);
        device
            .pools
            .change(self.share, 0, 0, i32::from(requests).saturating_sub(1));
        device.counters.dropped.add(fetched.is_dropped);
        if fetch.file.is_metadata() {
            device.counters.prefetched_metadata.add(pages);
        } else {
            device.counters.prefetched.add(pages);
        }
    }
}
