// SPDX-License-Identifier: GPL-2.0

//! The pages that a dry run has pretended to read. The model hears of their use as if they had been
//! prefetched, so that it predicts on as it would have.

use crate::device::first_use::FirstUses;
use crate::device::touches::Runs;
use crate::model::{Handle, Kind, Run, Trigger};

/// Room for 32,768 scattered pages, in 264 KiB.
const SET_BITS: u32 = 13;

#[derive(Default)]
pub(crate) struct Pretended {
    /// It is made at the first fetch.
    pages: Option<FirstUses>,
    /// Part of each key, so that counting it up forgets all pages.
    era: u64,
}

impl Pretended {
    /// For when the device has been quiet. Nothing tells which pages reclaim would have left.
    pub(crate) fn forget(&mut self) {
        self.era = self.era.wrapping_add(1);
    }

    fn key(&self, file: &Handle) -> u64 {
        let salt = (u128::from(self.era) << 8) | u128::from(file.kind);
        Trigger::of(&salt.to_le_bytes(), file).0
    }

    /// Returns whether the page is new. `None` if there is no memory. It may sleep.
    pub(crate) fn add(&mut self, file: &Handle, page: u64) -> Option<bool> {
        if self.pages.is_none() {
            self.pages = FirstUses::with_sets(SET_BITS).ok();
        }
        let (pages, key) = (self.pages.as_ref()?, self.key(file));
        let is_new = !pages.is_fresh(key, page);
        pages.mark(key, page..page.saturating_add(1), Kind::Prefetched);
        Some(is_new)
    }

    /// Gives `each` the parts of `run` as they would have been. The use of metadata would not have
    /// been seen.
    pub(crate) fn take(&self, file: &Handle, run: Run, mut each: impl FnMut(Run)) {
        let Some(pages) = &self.pages else {
            return each(run);
        };
        let touches = pages.take(
            self.key(file),
            run.first.0..run.first.0.saturating_add(run.pages.into()),
        );
        for part in Runs::of(touches).into_iter().flatten() {
            let kind = match part.kind {
                Kind::Prefetched if file.is_metadata() => Kind::Hit,
                Kind::Prefetched => Kind::Prefetched,
                _ => run.kind,
            };
            each(Run { kind, ..part });
        }
    }
}
