// SPDX-License-Identifier: GPL-2.0

//! How a launch's counts and quotas follow its readers.

use crate::model::learn::Transition;
use crate::model::store::bursts::Launch;
use crate::model::types::{Kind, Millis, Owner};

/// A launch ends when its tasks touch nothing cold for this long.
const QUIET_MS: u32 = 2000;
/// A program that is still reading after this long is no longer starting.
const LAUNCH_MS_MAX: u32 = 120_000;
/// A launch stops recording when this many of its chunks have missed a second time. Its cache was
/// dropped then, and what follows is a new run.
const REREADS_MAX: u8 = 32;
/// Fewer pages than this say nothing about whether a burst pays.
pub(crate) const PAGES_TO_JUDGE: u32 = 16;

/// The fetches in a row that may find everything cached before the replay waits for a miss.
pub(crate) const CACHED_QUOTA_MAX: u8 = 64;
/// The same for a burst that was all cached the last time.
const CACHED_QUOTA_WHEN_WARM: u8 = 4;

/// The most pages that are fetched ahead at jumps within a file that were seen only once. Random
/// reads consist of such jumps.
const JUMP_QUOTA_MAX: i32 = 512;
/// If the burst was random reads after all, replaying it wastes one read in this many.
const CHUNKS_PER_JUMP_QUOTA: u32 = 48;
/// The quota that a jump earns, beyond its own pages, if it shows that the reader repeats itself.
const QUOTA_PER_CONFIRMED_JUMP: u32 = 6;

/// The replay is woken for this many reads, or by a miss, which leaves the reader's CPU free.
const READS_PER_WAKE: u16 = 32;

fn first_jump_quota(chunks: u32, owner: Owner) -> i32 {
    let pages = chunks / CHUNKS_PER_JUMP_QUOTA;
    // Where memory is short, a wasted read also pushes out a page that is needed.
    let pages = if owner.is_short() { pages / 4 } else { pages };
    (pages as i32).clamp(2, JUMP_QUOTA_MAX)
}

impl Launch {
    /// The launch that follows this one, of a burst that has `chunks` by now.
    pub(crate) fn next(&self, chunks: u32, owner: Owner, depth: u32, now: Millis) -> Self {
        let was_warm = self.replays && self.fetched == 0 && self.used == 0;
        Self {
            owner,
            started: now,
            active: Some(now),
            cached_quota: if was_warm {
                CACHED_QUOTA_WHEN_WARM
            } else {
                CACHED_QUOTA_MAX
            },
            jump_quota: first_jump_quota(chunks, owner),
            busy_cpu_quota: depth.div_ceil(4) as u16,
            replays: chunks > 0,
            ..Self::default()
        }
    }

    pub(crate) fn is_live(&self, now: Millis) -> bool {
        self.active
            .is_some_and(|active| now.since(active) <= QUIET_MS)
    }

    pub(crate) fn is_recording(&self, now: Millis) -> bool {
        self.is_live(now) && now.since(self.started) <= LAUNCH_MS_MAX && self.rereads < REREADS_MAX
    }

    /// Notes that `pages` of the burst were needed.
    pub(crate) fn credit(&mut self, pages: u32, was_fetched: bool, transition: Transition) {
        self.used = self.used.saturating_add(pages);
        if was_fetched {
            self.hit = self.hit.saturating_add(pages);
        }
        // A chunk that the chain foresaw and the launch had not fetched shows that the reader has
        // overtaken the replay.
        if was_fetched || transition.came_too_late {
            self.lead = self.lead.saturating_sub(pages);
        } else if transition.was_in_row {
            self.lead = 0;
        }
        self.paused = false;
    }

    /// Notes that the reader has made one of the burst's jumps again, to an extent of `pages`.
    pub(crate) fn confirm_jump(&mut self, pages: u32) {
        let earned = pages.saturating_add(QUOTA_PER_CONFIRMED_JUMP);
        self.jump_quota = self
            .jump_quota
            .saturating_add_unsigned(earned)
            .min(JUMP_QUOTA_MAX);
    }

    /// Notes a touch by one of its tasks. Returns whether the replay is worth waking for it.
    pub(crate) fn renew(&mut self, kind: Kind, depth: u32) -> bool {
        let missed = kind == Kind::Miss;
        // Neither old readahead nor a few stray pages show that the rest of the burst is cold.
        if missed {
            self.cached_quota = u8::MAX;
        } else if self.fetched >= PAGES_TO_JUDGE {
            self.cached_quota = self.cached_quota.max(CACHED_QUOTA_MAX);
        }

        self.busy_cpu_quota = self.busy_cpu_quota.saturating_add(2).min(depth as u16);
        missed || self.busy_cpu_quota >= READS_PER_WAKE.min(depth as u16 / 2)
    }

    /// Counts an unforeseen miss against the pages of the burst's files that are gone. Returns
    /// whether any were left: the miss is then probably on a file that an upgrade has put in their place.
    pub(crate) fn replaces_lost_pages(&mut self, pages: u32) -> bool {
        let left = self.lost.saturating_sub(pages);
        core::mem::replace(&mut self.lost, left) > 0
    }
}
