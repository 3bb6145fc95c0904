// SPDX-License-Identifier: GPL-2.0

//! The reads that one worker has in flight.

use crate::clock;
use crate::device::window::{Delivery, Reads};
use crate::io::oom_guard::Hold;
use crate::model::tuning::IN_FLIGHT_MAX;
use crate::sys::readahead::ReadingFolio;
use crate::sys::task;

/// Microseconds between looks at reads that arrive in any order: a small part of a seek.
const LOOK_US: usize = 1000;

/// One fetch. Its folio is let go before its hold.
pub(crate) struct InFlightRead {
    pub(crate) last: ReadingFolio,
    pub(crate) size: Reads,
    /// When it started, in microseconds that wrap.
    pub(crate) sent_at: u32,
    /// See [`Delivery::pages_ahead`].
    pub(crate) pages_ahead: u32,
    pub(crate) continues_sweep: bool,
    pub(crate) _hold: Hold,
}

impl InFlightRead {
    fn age_us(&self) -> u32 {
        clock::microseconds().wrapping_sub(self.sent_at)
    }

    fn delivery(&self, microseconds: u32) -> Option<Delivery> {
        (self.size.pages > 0).then_some(Delivery {
            microseconds,
            pages_ahead: self.pages_ahead,
            continues_sweep: self.continues_sweep,
        })
    }

    /// The time that the worker then waits for a CPU is not the disk's.
    fn wait(&self) -> Option<Delivery> {
        (!self.last.is_over()).then_some(())?;
        let (age, asleep) = (self.age_us(), task::asleep_ns());
        let began = clock::nanoseconds();
        self.last.wait();
        let slept = (task::asleep_ns().wrapping_sub(asleep))
            .min(clock::nanoseconds().saturating_sub(began));
        self.delivery(age.saturating_add((slept / 1000) as u32))
    }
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

    fn at(&self, place: usize) -> Option<&InFlightRead> {
        self.ring.get(place)?.as_ref()
    }

    /// Waits for the oldest quarter, since waking for each read costs more than making it. The
    /// last of them comes first: by then the others have mostly arrived. Returns how long that one
    /// took, if it had to be waited for.
    pub(crate) fn wait(&self) -> Option<Delivery> {
        let places = (0..self.len.div_ceil(4)).rev();
        let mut reads =
            places.filter_map(|age| self.at(self.first.wrapping_add(age) % Self::CAPACITY));
        let delivery = reads.next()?.wait();
        reads.for_each(|read| read.last.wait());
        delivery
    }

    /// Waits for whichever comes first, and makes it the oldest. A disk with an arm passes some
    /// over for long, and would run out of requests while they were waited for.
    pub(crate) fn wait_for_any(&mut self) -> Option<Delivery> {
        let oldest = self.first;
        while self.len > 1 && !task::is_being_killed() {
            let mut places = (0..self.len).map(|age| oldest.wrapping_add(age) % Self::CAPACITY);
            let is_over = |read: &InFlightRead| read.last.is_over();
            let has_arrived = |at: &usize| self.at(*at).is_some_and(is_over);
            if let Some(place) = places.find(has_arrived) {
                let arrived = self.ring.get_mut(place)?.take();
                let passed = core::mem::replace(self.ring.get_mut(oldest)?, arrived);
                if passed.is_some() {
                    *self.ring.get_mut(place)? = passed;
                }
                return self
                    .at(oldest)
                    .and_then(|read| read.delivery(read.age_us()));
            }
            task::idle_for(LOOK_US);
        }
        self.wait()
    }

    /// Makes them count for nothing, and returns what they counted for.
    pub(crate) fn discount(&mut self) -> Reads {
        let reads = self.ring.iter_mut().flatten();
        (reads.map(|read| core::mem::take(&mut read.size))).fold(Reads::default(), Reads::plus)
    }

    /// Drops the oldest as far as they have arrived, or all if the worker was interrupted, and
    /// returns what they counted for.
    pub(crate) fn reap(&mut self) -> Reads {
        let (mut reaped, gives_up) = (Reads::default(), task::is_being_killed());
        while let Some(read) = self
            .ring
            .get_mut(self.first)
            .and_then(|place| place.take_if(|read| gives_up || read.last.is_over()))
        {
            reaped = reaped.plus(read.size);
            self.first = self.first.wrapping_add(1) % Self::CAPACITY;
            self.len = self.len.saturating_sub(1);
        }
        reaped
    }
}
