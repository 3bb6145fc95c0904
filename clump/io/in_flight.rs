// SPDX-License-Identifier: GPL-2.0

//! The reads that one worker has in flight.

use crate::io::oom_guard::Hold;
use crate::model::tuning::IN_FLIGHT_MAX;
use crate::sys::readahead::ReadingFolio;

/// One fetch. Its folio is let go before its hold.
pub(crate) struct InFlightRead {
    pub(crate) last: ReadingFolio,
    /// The requests that it counts for.
    pub(crate) requests: u16,
    pub(crate) _hold: Hold,
}

/// Oldest first.
pub(crate) struct InFlightReads {
    ring: [Option<InFlightRead>; IN_FLIGHT_MAX as usize],
    first: usize,
    len: usize,
}

impl InFlightReads {
    const CAPACITY: usize = IN_FLIGHT_MAX as usize;

    pub(crate) fn new() -> Self {
        Self {
            ring: [const { None }; Self::CAPACITY],
            first: 0,
            len: 0,
        }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.len >= Self::CAPACITY
    }

    pub(crate) fn push(&mut self, read: InFlightRead) {
        if let Some(free) = self
            .ring
            .get_mut(self.first.wrapping_add(self.len) % Self::CAPACITY)
        {
            *free = Some(read);
            self.len = self.len.saturating_add(1);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Waits for the oldest quarter, since waking for each read costs more than making it. The
    /// last of them comes first: by then the others have mostly arrived.
    pub(crate) fn wait(&self) {
        for age in (0..self.len.div_ceil(4)).rev() {
            if let Some(Some(read)) = self.ring.get(self.first.wrapping_add(age) % Self::CAPACITY) {
                read.last.wait();
            }
        }
    }

    /// Makes them count for no requests, and returns how many they counted for.
    pub(crate) fn discount(&mut self) -> i32 {
        let reads = self.ring.iter_mut().flatten();
        reads.fold(0, |sum, read| {
            sum.saturating_add(core::mem::take(&mut read.requests).into())
        })
    }

    /// Drops the oldest as far as they have arrived, and returns how many requests that was.
    pub(crate) fn reap(&mut self) -> i32 {
        let mut reaped = 0i32;
        while let Some(read) = self
            .ring
            .get_mut(self.first)
            .and_then(|place| place.take_if(|read| read.last.is_over()))
        {
            reaped = reaped.saturating_add(read.requests.into());
            self.first = self.first.wrapping_add(1) % Self::CAPACITY;
            self.len = self.len.saturating_sub(1);
        }
        reaped
    }
}
