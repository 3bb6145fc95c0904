// SPDX-License-Identifier: GPL-2.0

//! The `max_rate_kbps` cap, as a token bucket.

use crate::model::Millis;
use kernel::page::PAGE_SIZE;

/// The bucket holds this long a stretch of the rate.
const BURST_MS: i64 = 20;
/// A token is a thousandth of a KiB, so that a rate in KiB per second is tokens per millisecond.
const TOKENS_PER_PAGE: i64 = PAGE_SIZE as i64 / 1024 * 1000;

#[derive(Default)]
pub(crate) struct RateLimit {
    /// Negative after a fetch, whose size is only known afterwards.
    tokens: i64,
    filled: Millis,
}

impl RateLimit {
    /// How many milliseconds must pass before the next fetch, if any.
    pub(crate) fn delay(&mut self, rate_kbps: u32, now: Millis) -> Option<u32> {
        let rate = i64::from(rate_kbps);
        let earned = rate.saturating_mul(now.since(self.filled).into());
        self.filled = now;
        self.tokens = if rate == 0 {
            0
        } else {
            self.tokens
                .saturating_add(earned)
                .min(rate.saturating_mul(BURST_MS))
        };
        let debt = self.tokens.saturating_neg();
        (debt > 0).then(|| {
            u32::try_from(debt.checked_div(rate).unwrap_or(0))
                .unwrap_or(u32::MAX)
                .saturating_add(1)
        })
    }

    pub(crate) fn spend(&mut self, pages: u32) {
        self.tokens = self
            .tokens
            .saturating_sub(TOKENS_PER_PAGE.saturating_mul(pages.into()));
    }
}
