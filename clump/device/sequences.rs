// SPDX-License-Identifier: GPL-2.0

//! Recognising streams among a device's fetches.

use crate::model::{Fetch, Handle};

const SEQUENCES: usize = 4;

#[derive(Clone, Copy, Default)]
struct Sequence {
    file: Handle,
    start: u64,
    end: u64,
}

/// A device's latest runs of fetches that leave no gap.
#[derive(Default)]
pub(crate) struct Sequences {
    latest: [Sequence; SEQUENCES],
    oldest: usize,
}

impl Sequences {
    /// Adds `fetch`, and returns how many pages of its sequence lie before it.
    pub(crate) fn extend(&mut self, fetch: &Fetch) -> u64 {
        if fetch.gaps != 0 {
            return 0;
        }
        let first = fetch.first.0;
        let end = first.saturating_add(fetch.pages.into());
        let is_continued = |known: &&mut Sequence| {
            (known.start..=known.end).contains(&first) && known.file == fetch.file
        };
        if let Some(sequence) = self.latest.iter_mut().find(is_continued) {
            sequence.end = sequence.end.max(end);
            return first.saturating_sub(sequence.start);
        }
        // Scattered single pages would push out every stream.
        if fetch.pages < 2 {
            return 0;
        }
        if let Some(oldest) = self.latest.get_mut(self.oldest) {
            *oldest = Sequence {
                file: fetch.file,
                start: first,
                end,
            };
        }
        self.oldest = self.oldest.wrapping_add(1) % SEQUENCES;
        0
    }
}
