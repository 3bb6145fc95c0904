//! Hosts the module's model: tells it of requests and openings, and makes its fetches in the
//! simulated cache.

use std::time::Duration;

use clump_model::{
    Costs, Handle, HostHeap, Kind, Millis, Model, Openings, OpeningsByTask, Outcome, Page, Policy,
    Reader, Run, Settings, Shares, Trigger,
};
use rustc_hash::FxHashMap;

use super::cache::{Cache, PageId, State};
use super::disk::DiskSpec;
use crate::trace::{Opening, Request, Via};

/// Prefetch that ran further ahead than this part of the cache would evict itself unused.
const CACHES_PER_LEAD: u32 = 8;
/// A trace does not tell when a task ends, so past this many all are taken to have.
const MAX_TASKS: usize = 1 << 16;
/// Files have numbers that are unique in the trace, so one UUID does for all filesystems.
const FILESYSTEM: [u8; 16] = [1; 16];

#[derive(Default)]
struct Tasks(FxHashMap<u32, Openings>);

impl OpeningsByTask for Tasks {
    fn get(&self, task: u32) -> Option<Openings> {
        self.0.get(&task).copied()
    }

    fn set(&mut self, task: u32, openings: Openings) {
        if self.0.len() >= MAX_TASKS {
            self.0.clear();
        }
        self.0.insert(task, openings);
    }
}

pub struct Predictor {
    model: Model<HostHeap>,
    tasks: Tasks,
    /// The most pages that may be fetched ahead of a reader.
    headroom: u32,
    /// By file number, as each file's latest request gave it.
    file_ends: Vec<u64>,
}

impl Predictor {
    pub fn new(settings: Settings, cache: &Cache, disk: Option<DiskSpec>) -> Self {
        let mut model = Model::new(HostHeap, settings);
        // Where nothing takes time, hits are counted as for the model's default disk.
        if let Some(disk) = disk.filter(|disk| !disk.latency.is_zero()) {
            model.set_costs(Costs {
                miss_ns: disk.latency.as_nanos().try_into().unwrap_or(u32::MAX),
                queue_depth: disk.queue_depth,
                ..Costs::default()
            });
        }
        Self {
            model,
            tasks: Tasks::default(),
            headroom: cache.capacity().div_ceil(CACHES_PER_LEAD),
            file_ends: Vec::new(),
        }
    }

    fn hears_every_access(&self) -> bool {
        self.model.settings().policy == Policy::Paper
    }

    /// Whether the module hears of a request before its reader waits for the pages. It does of a
    /// `read()` that misses, and under `paper` of any fault. Of the others it hears afterwards.
    pub fn hears_before_wait(&self, request: &Request, runs: &[Run]) -> bool {
        match request.via {
            Via::Read => runs.iter().any(|run| run.kind == Kind::Miss),
            Via::Mapping => self.hears_every_access(),
        }
    }

    /// Learns from a request that found `runs`.
    pub fn observe(&mut self, request: &Request, runs: &[Run], now: Duration) {
        let file = request.file as usize;
        self.file_ends.resize(self.file_ends.len().max(file + 1), 0);
        self.file_ends[file] = request.file_end;
        // The module's probes pass such reads over, so they do not keep a task's cause alive.
        if !self.hears_every_access() && runs.iter().all(|run| run.kind == Kind::Hit) {
            return;
        }
        let mut seen = for_model(request);
        seen.now = millis(now);
        self.complete(&mut seen.reader, seen.now);
        self.model.observe(&seen, runs.iter().copied());
    }

    /// Tells whether the opening has set off a launch.
    pub fn opened(&mut self, opening: &Opening, now: Duration) -> bool {
        let trigger = Trigger::of(&FILESYSTEM, &Handle::numbered(opening.file.into()));
        let (mut reader, now) = (reader(opening.task, opening.ancestors), millis(now));
        self.tasks
            .note_opening(reader.task, trigger, opening.is_program, now);
        self.complete(&mut reader, now);
        self.model.opened(trigger, &reader, now)
    }

    fn complete(&mut self, reader: &mut Reader, now: Millis) {
        reader.room = Some(self.headroom);
        // A trace has no cgroups, so every child is part of its parent's job.
        self.tasks.attribute(reader, now, || false);
    }

    /// Makes the model's next fetch, if it has one, and gives the number of pages that were absent.
    pub fn fetch(&mut self, cache: &mut Cache) -> Option<u64> {
        let fetch = self.model.next_fetch(Shares::ALL)?;
        let file = fetch.file.words[0];
        let end = (fetch.first.0 + u64::from(fetch.pages)).min(self.file_ends[file as usize]);
        let mut outcome = Outcome::default();
        for id in (fetch.first.0..end).map(|index| PageId { file, index }) {
            if !cache.contains(id) {
                cache.insert(id, State::Prefetched.into());
                outcome.read(&fetch, Page(id.index));
            }
        }
        self.model.fetched(&fetch, outcome);
        Some(outcome.pages_read().into())
    }

    pub fn bytes(&self) -> u64 {
        self.model.usage().model_bytes
    }
}

/// The model's time wraps.
fn millis(time: Duration) -> Millis {
    Millis(time.as_millis() as u32)
}

fn reader(task: u32, ancestors: [u32; 2]) -> Reader {
    Reader {
        // To the model, 0 is no task at all.
        task: task.max(1),
        ancestors,
        ..Reader::default()
    }
}

/// The request without its time and its causes.
pub fn for_model(request: &Request) -> clump_model::Request {
    clump_model::Request {
        reader: reader(request.task, request.ancestors),
        file: Handle::numbered(request.file.into()),
        file_pages: Some(request.file_end),
        fault: request.via == Via::Mapping,
        ..Default::default()
    }
}

impl From<State> for Kind {
    fn from(found: State) -> Self {
        match found {
            State::Used => Self::Hit,
            State::Demanded => Self::Miss,
            State::ReadAhead => Self::ReadAhead,
            State::Prefetched => Self::Prefetched,
        }
    }
}
