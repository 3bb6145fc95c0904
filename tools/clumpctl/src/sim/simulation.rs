//! One policy over one cache and one disk: serves a trace's events, and counts.
//!
//! There is one clock. It advances by the trace's pauses and by each wait for the disk, so events
//! keep their order, and while one task waits so do all.

use std::time::Duration;

use clap::ValueEnum;
use clump_model::{Page, Run, Settings};
use serde::Serialize;

use super::cache::{Cache, PageId, State};
use super::disk::{Disk, DiskSpec};
use super::outcome::Outcome;
use super::predictor::Predictor;
use super::readahead::{Limits, Readahead};
use crate::trace::{Event, Opening, Request};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Policy {
    /// No prefetch
    None,
    /// Linux's own readahead
    Readahead,
    /// The CluMP paper's policy, without readahead
    Paper,
    /// The module's default policy, on top of readahead
    Adaptive,
}

impl std::fmt::Display for Policy {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.to_possible_value().ok_or(std::fmt::Error)?.get_name())
    }
}

/// The simulated machine.
#[derive(Clone, Copy)]
pub struct Machine {
    pub cache_pages: u32,
    pub limits: Limits,
    /// Without one, every page arrives at once.
    pub disk: Option<DiskSpec>,
}

pub struct Simulation {
    cache: Cache,
    disk: Option<Disk>,
    readahead: Option<Readahead>,
    predictor: Option<Predictor>,
    now: Duration,
    /// What the request being served has found.
    found: Vec<Run>,
    /// Of the present run.
    counts: Outcome,
    /// The runs that a drop of the caches has ended.
    earlier_runs: Vec<Outcome>,
}

impl Simulation {
    pub fn new(policy: Policy, machine: Machine, settings: Settings) -> Self {
        let mut cache = Cache::new(machine.cache_pages);
        if machine.disk.is_some() {
            cache.log_insertions();
        }
        let reads_ahead = matches!(policy, Policy::Readahead | Policy::Adaptive);
        let model_policy = match policy {
            Policy::None | Policy::Readahead => None,
            Policy::Paper => Some(clump_model::Policy::Paper),
            Policy::Adaptive => Some(clump_model::Policy::Adaptive),
        };
        Self {
            disk: machine
                .disk
                .map(|spec| Disk::new(spec, machine.limits.request)),
            readahead: reads_ahead.then(|| Readahead::new(machine.limits, &cache)),
            predictor: model_policy.map(|policy| {
                Predictor::new(Settings { policy, ..settings }, &cache, machine.disk)
            }),
            cache,
            now: Duration::ZERO,
            found: Vec::new(),
            counts: Outcome::default(),
            earlier_runs: Vec::new(),
        }
    }

    pub fn handle(&mut self, event: &Event) {
        match event {
            Event::Read(request) => self.serve(request),
            Event::Open(opening) => self.open(opening),
            Event::Pause(pause) => self.advance_to(self.now + *pause),
            Event::DropCaches => self.drop_caches(),
        }
        // On a disk without latency, what has just been started is complete.
        self.advance_to(self.now);
    }

    /// What each cold run achieved. A stretch between drops that has no read is no run of its own.
    pub fn runs(&self) -> Vec<Outcome> {
        let (mut runs, mut last) = (self.earlier_runs.clone(), self.present_run());
        if last.requests == 0 {
            last = runs.pop().unwrap_or_default().followed_by(last);
        }
        runs.push(last);
        runs
    }

    /// What all the runs achieved together.
    pub fn outcome(&self) -> Outcome {
        let runs = self.runs().into_iter();
        runs.fold(Outcome::default(), Outcome::followed_by)
    }

    fn present_run(&self) -> Outcome {
        self.counts
            .concluded(self.predictor.as_ref().map_or(0, Predictor::bytes))
    }

    fn serve(&mut self, request: &Request) {
        self.look_up(request);
        let arrival = self.disk.as_mut().map_or(self.now, |disk| {
            disk.demand(self.cache.drain_inserted(), self.now);
            disk.arrival(request).max(self.now)
        });
        self.counts.waited += arrival - self.now;
        let predictor = self.predictor.as_ref();
        if predictor.is_some_and(|predictor| predictor.hears_before_wait(request, &self.found)) {
            self.tell_model(request);
            self.advance_to(arrival);
        } else {
            self.advance_to(arrival);
            self.tell_model(request);
        }
    }

    /// Brings the request's pages into the cache, with their readahead, and notes what it found.
    fn look_up(&mut self, request: &Request) {
        let Self {
            cache,
            found,
            counts,
            ..
        } = self;
        let mut reading = self
            .readahead
            .as_mut()
            .map(|readahead| readahead.begin(request));
        found.clear();
        for index in request.first..request.end() {
            if let Some(reading) = &mut reading {
                reading.reach(cache, index);
            }
            let file = request.file;
            let kind = use_page(cache, PageId { file, index }).into();
            match found.last_mut() {
                Some(run) if run.kind == kind => run.pages += 1,
                _ => found.push(Run {
                    first: Page(index),
                    pages: 1,
                    kind,
                }),
            }
        }
        counts.add_readahead(reading.map_or(0, |reading| reading.finish()));
        counts.add_request(found);
    }

    fn tell_model(&mut self, request: &Request) {
        if let Some(predictor) = &mut self.predictor {
            predictor.observe(request, &self.found, self.now);
            self.prefetch();
        }
    }

    fn open(&mut self, opening: &Opening) {
        if let Some(readahead) = &mut self.readahead {
            readahead.opened(opening);
        }
        if let Some(predictor) = &mut self.predictor {
            self.counts.launches += u64::from(predictor.opened(opening, self.now));
            self.prefetch();
        }
    }

    /// Makes the model's fetches for as long as it has any and the disk has room for them.
    fn prefetch(&mut self) {
        let Some(predictor) = &mut self.predictor else {
            return;
        };
        while self.disk.as_ref().is_none_or(Disk::has_room_for_prefetch) {
            let Some(pages) = predictor.fetch(&mut self.cache) else {
                return;
            };
            self.counts.add_fetch(pages);
            if let Some(disk) = &mut self.disk {
                disk.prefetch(self.cache.drain_inserted(), self.now);
            }
        }
    }

    /// Lets time pass. Each read that completes meanwhile may make room for another fetch.
    fn advance_to(&mut self, end: Duration) {
        while let Some(time) = self.disk.as_mut().and_then(|disk| disk.complete_next(end)) {
            self.now = time;
            self.prefetch();
        }
        self.now = end;
    }

    fn drop_caches(&mut self) {
        self.cache.clear();
        if self.counts.requests > 0 {
            self.earlier_runs.push(self.present_run());
            self.counts = Outcome::default();
        }
    }
}

/// Makes the page the most recent, and tells how it was found.
fn use_page(cache: &mut Cache, id: PageId) -> State {
    match cache.touch(id) {
        Some(page) => std::mem::replace(&mut page.state, State::Used),
        None => {
            cache.insert(id, State::Used.into());
            State::Demanded
        }
    }
}
