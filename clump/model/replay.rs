// SPDX-License-Identifier: GPL-2.0

//! Turning a launch's list into fetches, no further ahead than its use justifies.

use super::bursts::LaunchId;
use super::engine::Model;
use super::events::{Fetch, Outcome, Shares, Source};
use super::heap::Heap;
use super::slot::{Role, Slot};

/// The fetches in a row that may find everything cached before the replay waits for a miss.
pub(super) const PATIENCE_MAX: u8 = 64;
/// The most pages that are fetched ahead at unconfirmed jumps within a file. Random reads look just so.
pub(super) const LICENCE_MAX: i32 = 512;
/// A launch runs ahead of its reader by this many pages for each step of `depth`.
const PAGES_PER_DEPTH: u32 = 8;
/// The most nodes that one call looks at.
const NODES_PER_CALL: usize = 1024;

impl<H: Heap> Model<H> {
    pub(super) fn resume_replay(&mut self, id: LaunchId) {
        let wanted = self.may_replay(id);
        if !self.bursts.set_ready(id, wanted) {
            self.count_dropped();
        }
    }

    fn may_replay(&self, id: LaunchId) -> bool {
        let Some(burst) = self
            .bursts
            .get(id)
            .filter(|burst| self.bursts.next_of(burst).is_some())
        else {
            return false;
        };
        let launch = &burst.launch;
        let mut window = self.settings.depth.saturating_mul(PAGES_PER_DEPTH);
        if launch.owner.is_short() {
            // The rest of the room is for walkers, which know better where the reader is.
            window = window.min(launch.owner.room / 4);
        }
        if burst.failures > 0 {
            // It must first be seen to be needed.
            window = window.min(launch.used.saturating_sub(launch.added).saturating_mul(4));
        }
        let repaid = launch.hit.saturating_add(launch.hit / 4);
        !launch.paused
            && launch.patience > 0
            && launch.licence > 0
            && launch.allowance > 0
            && launch.fetched < window.saturating_add(repaid)
            && launch.lead < launch.owner.room
            && self.has_budget(launch.owner)
    }

    pub(super) fn next_launch_fetch(&mut self, shares: Shares) -> Option<Fetch> {
        loop {
            let id = self.bursts.ready.next(shares)?;
            let fetch = self.replay(id);
            self.bursts
                .set_ready(id, fetch.is_some() && self.may_replay(id));
            if fetch.is_some() {
                return fetch;
            }
        }
    }

    /// Takes from the list while the chunks make one fetch, and prunes it on the way.
    fn replay(&mut self, id: LaunchId) -> Option<Fetch> {
        let owner = self.bursts.get(id)?.launch.owner;
        let mut fetch: Option<Fetch> = None;
        for _ in 0..NODES_PER_CALL {
            let Some(chunk) = self.bursts.peek(id) else {
                break;
            };
            let Some(slot) = self
                .chain
                .get(chunk)
                .copied()
                .filter(|slot| is_worth_keeping(slot, id))
            else {
                self.bursts.remove(id);
                continue;
            };
            let Some(mut longer) = self.extend(fetch, (chunk, &slot), owner, Source::Launch(id))
            else {
                break;
            };
            longer.doubtful |= fetch.is_none() && self.is_doubtful(id, &slot);
            longer.skips_evicted = owner.is_short();
            fetch = Some(longer);
            if owner.is_short() && self.is_walkers(&slot) {
                // It costs no read, but takes up room all the same.
                let pages = self.settings.window_pages(slot.span);
                let launch = &mut self.bursts.get_mut(id)?.launch;
                launch.lead = launch.lead.saturating_add(pages);
            }
            let slot = self.chain.get_mut(chunk)?;
            slot.set_launch(id, false);
            self.bursts.pass(id);
        }
        fetch
    }

    /// Whether a walker has fetched it for a reader that has yet to come.
    fn is_walkers(&self, slot: &Slot) -> bool {
        let planner = self.walkers.get(slot.stamp.walker);
        slot.unused_fetches > 0 && planner.is_some_and(|walker| walker.has_ahead(slot.stamp))
    }

    fn is_doubtful(&self, id: LaunchId, slot: &Slot) -> bool {
        let before = || self.chain.get(self.bursts.last_replayed(id)?);
        let jumps = |before: &Slot| {
            before.place.file() == slot.place.file() && before.end() != Some(slot.place)
        };
        slot.role == Role::Unconfirmed && before().is_some_and(jumps)
    }

    pub(super) fn launch_fetched(
        &mut self,
        id: LaunchId,
        fetch: &Fetch,
        outcome: Outcome,
        again: u32,
    ) {
        let pages_read = outcome.pages_read();
        let Some(launch) = self.bursts.get_mut(id).map(|burst| &mut burst.launch) else {
            return;
        };
        if pages_read == 0 {
            launch.patience = launch.patience.saturating_sub(1);
        } else {
            launch.patience = PATIENCE_MAX;
        }
        if outcome.is_gone() {
            launch.vacant = launch.vacant.saturating_add(fetch.pages);
        }
        if fetch.doubtful {
            launch.licence = launch.licence.saturating_sub_unsigned(pages_read);
        }
        if !fetch.file.is_metadata() {
            launch.allowance = launch
                .allowance
                .saturating_sub((pages_read > 0 && outcome.cpu_was_busy).into());
            launch.fetched = launch.fetched.saturating_add(pages_read);
            launch.lead = launch.lead.saturating_add(pages_read);
            launch.fetched_again = launch.fetched_again.saturating_add(again);
        }
        self.resume_replay(id);
    }
}

/// Not if this launch has had it already, or if it keeps being fetched in vain. Nor on the word of
/// one random reader, whose advice comes only after the opening.
fn is_worth_keeping(slot: &Slot, id: LaunchId) -> bool {
    let doubtful = slot.unused_fetches > 1 || slot.marks & Slot::RANDOM != 0;
    let wasted = slot.is_stale() || (slot.role == Role::Unconfirmed && doubtful);
    slot.launch != id && !wasted
}
