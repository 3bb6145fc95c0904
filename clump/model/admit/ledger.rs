// SPDX-License-Identifier: GPL-2.0

//! What has come of one account's prefetch.

use super::risk::Risk;
use crate::model::tuning::{
    BALANCE_PAGES, MISSES_PER_WRITE_OFF, QUIET_MS, TRUST_MAX, WASTE_PERCENT,
};
use crate::model::types::{Kind, Millis};

const BALANCE_MAX: u32 = BALANCE_PAGES * 100;

#[derive(Clone, Copy)]
pub(crate) struct Ledger {
    /// What used pages have saved, less what the others have cost, in percent of a miss.
    balance: u32,
    /// The pages that lie unused, times `MISSES_PER_WRITE_OFF`.
    unused: u32,
    active: Millis,
}

impl Default for Ledger {
    fn default() -> Self {
        Self {
            balance: BALANCE_MAX / 2,
            unused: 0,
            active: Millis::default(),
        }
    }
}

impl Ledger {
    /// Notes that a reader is there, with `headroom` pages to spare. No more than that can be
    /// lying unused, and after a pause what is left belongs to an earlier job.
    #[inline]
    pub(crate) fn renew(&mut self, headroom: u32, now: Millis) {
        let is_new_job = now.since(self.active) > QUIET_MS;
        let most = if is_new_job { 0 } else { headroom };
        self.unused = self.unused.min(most.saturating_mul(MISSES_PER_WRITE_OFF));
        self.active = now;
    }

    /// A page counts as wasted until it is used. Those `in_gaps` only take up room.
    pub(crate) fn fetched(&mut self, pages: u32, in_gaps: u32) {
        let predicted = pages.saturating_sub(in_gaps);
        self.balance = (self.balance).saturating_sub(predicted.saturating_mul(WASTE_PERCENT));
        self.unused = (self.unused).saturating_add(pages.saturating_mul(MISSES_PER_WRITE_OFF));
    }

    #[inline]
    pub(crate) fn touched(&mut self, kind: Kind, pages: u32) {
        let mut written_off = pages;
        if kind == Kind::Prefetched {
            let earned = pages.saturating_mul(100 + WASTE_PERCENT);
            self.balance = self.balance.saturating_add(earned).min(BALANCE_MAX);
            // The miss that it saved pays for as many wasted pages as it does in the balance.
            written_off = earned.saturating_mul(MISSES_PER_WRITE_OFF) / WASTE_PERCENT;
        }
        self.unused = self.unused.saturating_sub(written_off);
    }

    pub(crate) fn unused(&self) -> u32 {
        self.unused / MISSES_PER_WRITE_OFF
    }

    /// The risk that pages go unused, from the risk that the steps to them do not come true. A full
    /// balance divides it by `TRUST_MAX`, and an empty one multiplies it by that.
    #[inline]
    pub(crate) fn calibrated(&self, risk: Risk) -> u32 {
        const LEAST: u32 = 100 / TRUST_MAX;
        let earned = self.balance.saturating_mul(100 * TRUST_MAX - LEAST) / BALANCE_MAX;
        let risk = u32::from(risk)
            .saturating_mul(100)
            .checked_div(earned.saturating_add(LEAST));
        risk.unwrap_or(u32::MAX)
    }
}
