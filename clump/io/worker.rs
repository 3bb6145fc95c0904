// SPDX-License-Identifier: GPL-2.0

//! Workers, which take fetches from a model and start their reads.
//!
//! There is no queue between the two. A worker asks for a fetch only when the disk has room for it,
//! so what it gets is never stale. A worker serves one account, and ends when its reads have arrived.

use crate::clock;
use crate::device::engine::Engine;
use crate::device::pools::Pool;
use crate::device::registry::Devices;
use crate::device::state::Device;
use crate::device::trace;
use crate::io::dry_run;
use crate::io::fetcher::{Dropped, Fetched, Fetcher, Order};
use crate::io::in_flight::InFlightReads;
use crate::io::search::{self, Found, Searcher};
use crate::io::waiter::Waiter;
use crate::model::tuning::{QUIET_MS, STANDING_BACK_US};
use crate::model::{AccountId, Fetch, Handle, View};
use crate::sys::charge::LowPriority;
use crate::sys::readahead;
use crate::sys::task;
use crate::sys::volume::{self, Volume};
use crate::sys::walk::NotFound;
use kernel::sync::Arc;
use kernel::time::{delay::fsleep, Delta};

/// Fetches under one plug and one hold of the filesystem.
const BATCH: usize = 8;
/// After this many batches a worker makes way for a new one.
const TURNS: usize = 512;
const SLEEP_MS_MAX: u32 = 50;

/// Starts a worker for each account that has work and nobody awake to see it.
pub(crate) fn start(devices: &Arc<Devices>, device: &Device, engine: &mut Engine) {
    let (pools, mut throttled) = (&mut engine.pools, None);
    for account in engine.model.accounts_with_work() {
        if pools.pool(account).throttled > 0 {
            throttled = Some(account);
        } else if pools.needs_worker(account) && !devices.is_stopped() {
            let (all, index) = (devices.clone(), device.index);
            if pools.reserve(account) && devices.workqueue.spawn(move || run(&all, index, account))
            {
                pools.change(
                    account,
                    Pool {
                        workers: 1,
                        awake: 1,
                        ..Pool::NONE
                    },
                );
            } else {
                device.counters.dropped.add(1u32);
            }
        }
    }
    if let Some(account) = throttled {
        abandon(device, engine, account);
    }
    engine.publish_slack(&device.log);
}

/// Drops what waits, when it cannot be fetched now. A reader will ask for it again.
fn abandon(device: &Device, engine: &mut Engine, account: AccountId) {
    engine.model.cancel_for(account);
    device.counters.dropped.add(1u32);
}

fn run(devices: &Arc<Devices>, index: u16, account: AccountId) {
    let Some(device) = devices.get(index) else {
        return;
    };
    let mut worker = Worker {
        devices,
        device,
        account,
        reads: InFlightReads::new(),
        fetcher: None,
        waiter: Waiter::new(devices, device, account, start),
        is_throttled: false,
        must_not_open: false,
        is_dry_run: false,
        is_in_the_way: false,
        is_reordered: false,
    };
    match LowPriority::enter() {
        Some(_priority) => worker.work(),
        None => abandon(device, &mut device.engine(), account),
    }
    let mut engine = device.caught_up();
    let leaving = Pool {
        workers: -1,
        awake: -1,
        throttled: if worker.is_throttled { -1 } else { 0 },
        in_flight: 0,
    };
    engine.pools.change(account, leaving);
    // The backlog that the log was being polled for may be gone.
    device.log.set_polled(false);
    start(devices, device, &mut engine);
}

/// A file that was looked for in a view, and what came of that.
type Search<'a> = ((Handle, View), Result<Found<'a>, NotFound>);

/// Why a worker has no fetch to make.
enum Pause {
    NoWorkOrRoom,
    /// For the rate cap, or for the disk's other devices. In milliseconds.
    Delay(u32),
}

struct Worker<'a> {
    devices: &'a Arc<Devices>,
    device: &'a Device,
    account: AccountId,
    reads: InFlightReads,
    fetcher: Option<Fetcher>,
    waiter: Waiter<'a>,
    /// `io.max` is holding one of its reads back. Its pool makes no fetch until that has arrived.
    is_throttled: bool,
    /// See [`Order::must_not_open`].
    must_not_open: bool,
    /// The device's `dry_run`, as it was when its present batch began.
    is_dry_run: bool,
    /// Another task wants its CPU, and its next fetch can wait.
    is_in_the_way: bool,
    /// It sweeps a disk that serves its reads in another order than it has made them.
    is_reordered: bool,
}

impl Worker<'_> {
    fn work(&mut self) {
        for _ in 0..TURNS {
            let reaped = self.reads.reap();
            let mut engine = self.device.caught_up();
            engine.pools.take_off(self.account, reaped);
            let next = self.next(&mut engine);
            let is_last_awake = engine.pools.pool(self.account).awake == 1;
            self.is_reordered = engine.pools.is_sweeping && engine.pools.disk_costs().has_arm();
            drop(engine);
            match next {
                Ok(order) => {
                    let mut pending = Some(order);
                    while let Some(order) = pending {
                        pending = self.batch(order);
                    }
                    if core::mem::take(&mut self.is_in_the_way) {
                        task::idle_for(STANDING_BACK_US);
                    }
                }
                Err(Pause::Delay(delay)) if is_last_awake => {
                    fsleep(Delta::from_millis(delay.min(SLEEP_MS_MAX).into()));
                    break;
                }
                Err(_) if self.wait_for_some() => {}
                Err(_) => return,
            }
        }
        while self.wait_for_some() {
            let reaped = self.reads.reap();
            self.device.engine().pools.take_off(self.account, reaped);
        }
    }

    /// Returns `false` if nothing is on its way.
    fn wait_for_some(&mut self) -> bool {
        if self.reads.is_empty() {
            return false;
        }
        self.waiter.before_wait();
        let delivery = match self.is_reordered {
            true => self.reads.wait_for_any(),
            false => self.reads.wait(),
        };
        self.waiter.wake_up(&mut self.device.engine(), delivery);
        true
    }

    /// The next fetch, which counts as one request until it is reported.
    fn next(&self, engine: &mut Engine) -> Result<Order, Pause> {
        let pools = &mut engine.pools;
        let may = !self.reads.is_full()
            && pools.pool(self.account).throttled == 0
            && pools.has_room(self.account)
            && !self.devices.is_stopped();
        if !may || !engine.model.has_work_for(self.account) {
            return Err(Pause::NoWorkOrRoom);
        }
        let is_crowded_out = pools.is_crowded_out();
        if is_crowded_out && !self.reads.is_empty() {
            return Err(Pause::NoWorkOrRoom);
        }
        let (rate, now) = (engine.model.settings().max_rate_kbps, clock::now());
        let delay = pools.rate_limit.delay(rate, now);
        if let Some(delay) = delay.or(is_crowded_out.then_some(1)) {
            if engine.idle_ms(now) > QUIET_MS {
                engine.model.cancel();
                return Err(Pause::NoWorkOrRoom);
            }
            return Err(Pause::Delay(delay));
        }
        let fetch = engine
            .model
            .next_fetch_for(self.account)
            .ok_or(Pause::NoWorkOrRoom)?;
        pools.add_requests(self.account, 1);
        pools.is_sweeping = fetch.is_swept;
        Ok(Order {
            fetch,
            pages_before: pools.sequences.extend(&fetch),
            reads_block: pools.reads_block,
            must_not_open: false,
        })
    }

    /// Makes `first` and some fetches after it. Returns one that needs the device held another way.
    fn batch(&mut self, first: Order) -> Option<Order> {
        let is_raw = first.fetch.file == Handle::RAW;
        let (device, mut left) = (self.device, None);
        let entry = device.entry();
        let (superblock, raw) = (entry.identity.superblock(), entry.identity.raw);
        let (is_remote, instance) = (entry.identity.is_remote(), entry.identity.instance());
        self.must_not_open = entry.drops_cache_at_open;
        self.is_dry_run = entry.settings.dry_run;
        drop(entry);
        let may_begin = !is_remote || self.waiter.become_interruptible().is_some();
        let mut work =
            |volume: &Volume| left = Some(readahead::plugged(|| self.batch_on(volume, first)));
        if !is_raw {
            if let Some(superblock) = superblock.filter(|_| may_begin) {
                volume::with_filesystem(&superblock, &mut |volume| {
                    if volume
                        .filesystem()
                        .is_some_and(|own| own.instance() == instance)
                    {
                        work(volume);
                    }
                });
            }
        } else if let Some(block_device) = raw.and_then(|raw| raw.find()) {
            volume::with_block_device(&block_device, &mut |volume| {
                if device.raw_cache.admit(&block_device) {
                    work(volume);
                }
            });
        }
        left.unwrap_or_else(|| {
            let mut engine = device.engine();
            self.report(&mut engine, &first.fetch, Dropped::Unavailable.into());
            if !is_raw {
                engine.model.cancel();
            }
            None
        })
    }

    fn batch_on(&mut self, volume: &Volume, mut order: Order) -> Option<Order> {
        let is_raw = order.fetch.file == Handle::RAW;
        let (mut open, mut started) = (None, clock::nanoseconds());
        for left in (0..BATCH).rev() {
            order.must_not_open = self.must_not_open;
            let fetched = self.fetch(volume, &mut open, &order);
            let now = clock::nanoseconds();
            let elapsed = now.saturating_sub(core::mem::replace(&mut started, now));
            self.is_in_the_way = order.fetch.can_wait && fetched.outcome.cpu_was_busy;
            let mut engine = self.device.engine();
            let has_waited = self.waiter.wake_up(&mut engine, None);
            let is_telling = !self.is_dry_run && !order.fetch.file.is_name();
            if is_telling && !has_waited && fetched.has_blocked != Some(true) {
                let Fetched { outcome, .. } = fetched;
                (self.device.costs).note_fetch(elapsed, outcome.pages_read(), outcome.cpu_was_busy);
            }
            engine.pools.queue_depth = volume.queue_depth();
            engine.pools.request_pages = volume.request_pages();
            self.report(&mut engine, &order.fetch, fetched);
            if left == 0 {
                break;
            }
            order = self.next(&mut engine).ok()?;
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
        open: &mut Option<Search<'a>>,
        order: &Order,
    ) -> Fetched {
        let (fetch, first_uses) = (&order.fetch, &self.devices.first_uses);
        let wanted = (fetch.file, fetch.viewer.view);
        open.take_if(|(other, _)| *other != wanted);
        if search::is_excluded(fetch, &mut self.waiter) {
            return NotFound::Gone.into();
        }
        if self.is_dry_run {
            return dry_run::pretend(self.device, volume, fetch, &mut self.waiter).into();
        }
        let fetcher = match Fetcher::admit(&mut self.fetcher, fetch, self.devices.oom_guard) {
            Ok(fetcher) => fetcher,
            Err(cause) => return cause.into(),
        };
        if fetch.file.is_name() {
            return fetcher.look_up(volume, fetch, first_uses, &mut self.waiter);
        }
        let find = || (wanted, fetcher.find(volume, fetch, &mut self.waiter));
        let fetched = match &open.get_or_insert_with(find).1 {
            Ok(found) => fetcher.read(volume, found, order, first_uses, &mut self.waiter),
            Err(cause) => (*cause).into(),
        };
        // The next fetch asks for a file that has moved by its new handle.
        self.waiter.last_file = fetched.outcome.found.unwrap_or(fetch.file);
        if let Some(((handle, _), _)) = open {
            *handle = self.waiter.last_file;
        }
        fetched
    }

    fn report(&mut self, engine: &mut Engine, fetch: &Fetch, fetched: Fetched) {
        let (pages, counters) = (fetched.outcome.pages_read(), &self.device.counters);
        trace::fetch(engine.number, fetch, fetched.result(), pages);
        engine.model.fetched(fetch, fetched.outcome);
        (engine.meter).fetched(&mut engine.model, fetch, fetched.outcome);
        engine.pools.rate_limit.spend(pages);
        let pages = if self.is_dry_run { 0 } else { pages };
        counters.dropped.add(fetched.dropped.is_some());
        counters.first_use_overflows.add(fetched.overflows);
        engine.pools.reads_block = fetched.has_blocked.unwrap_or(engine.pools.reads_block);
        if fetched.has_dropped_cache {
            (self.must_not_open, self.device.entry().drops_cache_at_open) = (true, true);
        }
        if fetch.file.is_name() {
            counters.prefetched_lookups.add(pages);
        } else if fetch.file.is_metadata() {
            counters.prefetched_metadata.add(pages);
        } else {
            counters.prefetched.add(pages);
        }

        let mut change = Pool {
            in_flight: -1,
            ..Pool::NONE
        };
        if let Some(mut read) = fetched.read {
            change.in_flight = change.in_flight.saturating_add(read.size.requests.into());
            read.pages_ahead = engine.pools.window.send(read.size);
            self.reads.push(read);
        }
        if fetched.is_throttled && !core::mem::replace(&mut self.is_throttled, true) {
            engine.pools.take_off(self.account, self.reads.discount());
            change.throttled = 1;
        }
        engine.pools.change(self.account, change);
    }
}
