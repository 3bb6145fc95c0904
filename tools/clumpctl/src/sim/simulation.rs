//! One policy over one cache: serves requests, and counts.

use clap::ValueEnum;
use clump_model::{Kind, Page, Run, Settings};
use serde::Serialize;

use super::cache::{Cache, PageId, State};
use super::predictor::Predictor;
use super::readahead::{Limits, Readahead};
use crate::trace::Request;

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
}

/// What a policy achieved. Counts are in pages.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Outcome {
    pub pages: u64,
    pub hits: u64,
    pub misses: u64,
    /// By readahead and the model together.
    pub prefetched: u64,
    pub prefetch_unused: u64,
    /// The model's part of the two above.
    pub model_prefetched: u64,
    pub model_prefetch_unused: u64,
    pub model_bytes: u64,
    pub hit_rate: f64,
    /// Pages read from the disk for each page asked for.
    pub reads: f64,
}

pub struct Simulation {
    cache: Cache,
    readahead: Option<Readahead>,
    predictor: Option<Predictor>,
    /// What the request being served has found so far.
    runs: Vec<Run>,
    counts: Outcome,
}

impl Simulation {
    pub fn new(policy: Policy, machine: Machine, settings: Settings) -> Self {
        let cache = Cache::new(machine.cache_pages);
        let reads_ahead = matches!(policy, Policy::Readahead | Policy::Adaptive);
        let model_policy = match policy {
            Policy::None | Policy::Readahead => None,
            Policy::Paper => Some(clump_model::Policy::Paper),
            Policy::Adaptive => Some(clump_model::Policy::Adaptive),
        };
        Self {
            readahead: reads_ahead.then(|| Readahead::new(machine.limits, &cache)),
            predictor: model_policy.map(|policy| Predictor::new(Settings { policy, ..settings })),
            cache,
            runs: Vec::new(),
            counts: Outcome::default(),
        }
    }

    pub fn serve(&mut self, request: &Request) {
        let Self {
            cache,
            runs,
            counts,
            ..
        } = self;
        let mut reading = self
            .readahead
            .as_mut()
            .map(|readahead| readahead.begin(request));
        runs.clear();
        for index in request.first..request.end() {
            if let Some(reading) = &mut reading {
                reading.reach(cache, index);
            }
            let kind = use_page(
                cache,
                PageId {
                    file: request.file,
                    index,
                },
            )
            .into();
            match runs.last_mut() {
                Some(run) if run.kind == kind => run.pages += 1,
                _ => runs.push(Run {
                    first: Page(index),
                    pages: 1,
                    kind,
                }),
            }
        }
        let read_ahead = reading.map_or(0, |reading| reading.finish());
        let predicted = self
            .predictor
            .as_mut()
            .map_or(0, |predictor| predictor.follow(request, runs, cache));
        counts.add_prefetch(read_ahead, predicted);
        runs.iter().for_each(|run| counts.add_run(run));
    }

    pub fn outcome(&self) -> Outcome {
        let Outcome {
            pages,
            hits,
            misses,
            prefetched,
            ..
        } = self.counts;
        Outcome {
            model_bytes: self.predictor.as_ref().map_or(0, Predictor::bytes),
            hit_rate: hits as f64 / pages.max(1) as f64,
            reads: (misses + prefetched) as f64 / pages.max(1) as f64,
            ..self.counts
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

impl Outcome {
    fn add_prefetch(&mut self, read_ahead: u64, predicted: u64) {
        self.prefetched += read_ahead + predicted;
        self.prefetch_unused += read_ahead + predicted;
        self.model_prefetched += predicted;
        self.model_prefetch_unused += predicted;
    }

    fn add_run(&mut self, run: &Run) {
        let pages = u64::from(run.pages);
        self.pages += pages;
        match run.kind {
            Kind::Miss => self.misses += pages,
            _ => self.hits += pages,
        }
        if matches!(run.kind, Kind::ReadAhead | Kind::Prefetched) {
            self.prefetch_unused -= pages;
        }
        if run.kind == Kind::Prefetched {
            self.model_prefetch_unused -= pages;
        }
    }
}
