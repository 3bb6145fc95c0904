//! Hosts the module's model: tells it of requests, and makes its fetches in the simulated cache.

use clump_model::{Handle, HostHeap, Kind, Model, Outcome, Page, Reader, Run, Settings, Shares};

use super::cache::{Cache, PageId, State};
use crate::trace::{Request, Via};

/// Prefetch that ran further ahead than this part of the cache would evict itself unused.
const CACHES_PER_LEAD: u32 = 8;

pub struct Predictor {
    model: Model<HostHeap>,
    /// By file number, as each file's latest request gave it.
    file_ends: Vec<u64>,
}

impl Predictor {
    pub fn new(settings: Settings) -> Self {
        Self {
            model: Model::new(HostHeap, settings),
            file_ends: Vec::new(),
        }
    }

    /// Learns from a request that was just served, prefetches, and gives the pages read.
    pub fn follow(&mut self, request: &Request, runs: &[Run], cache: &mut Cache) -> u64 {
        let file = request.file as usize;
        self.file_ends.resize(self.file_ends.len().max(file + 1), 0);
        self.file_ends[file] = request.file_end;
        let mut seen = for_model(request);
        seen.reader.room = Some(cache.capacity().div_ceil(CACHES_PER_LEAD));
        self.model.observe(&seen, runs.iter().copied());

        let mut prefetched = 0;
        while let Some(fetch) = self.model.next_fetch(Shares::ALL) {
            let file = fetch.file.words[0];
            let end = (fetch.first.0 + u64::from(fetch.pages)).min(self.file_ends[file as usize]);
            let mut outcome = Outcome::default();
            for id in (fetch.first.0..end).map(|index| PageId { file, index }) {
                if !cache.contains(id) {
                    cache.insert(id, State::Prefetched.into());
                    outcome.read(&fetch, Page(id.index));
                }
            }
            prefetched += u64::from(outcome.pages_read());
            self.model.fetched(&fetch, outcome);
        }
        prefetched
    }

    pub fn bytes(&self) -> u64 {
        self.model.usage().model_bytes
    }
}

/// A trace has no openings, so the model learns no bursts from it.
pub fn for_model(request: &Request) -> clump_model::Request {
    // To the model, 0 is no task at all.
    let task = request.task.max(1);
    clump_model::Request {
        reader: Reader {
            task,
            ancestors: [request.parent, 0],
            ..Reader::default()
        },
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
