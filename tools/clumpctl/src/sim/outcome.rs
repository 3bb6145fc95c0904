//! What a simulation counts.

use std::time::Duration;

use clump_model::{Kind, Run};
use serde::Serialize;

use crate::trace::PAGE_BYTES;

/// What a policy achieved, in one run or in several. Counts are in pages.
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
    #[serde(skip)]
    pub requests: u64,
    #[serde(skip)]
    pub launches: u64,
    /// For misses, and for pages that were still in flight.
    #[serde(skip)]
    pub waited: Duration,
}

impl Outcome {
    pub fn bytes_read(&self) -> u64 {
        (self.misses + self.prefetched) * PAGE_BYTES
    }

    pub(super) fn add_readahead(&mut self, pages: u64) {
        self.prefetched += pages;
        self.prefetch_unused += pages;
    }

    pub(super) fn add_fetch(&mut self, pages: u64) {
        self.add_readahead(pages);
        self.model_prefetched += pages;
        self.model_prefetch_unused += pages;
    }

    pub(super) fn add_request(&mut self, found: &[Run]) {
        self.requests += 1;
        for run in found {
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

    /// The counts with their ratios, and the model's size at their end.
    pub(super) fn concluded(self, model_bytes: u64) -> Self {
        let pages = self.pages.max(1) as f64;
        Self {
            model_bytes,
            hit_rate: self.hits as f64 / pages,
            reads: (self.misses + self.prefetched) as f64 / pages,
            ..self
        }
    }

    /// This and the run after it, as one.
    pub(super) fn followed_by(mut self, next: Self) -> Self {
        self.pages += next.pages;
        self.hits += next.hits;
        self.misses += next.misses;
        self.prefetched += next.prefetched;
        self.prefetch_unused += next.prefetch_unused;
        self.model_prefetched += next.model_prefetched;
        self.model_prefetch_unused += next.model_prefetch_unused;
        self.requests += next.requests;
        self.launches += next.launches;
        self.waited += next.waited;
        self.concluded(next.model_bytes)
    }
}
