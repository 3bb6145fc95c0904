// SPDX-License-Identifier: GPL-2.0

//! What prefetch has saved an account or a burst, and what their reads wait without it. No
//! prediction depends on any of this.

use super::heap::Heap;
use crate::model::tuning::PAGES_PER_REQUEST;
use crate::model::types::LaunchId;

/// The weight of one request to the disk.
pub(crate) const REQUEST: u32 = PAGES_PER_REQUEST;
const _: () = assert!(REQUEST.is_power_of_two());
/// What is presumed counts as much as this weight of measured reads.
const PRESUMED_WEIGHT: u32 = 4 * REQUEST;

/// What prefetch has come to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Savings {
    /// The time that readers would have spent on what was prefetched.
    pub gained_ns: u64,
    /// The time for which they have waited for prefetch, behind it, or for the CPU that it took.
    pub lost_ns: u64,
    /// The pages of files that it has read.
    pub fetched: u64,
    /// Those that were then used.
    pub used: u64,
}

impl Savings {
    /// Adds `more` to each figure.
    #[inline]
    pub fn add(&mut self, more: Self) {
        self.gained_ns = self.gained_ns.wrapping_add(more.gained_ns);
        self.lost_ns = self.lost_ns.wrapping_add(more.lost_ns);
        self.fetched = self.fetched.wrapping_add(more.fetched);
        self.used = self.used.wrapping_add(more.used);
    }
}

/// What was saved, and apart from that what would have been.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// While fetches were made.
    pub real: Savings,
    /// While `dry_run` was set.
    pub dry_run: Savings,
}

impl Totals {
    #[inline]
    pub(crate) fn add(&mut self, is_dry_run: bool, more: Savings) {
        match is_dry_run {
            true => self.dry_run.add(more),
            false => self.real.add(more),
        }
    }
}

/// How long reads of some weight have waited when nothing was being prefetched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Rate {
    pub(crate) waited_us: u32,
    pub(crate) weight: u32,
}

impl Rate {
    /// Older reads fade once the weight has passed `kept`.
    #[inline]
    pub(crate) fn note(&mut self, waited_ns: u32, weight: u32, kept: u32) {
        if self.weight > kept || self.waited_us > u32::MAX / 2 {
            (self.waited_us, self.weight) = (self.waited_us / 2, self.weight / 2);
        }
        self.waited_us = self.waited_us.saturating_add(waited_ns / 1000);
        self.weight = self.weight.saturating_add(weight);
    }

    /// What a request waits, in nanoseconds. Until some were measured that is `presumed_ns`.
    #[inline]
    pub(crate) fn per_request(self, presumed_ns: u32) -> u64 {
        let measured = u64::from(self.waited_us).saturating_mul((1000 * REQUEST).into());
        let presumed = u64::from(presumed_ns).saturating_mul(PRESUMED_WEIGHT.into());
        let weight = u64::from(self.weight).saturating_add(PRESUMED_WEIGHT.into());
        (measured.saturating_add(presumed).checked_div(weight)).unwrap_or(0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Rates {
    pub(crate) data: Rate,
    pub(crate) metadata: Rate,
}

/// What is known of the launch that a burst was last measured in.
#[derive(Clone, Copy, Default)]
pub(crate) struct Latest {
    pub(crate) id: LaunchId,
    /// It is among the runs.
    pub(crate) is_counted: bool,
    /// Its list is the right one for its reader.
    pub(crate) is_confirmed: bool,
    /// What its metadata has gained, if it turns out to be.
    pub(crate) unconfirmed_us: u32,
}

/// A burst's.
pub(crate) struct History<H: Heap> {
    pub(crate) totals: Totals,
    pub(crate) rates: Rates,
    /// Its launches that have needed the disk.
    pub(crate) runs: u32,
    pub(crate) latest: Latest,
    /// The path that its name is the hash of. It is empty if that is not known.
    pub(crate) path: H::Block<u8>,
}

impl<H: Heap> Default for History<H> {
    fn default() -> Self {
        Self {
            totals: Totals::default(),
            rates: Rates::default(),
            runs: 0,
            latest: Latest::default(),
            path: Default::default(),
        }
    }
}

impl<H: Heap> History<H> {
    #[inline]
    pub(crate) fn turn_to(&mut self, id: LaunchId) -> &mut Latest {
        if self.latest.id != id {
            self.latest = Latest {
                id,
                ..Latest::default()
            };
        }
        &mut self.latest
    }

    #[inline]
    pub(crate) fn count_run(&mut self, id: LaunchId) {
        let was_counted = core::mem::replace(&mut self.turn_to(id).is_counted, true);
        self.runs = self.runs.saturating_add((!was_counted).into());
    }

    /// Notes that launch `id` has the right list. Returns what it has gained by that, in nanoseconds.
    #[inline]
    pub(crate) fn confirm(&mut self, id: LaunchId) -> u64 {
        let latest = self.turn_to(id);
        latest.is_confirmed = true;
        u64::from(core::mem::take(&mut latest.unconfirmed_us)).saturating_mul(1000)
    }
}
