// SPDX-License-Identifier: GPL-2.0

//! The host's time, without its wrap.

use crate::model::types::Millis;

pub(crate) struct Clock {
    latest: Option<Millis>,
    ms: u64,
}

impl Default for Clock {
    /// It starts late, so that what is loaded can have been idle for years.
    fn default() -> Self {
        Self {
            latest: None,
            ms: 1 << 40,
        }
    }
}

impl Clock {
    #[inline]
    pub(crate) fn advance(&mut self, now: Millis) {
        let elapsed = now.since(*self.latest.get_or_insert(now));
        if elapsed > 0 {
            (self.latest, self.ms) = (Some(now), self.ms.saturating_add(elapsed.into()));
        }
    }

    pub(crate) fn ms(&self) -> u64 {
        self.ms
    }
}
