// SPDX-License-Identifier: GPL-2.0

//! A device's model and workers, which are under one mutex that no probe takes.

use crate::clock::CpuTimer;
use crate::device::costs::MeasuredCosts;
use crate::device::dry_run::Pretended;
use crate::device::event_log::{Event, EventLog, Naming, Runs, Triggering};
use crate::device::heap::KernelHeap;
use crate::device::loops;
use crate::device::payer::Payer;
use crate::device::pools::Pools;
use crate::device::sampling::{self, Batch, Sampler};
use crate::device::stats::{Counters, PageCounts};
use crate::device::waits::{Job, Sleep, Waits};
use crate::device::{spellings, trace, triggers};
use crate::model::tuning::QUIET_MS;
use crate::model::{
    Costs, DiskCosts, Group, Millis, Model, Path, Reader, Request, Settings, Shares, Trigger,
};
use crate::model::{Kind, Meter, Reading};
use crate::sys::block_device::DeviceNumber;
use crate::sys::task;
use kernel::alloc::{flags::GFP_NOWAIT, KVec};
use kernel::task::might_sleep;

pub(crate) type KernelModel = Model<KernelHeap>;

type Tell = fn(&mut KernelModel, Group, Trigger, &Reader, Millis) -> bool;

fn group_of(reader: &Reader) -> Group {
    Group(Payer(reader.account).cgroup_id())
}

pub(crate) struct Engine {
    index: u16,
    /// For the tracepoints.
    pub(crate) number: DeviceNumber,
    pub(crate) model: KernelModel,
    pub(crate) pools: Pools,
    pub(crate) meter: Meter,
    pub(crate) pretended: Pretended,
    sampler: Sampler,
    waits: Waits,
    /// When the latest batch was learned, in nanoseconds.
    learned_at: u64,
    triggers_edition: u32,
    latest_event: Millis,
    /// The batches of events in a row that could have waited: they had nothing to do with any
    /// prefetch, or the workers were behind anyway.
    pub(crate) fruitless_batches: u32,
    /// A learner is sleeping between two looks at the log.
    pub(crate) has_poller: bool,
}

impl Engine {
    pub(crate) fn new(index: u16, model: KernelModel, pools: Pools) -> Self {
        Self {
            index,
            number: DeviceNumber(0),
            model,
            pools,
            meter: Meter::default(),
            pretended: Pretended::default(),
            sampler: Sampler::new(index),
            waits: Waits::default(),
            learned_at: 0,
            triggers_edition: 0,
            latest_event: Millis::default(),
            fruitless_batches: 0,
            has_poller: false,
        }
    }

    /// Changes the settings, and fits the model under their cap. A model that numbers chunks in
    /// another way is forgotten.
    pub(crate) fn configure(&mut self, settings: Settings) {
        if !self.model.reconfigure(settings) {
            self.restart(settings);
        }
        while self.model.is_over_cap() {
            if !self.model.trim() {
                // Its tables alone are too large, and they do not shrink.
                self.restart(settings);
            }
            might_sleep();
        }
    }

    /// Forgets all that was learned.
    #[inline(never)]
    pub(crate) fn restart(&mut self, settings: Settings) {
        let heap = self.model.heap_mut().clone();
        self.swap_model(&mut Model::new(heap, settings));
    }

    /// A model is over a kilobyte, so it is swapped in place and not moved.
    pub(crate) fn swap_model(&mut self, other: &mut KernelModel) {
        other.heap_mut().may_sleep = false;
        core::mem::swap(&mut self.model, other);
        if other.triggers_edition() != 0 {
            triggers::remove_all(self.index);
        }
        self.announce_triggers();
    }

    pub(crate) fn announce_triggers(&mut self) {
        self.triggers_edition = self.model.triggers_edition();
        self.model.name_triggers(triggers::name_of);
        self.model.spell_triggers(spellings::spell);
        triggers::add_all(&self.model, self.index);
    }

    pub(crate) fn costs(&self, measured: &MeasuredCosts) -> (Costs, DiskCosts) {
        (
            measured.get(self.pools.queue_depth()),
            self.pools.disk_costs(),
        )
    }

    /// Prepares the model for an event of `reader`'s.
    #[inline]
    fn turn_to(&mut self, reader: &Reader, root: u32, now: Millis) -> Job {
        self.model.set_root(root);
        let before = core::mem::replace(&mut self.latest_event, now);
        if now.since(before) > QUIET_MS && self.pools.are_idle() {
            self.model.cancel();
            self.pretended.forget();
        }
        let job = Job::of(group_of(reader), reader);
        let wait_ns = self.waits.per_request(job);
        self.model
            .set_wait(wait_ns.filter(|_| sampling::is_enabled()));
        job
    }

    /// Tells the model of all that is in the log.
    pub(crate) fn learn(&mut self, log: &EventLog, counters: &Counters, costs: &MeasuredCosts) {
        let (timer, mut batch) = (CpuTimer::start(), Batch::default());
        let longest_wait = costs.longest_miss_ns();
        let (mut pages, mut is_led) = (PageCounts::default(), false);
        let (had_backlog, before) = (self.has_backlog(), self.latest_event);
        let busy_ns = self.pools.take_busy_time();
        let busy_ns = if self.is_dry_run() { 0 } else { busy_ns };
        let costs = costs.get(self.pools.queue_depth());
        self.meter.begin_batch(costs, busy_ns);
        log.drain(|event| {
            match &event {
                Event::Read(request, runs, sleep, root) => {
                    counters.backoffs.add(request.reader.room == Some(0));
                    let job = self.turn_to(&request.reader, *root, request.now);
                    let all = self.read(request, runs, *sleep);
                    pages.add(all.of_data(&request.file));
                    // A lookup's own event tells of the wait for ext4's blocks, if it had one.
                    let is_telling = match request.file.is_lookup() {
                        true => all.misses > 0,
                        false => !request.file.is_metadata_blocks(),
                    };
                    let awaited = is_telling.then_some(all).unwrap_or_default();
                    self.waits
                        .add(job, (awaited, request.fault), *sleep, longest_wait);
                    batch.add(
                        group_of(&request.reader).0,
                        awaited,
                        sleep.ns.min(longest_wait),
                    );
                    is_led |= self.model.slack().is_some();
                }
                Event::Named(naming) => self.name(naming),
                Event::Opened(event) => {
                    self.launch(Model::opened_in, event, counters);
                    self.confirm(event);
                }
                Event::Loading(event) => self.launch(Model::loading_in, event, counters),
                Event::Started(event) => {
                    self.launch(Model::started_in, event, counters);
                    self.confirm(event);
                }
                Event::Exited(task) => self.model.exited(*task),
            }
            might_sleep();
        });
        let (cpu_ns, now) = timer.stop();
        if self.model.settings().enabled {
            (self.meter).end_batch(&mut self.model, cpu_ns, !task::is_alone_on_cpu());
        }
        if self.latest_event != before {
            loops::note_served(self.number);
        }
        // However many tasks wait at once, each CPU has only that much time to win back.
        let elapsed = now.saturating_sub(core::mem::replace(&mut self.learned_at, now));
        let most_ns = elapsed.saturating_mul(task::online_cpus().into());
        self.waits.end_batch(most_ns);
        (self.sampler).charge(&batch, cpu_ns, most_ns, costs.miss_ns, now);
        counters.add_pages(pages);
        self.publish_slack(log);
        if !had_backlog && (is_led || self.model.has_work(Shares::ALL)) {
            self.fruitless_batches = 0;
            log.set_polled(false);
        } else {
            self.fruitless_batches = self.fruitless_batches.saturating_add(1);
        }
        if self.triggers_edition != self.model.triggers_edition() {
            self.announce_triggers();
        }
    }

    /// Whether prefetch is waiting for the disk or for a CPU, and not for its readers. The workers
    /// then read the log whenever they can go on.
    fn has_backlog(&self) -> bool {
        !self.pools.are_idle() && self.model.has_work(Shares::ALL)
    }

    /// Says how many cached pages readers may use before the model must hear of them.
    pub(crate) fn publish_slack(&self, log: &EventLog) {
        let of_backlog = self.has_backlog().then_some(self.model.settings().depth);
        log.set_slack(of_backlog.or(self.model.slack()).unwrap_or(0));
    }

    fn name(&mut self, naming: &Naming) {
        let path = Path {
            bytes: &naming.path,
            is_secret: naming.is_secret,
            is_foreign: false,
        };
        self.model.named(&naming.file, path, naming.view);
    }

    fn launch(&mut self, tell: Tell, event: &Triggering, counters: &Counters) {
        let (reader, now) = (&event.reader, event.now);
        self.turn_to(reader, event.root, now);
        self.model.set_trigger_name(event.name);
        let is_launched = tell(
            &mut self.model,
            group_of(reader),
            event.trigger,
            reader,
            now,
        );
        counters.launches.add(is_launched);
    }

    fn confirm(&mut self, event: &Triggering) {
        let (reader, model) = (&event.reader, &mut self.model);
        (self.meter).triggered(model, group_of(reader), reader, event.trigger);
    }

    pub(crate) fn is_dry_run(&self) -> bool {
        self.meter.is_dry_run
    }

    /// The runs of a request as they would have been without a dry run.
    #[inline(never)]
    fn as_if_fetched(&self, request: &Request, runs: &Runs) -> Option<Runs> {
        let mut as_if = KVec::new();
        for run in runs.iter() {
            // Without memory the model does not hear of that part.
            (self.pretended).take(&request.file, run, |part| {
                let _ = as_if.push(part, GFP_NOWAIT);
            });
        }
        Runs::collect(&mut as_if.iter().copied()).ok()
    }

    fn read(&mut self, request: &Request, runs: &Runs, sleep: Sleep) -> PageCounts {
        let reader = &request.reader;
        runs.iter()
            .for_each(|run| trace::access(self.number, request, &run));
        let (group, pages) = (group_of(reader), PageCounts::of(runs.iter()));
        let as_if = self.is_dry_run().then(|| self.as_if_fetched(request, runs));
        let as_if = as_if.flatten();
        let told = as_if.as_ref().unwrap_or(runs);
        self.model.observe_in(group, request, told.iter());
        let foreseen = match &as_if {
            Some(as_if) => PageCounts::of(as_if.iter()).prefetch_used,
            None => pages.prefetch_used,
        };
        if let Some(first) = runs.iter().find(|run| run.kind != Kind::Hit) {
            let reading = Reading {
                first: first.first,
                pages: pages.not_prefetched().saturating_add(pages.prefetch_used) as u32,
                missed: pages.misses as u32,
                cold: pages.not_prefetched() as u32,
                foreseen: foreseen as u32,
                slept_ns: Some(sleep.ns).filter(|ns| *ns != u32::MAX),
                stall: sleep.stall,
            };
            self.meter.read(&mut self.model, group, request, &reading);
        }
        // A reader that a sweep is working for gains more by that than by a place of its own.
        let is_swept_for = self.pools.is_sweeping && self.model.slack().is_some();
        if pages.misses > 0 && !is_swept_for {
            self.pools.queue().note_miss(reader.task, request.now);
        }
        pages
    }

    /// How long no reader has been heard of.
    pub(crate) fn idle_ms(&self, now: Millis) -> u32 {
        now.since(self.latest_event)
    }
}
