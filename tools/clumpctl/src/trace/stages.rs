//! Counts each request once, though the block layer reports it at several stages of its way.

use std::collections::VecDeque;

use anyhow::Result;
use rustc_hash::FxHashMap;

use super::requests::{Event, Request, Requests};

/// A trace may open with the later stages of requests that began before it, but not with this many.
const HELD_MAX: usize = 16384;

/// In the order of preference.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Queue,
    Start,
    Dispatch,
    Complete,
    /// Last, since a request that goes straight to the driver is never inserted.
    Insert,
}

struct Held {
    device: usize,
    stage: Stage,
    /// `None` for a request that is no read.
    read: Option<Request>,
}

/// For each device, counts the best stage that the trace has of it.
#[derive(Default)]
pub struct Stages {
    devices: FxHashMap<Box<str>, usize>,
    best: Vec<Stage>,
    /// Events of all devices, in order, from the first that a better stage could still replace.
    held: VecDeque<Held>,
}

impl Stages {
    /// Takes an event of `device`. `read` is called only if the event may count.
    pub fn take(
        &mut self,
        device: &str,
        stage: Stage,
        out: &mut Requests,
        read: impl FnOnce(&mut Requests) -> Result<Option<Request>>,
    ) -> Result<()> {
        let known = self.devices.get(device).copied();
        if known.is_some_and(|device| self.best[device] < stage) {
            return Ok(());
        }
        let read = read(out)?;
        let device = known.unwrap_or_else(|| {
            self.devices.insert(device.into(), self.best.len());
            self.best.push(stage);
            self.best.len() - 1
        });
        self.best[device] = stage;
        self.held.push_back(Held {
            device,
            stage,
            read,
        });
        self.release(HELD_MAX, out);
        Ok(())
    }

    pub fn finish(&mut self, out: &mut Requests) {
        self.release(0, out);
    }

    /// Passes on the events that are decided, and as many more as leave at most `keep`.
    fn release(&mut self, keep: usize, out: &mut Requests) {
        while let Some(oldest) = self.held.front() {
            let counts = oldest.stage == self.best[oldest.device];
            if counts && oldest.stage != Stage::Queue && self.held.len() <= keep {
                return;
            }
            match oldest.read {
                Some(request) if counts => out.ready.push_back(Event::Read(request)),
                _ => out.others += u64::from(counts),
            }
            self.held.pop_front();
        }
    }
}
