//! The estimate of the time saved, against a host whose reader sleeps for each miss.

use clump_model::saved::{Saved, VERSION};
use clump_model::{
    Costs, Group, Handle, Meter, Outcome, Page, Reading, Savings, Shares, Stall, Trigger,
};

use crate::host::{encode, scattered, Host};
use crate::saved::load;

pub const PROGRAM: Trigger = Trigger(0x5a << 32);
const MISS_NS: u32 = 500_000;

pub struct Metered {
    pub host: Host,
    meter: Meter,
    /// How long a miss really takes, and how long the reader sleeps after each read anyway.
    wait_ns: u32,
    pause_ns: u32,
    slept_ns: Option<u32>,
    stall: Option<Stall>,
}

impl Metered {
    pub fn of(host: Host) -> Self {
        Self {
            host,
            meter: Meter::default(),
            wait_ns: MISS_NS,
            pause_ns: 0,
            slept_ns: None,
            stall: None,
        }
    }

    fn drain(&mut self) {
        while let Some(fetch) = self.host.model.next_fetch(Shares::ALL) {
            let (before, mut outcome) = (self.host.fetched.len(), Outcome::default());
            self.host.fetch(&fetch);
            for page in &self.host.fetched[before..] {
                outcome.read(&fetch, Page(*page));
            }
            self.meter.fetched(&mut self.host.model, &fetch, outcome);
        }
    }

    fn read(&mut self, page: u64, busy_ns: u64) {
        let before = self.host.tally;
        self.meter.begin_batch(Costs::default(), busy_ns);
        self.host.observe(page, 1);
        let Host {
            model,
            request,
            group,
            tally,
            ..
        } = &mut self.host;
        let missed = (tally.misses - before.misses) as u32;
        let reading = Reading {
            first: Page(page),
            pages: 1,
            missed,
            cold: missed,
            foreseen: (tally.used - before.used) as u32,
            slept_ns: self.slept_ns,
            stall: self.stall,
        };
        self.meter.read(model, *group, request, &reading);
        self.slept_ns = Some(missed * self.wait_ns + self.pause_ns);
        self.drain();
    }

    fn open(&mut self, trigger: Trigger) {
        self.host.start_cold();
        let reader = self.host.caused_by(trigger);
        let Host {
            model,
            request,
            group,
            ..
        } = &mut self.host;
        model.opened_in(*group, trigger, &reader, request.now);
        self.meter.triggered(model, *group, &reader, trigger);
        self.slept_ns = None;
        self.drain();
    }

    /// Returns the milliseconds that a cold run has saved.
    pub fn launch(&mut self, trigger: Trigger, pages: &[u64]) -> f64 {
        let before = self.meter.totals.real;
        self.open(trigger);
        pages.iter().for_each(|page| self.read(*page, 0));
        saved_ms(self.meter.totals.real) - saved_ms(before)
    }
}

fn saved_ms(savings: Savings) -> f64 {
    (savings.gained_ns as f64 - savings.lost_ns as f64) / 1e6
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!(
        (found / expected - 1.0).abs() < 0.1,
        "{found}, and not {expected}"
    );
}

#[test]
fn a_replay_gains_what_its_first_run_waited() {
    // An asynchronous reader hardly sleeps for a miss, and a pause between reads is no wait.
    for (wait_ns, pause_ns) in [(MISS_NS, 0), (MISS_NS / 5, 0), (MISS_NS, 10 * MISS_NS)] {
        let (mut metered, pages) = (Metered::of(Host::default()), scattered(1, 1000));
        (metered.wait_ns, metered.pause_ns) = (wait_ns, pause_ns);
        assert_eq!(metered.launch(PROGRAM, &pages), 0.0);
        assert_near(metered.launch(PROGRAM, &pages), f64::from(wait_ns) / 1000.0);
    }
}

#[test]
fn misses_that_wait_behind_prefetch_are_a_loss() {
    let mut metered = Metered::of(Host::default());
    metered.open(PROGRAM);
    metered.wait_ns = 2 * MISS_NS;
    for page in scattered(1, 200) {
        metered.read(page, MISS_NS.into());
    }
    assert_near(saved_ms(metered.meter.totals.real), -100.0);
}

#[test]
fn a_wait_counts_as_far_as_it_holds_up_the_whole_job() {
    // Alone; beside three others that wait; beside one that computes half of the time.
    for (full_ns, tasks, ms) in [
        (MISS_NS, 1, 500.0),
        (MISS_NS, 4, 125.0),
        (MISS_NS / 2, 2, 125.0),
    ] {
        let (mut metered, pages) = (Metered::of(Host::default()), scattered(1, 1000));
        let some_ns = MISS_NS;
        metered.stall = Some(Stall {
            some_ns,
            full_ns,
            tasks,
        });
        metered.launch(PROGRAM, &pages);
        assert_near(metered.launch(PROGRAM, &pages), ms);
    }
}

#[test]
fn a_sleep_that_is_not_for_io_is_no_loss() {
    let mut metered = Metered::of(Host::default());
    let pages = scattered(1, 200);
    metered.launch(PROGRAM, &pages);
    metered.open(PROGRAM);
    (metered.pause_ns, metered.stall) = (MISS_NS, Some(Stall::default()));
    (pages.iter()).for_each(|page| metered.read(*page, MISS_NS.into()));
    assert_near(saved_ms(metered.meter.totals.real), 100.0);
}

#[test]
fn metadata_gains_though_its_use_cannot_be_seen() {
    let (mut metered, blocks) = (Metered::of(Host::default()), scattered(1, 400));
    metered.host.request.file = Handle::METADATA;
    metered.launch(PROGRAM, &blocks);
    assert_near(metered.launch(PROGRAM, &[]), 200.0);
    assert_eq!(metered.meter.totals.real.fetched, 0);
}

#[test]
fn each_group_and_each_burst_has_its_own_figures() {
    let mut metered = Metered::of(Host::default());
    for (number, reads) in [(1, 200), (2, 600)] {
        metered.host.group = Group(number);
        for _ in 0..2 {
            metered.launch(Trigger(number << 32), &scattered(number, reads));
        }
    }
    let Host { model, request, .. } = &mut metered.host;
    let groups = Vec::from_iter(model.savings_by_group());
    let bursts = Vec::from_iter(model.learned(request.now));
    assert_eq!((groups.len(), bursts.len()), (2, 2));
    for (((group, totals), burst), ms) in groups.iter().zip(bursts).zip([100.0, 300.0]) {
        assert_eq!((burst.trigger.0, burst.runs), (group.0 << 32, 2));
        assert_near(saved_ms(totals.real), ms);
        assert_near(saved_ms(burst.totals.real), ms);
    }
}

#[test]
fn a_dry_run_is_counted_apart() {
    let (mut metered, pages) = (Metered::of(Host::default()), scattered(1, 400));
    metered.meter.is_dry_run = true;
    for _ in 0..2 {
        metered.launch(PROGRAM, &pages);
    }
    assert_eq!(metered.meter.totals.real, Savings::default());
    assert_near(saved_ms(metered.meter.totals.dry_run), 200.0);
}

#[test]
fn a_saved_model_keeps_a_bursts_figures_and_what_it_waits() {
    let (mut metered, pages) = (Metered::of(Host::default()), scattered(1, 1000));
    metered.wait_ns = MISS_NS / 5;
    for _ in 0..2 {
        metered.launch(PROGRAM, &pages);
    }
    let bytes = encode(&metered.host.model);
    let saved = Saved::parse(&bytes).unwrap();
    let history = saved.histories().next().unwrap();
    assert_eq!((saved.header.version, history.runs), (VERSION, 2));
    assert_eq!(history.savings, metered.meter.totals.real);

    let loaded = load(&bytes).unwrap();
    assert!(encode(&loaded.model) == bytes);
    assert_near(Metered::of(loaded).launch(PROGRAM, &pages), 100.0);
}
