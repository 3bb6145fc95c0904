// SPDX-License-Identifier: GPL-2.0

//! How many requests a read stands for, whether or not it was prefetched, and which reads a task's
//! sleep was for.

use super::stall::Stall;
use crate::model::store::history::{Rates, REQUEST};
use crate::model::tuning::PAGES_PER_REQUEST;
use crate::model::types::{Page, Request};

/// Of two tasks that share a place, the later has it. The other's sleep is then not measured.
const PLACES: usize = 16;
/// A filesystem may read this many more blocks on its way to a name or a file, and tell of none.
const HIDDEN_READS: u32 = 2;

/// The first touches of one request.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    /// The first of them.
    pub first: Page,
    /// How many there are.
    pub pages: u32,
    /// Those that were missed.
    pub missed: u32,
    /// Those, and the ones that Linux has read ahead.
    pub cold: u32,
    /// Those that were prefetched. In a dry run they are cold too.
    pub foreseen: u32,
    /// How long its task has slept since its previous request, if that is known.
    pub slept_ns: Option<u32>,
    /// How its cgroup has waited meanwhile, if that is known.
    pub stall: Option<Stall>,
}

impl Reading {
    /// See [`Stall::on_the_clock`].
    #[inline]
    pub(super) fn on_the_clock(&self, ns: u32) -> u32 {
        self.stall.map_or(ns, |stall| stall.on_the_clock(ns))
    }
}

/// Reads that a task may have had to sleep for.
#[derive(Clone, Copy, Default)]
pub(super) struct Demand {
    pub(super) weight: u32,
    /// The requests that it has surely waited for.
    pub(super) misses: u32,
    pub(super) is_metadata: bool,
}

/// A read, and the sleep before it.
pub(super) struct Weighed {
    /// The weight of what was prefetched.
    pub(super) foreseen: u32,
    /// What the sleep was for: the task's previous read, if that was told of before it waited, and
    /// this one, if it is told of afterwards.
    pub(super) before: Demand,
    pub(super) own: Demand,
    /// The most requests that the sleep can have been for.
    pub(super) most_misses: u32,
}

#[derive(Clone, Copy, Default)]
struct Previous {
    task: u32,
    /// A hash of the file of its latest read of data, and where that ended.
    file: u32,
    end: u32,
    waiting: Demand,
    /// Those of its reads that had no burst. One that is found later begins with these reads.
    early: Rates,
}

#[derive(Default)]
pub(super) struct Scale([Previous; PLACES]);

impl Scale {
    /// For a task whose read has just been weighed.
    #[inline]
    pub(super) fn early_rates(&mut self, task: u32) -> Option<&mut Rates> {
        Some(&mut self.0.get_mut(task as usize % PLACES)?.early)
    }

    #[inline]
    pub(super) fn weigh(&mut self, request: &Request, reading: &Reading) -> Option<Weighed> {
        let task = request.reader.task;
        let previous = self.0.get_mut(task as usize % PLACES)?;
        if previous.task != task {
            *previous = Previous {
                task,
                ..Previous::default()
            };
        }
        let before = core::mem::take(&mut previous.waiting);
        let mut weighed = Weighed {
            foreseen: 0,
            before,
            own: Demand::default(),
            most_misses: before.misses,
        };
        if request.file.is_metadata_blocks() {
            previous.waiting = Demand {
                weight: reading.cold.saturating_mul(REQUEST),
                misses: 1,
                is_metadata: true,
            };
        } else if request.file.is_name() {
            // On ext4 the blocks that it has waited for were told of themselves.
            let has_waited = reading.missed > 0 && !before.is_metadata;
            weighed.own = Demand {
                weight: if has_waited { REQUEST } else { 0 },
                misses: has_waited.into(),
                is_metadata: true,
            };
            weighed.most_misses = before.misses.saturating_add(1 + HIDDEN_READS);
        } else {
            previous.weigh_data(request, reading, &mut weighed);
        }
        Some(weighed)
    }
}

impl Previous {
    /// A jump takes a request of its own, and a sequence one for each window of Linux's readahead.
    /// Linux reads around a fault, so that the next jump often lands on what it has read.
    #[inline]
    fn weigh_data(&mut self, request: &Request, reading: &Reading, weighed: &mut Weighed) {
        let [low, high, third, ..] = request.file.words;
        let file = low ^ high.rotate_left(11) ^ third.rotate_left(22);
        let (first, is_new_file) = (reading.first.0 as u32, file != self.file);
        let (near, jump) = match request.fault {
            true => (PAGES_PER_REQUEST, REQUEST / 2),
            false => (0, REQUEST),
        };
        let is_jump = is_new_file || first.abs_diff(self.end) > near;
        let jump = if is_jump { jump } else { 0 };
        (self.file, self.end) = (file, first.wrapping_add(reading.pages));

        let with_jump_if = |pages: u32, has| pages.saturating_add(if has { jump } else { 0 });
        weighed.foreseen = with_jump_if(reading.foreseen, reading.foreseen == reading.pages);
        let demand = Demand {
            weight: with_jump_if(reading.cold, reading.cold > 0),
            misses: reading.missed.div_ceil(PAGES_PER_REQUEST),
            is_metadata: false,
        };
        let own_misses = if reading.missed > 0 && !request.fault {
            self.waiting = demand;
            0
        } else {
            weighed.own = demand;
            reading.cold.div_ceil(PAGES_PER_REQUEST)
        };
        let hidden = if is_new_file { HIDDEN_READS } else { 0 };
        weighed.most_misses =
            (weighed.most_misses).saturating_add(own_misses.saturating_add(hidden));
    }
}
