// SPDX-License-Identifier: GPL-2.0

//! What goes when the model is full.
//!
//! Clusters and bursts begin on probation, and leave it when they have foreseen a read. What is on
//! probation goes first, down to a share of the cap in which new things can prove themselves. So no
//! one-off job can push out what has paid. A list loses its end, so a loop that is too large keeps
//! a stable part. A pinned burst goes only when nothing else is left.

use super::bursts::Burst;
use super::heap::Heap;
use super::lists::SEGMENT_BYTES;
use super::lru::Tier;
use super::slot::Slot;
use super::table::BLOCK_BYTES;
use super::whole::Store;
use crate::model::tuning::{AGEING_MS, CAP_PER_SHARE, PAGES_PER_DEPTH};
use crate::model::types::LaunchId;

/// Bounds the time of one call. The next goes on.
const EVICTIONS_MAX: usize = 64;

fn tier(burst: &Burst) -> Tier {
    if burst.has_paid {
        Tier::Protected
    } else {
        Tier::Probation
    }
}

impl<H: Heap> Store<H> {
    fn share(&self) -> usize {
        self.arena.limit / CAP_PER_SHARE
    }

    /// The most entries that a launch may have replayed and not settled. Their chunks must stay in
    /// the chain until they are used.
    pub(crate) fn window(&self) -> u32 {
        self.window_at(self.settings.depth)
    }

    fn window_at(&self, depth: u32) -> u32 {
        // The open cluster may be all but empty, and readers add chunks too.
        let clusters = self
            .share()
            .checked_div(self.chain.cluster_bytes())
            .unwrap_or(0);
        let sure_to_stay = ((clusters as u32).saturating_mul(4) / 5).max(1);
        (depth.saturating_mul(PAGES_PER_DEPTH))
            .min(sure_to_stay.saturating_mul(self.settings.cluster_size))
    }

    /// The same at `depth`, with up to `extra` more, whose chunks stay only while half of the cap is theirs.
    #[inline]
    pub(crate) fn window_with(&self, depth: u32, extra: u32) -> u32 {
        let fitting = (self.arena.limit / 2).div_ceil(size_of::<Slot>()) as u32;
        self.window_at(depth).saturating_add(extra.min(fitting))
    }

    /// Whether a reader with `headroom` has memory for all that a launch may be ahead.
    #[inline]
    pub(crate) fn is_ample(&self, headroom: u32) -> bool {
        headroom > self.window()
    }

    /// Evicts until a cluster, a segment and a block for each table fit under the cap. A table that
    /// needs more to grow is refused once, and gets room the next time.
    #[inline]
    pub(crate) fn make_room(&mut self) {
        let refused = core::mem::take(&mut self.arena.refused);
        let largest = self.chain.cluster_bytes().max(refused);
        self.make_room_for(largest.saturating_add(2 * BLOCK_BYTES + SEGMENT_BYTES));
    }

    #[inline]
    pub(crate) fn make_room_for(&mut self, bytes: usize) {
        if !self.arena.has_room(bytes) {
            self.evict_until(|store| store.arena.has_room(bytes), Self::evict);
        }
    }

    /// Doubles the table of streams, which has `bytes`, as far as its share allows.
    #[cold]
    pub(crate) fn grow_streams(&mut self, bytes: usize) {
        if bytes.saturating_mul(2) <= self.share() {
            self.make_room_for(bytes.saturating_add(BLOCK_BYTES));
            self.streams.double(&mut self.arena);
        }
    }

    /// The two tables of files never shrink, so they are kept to a quarter of the cap. So are the paths.
    pub(crate) fn has_room_for_file(&self) -> bool {
        let (files, quarter) = (&self.chain.files, self.arena.limit / 4);
        files.has_room_within(quarter / 2) && files.paths.bytes < quarter
    }

    pub(crate) fn make_room_for_file(&mut self) {
        let evict = |store: &mut Self| {
            store
                .evict_largest(Tier::Probation)
                .or_else(|| store.evict())
        };
        self.evict_until(Self::has_room_for_file, evict);
        self.make_room();
    }

    #[inline(never)]
    fn evict_until(
        &mut self,
        is_enough: impl Fn(&Self) -> bool,
        evict: fn(&mut Self) -> Option<()>,
    ) {
        for _ in 0..EVICTIONS_MAX {
            if is_enough(self) || evict(self).is_none() {
                break;
            }
        }
    }

    /// Frees one cluster or segment. `None` if there is none.
    pub(crate) fn evict(&mut self) -> Option<()> {
        let lists = self.lists_on_probation();
        let newest = (self.bursts.iter().filter(|burst| !burst.has_paid))
            .max_by_key(|burst| burst.used_at)
            .map_or(0, Burst::bytes);
        // The newest list holds the same reads as these clusters, in a twelfth of the room.
        let older = lists.saturating_sub(newest);
        if self.chain.bytes_in(Tier::Probation) > self.share().max(older.saturating_mul(2)) {
            return self.evict_cluster(Tier::Probation);
        }
        if lists > self.share() {
            return self.trim_burst(self.heaviest_burst(Tier::Probation)?.1);
        }
        (self.evict_largest(Tier::Protected))
            .or_else(|| self.evict_largest(Tier::Probation))
            .or_else(|| {
                let largest = self.bursts.iter().max_by_key(|burst| burst.bytes())?.id;
                self.trim_burst(largest)
            })
    }

    /// For the shrinker. It leaves their share to lists and to clusters, since a daily job must
    /// outlast the night to prove itself.
    pub(crate) fn evict_unproven(&mut self) -> Option<()> {
        if self.chain.bytes_in(Tier::Probation) > self.share() {
            return self.evict_cluster(Tier::Probation);
        }
        (self.lists_on_probation() > self.share()).then_some(())?;
        self.trim_burst(self.heaviest_burst(Tier::Probation)?.1)
    }

    fn lists_on_probation(&self) -> usize {
        let lists = self.bursts.iter().filter(|burst| !burst.has_paid);
        lists.map(Burst::bytes).fold(0, usize::saturating_add)
    }

    /// Takes from the tier's clusters, or from one of its bursts if that weighs more than they all.
    fn evict_largest(&mut self, tier: Tier) -> Option<()> {
        match self.heaviest_burst(tier) {
            Some((weight, id)) if weight >= self.chain.bytes_in(tier) as u64 => self.trim_burst(id),
            _ => self.evict_cluster(tier),
        }
    }

    /// A list weighs its bytes, and as much again for each day that it has been idle, and for each
    /// time that it was overtaken. Lists that take turns overtake none, and so share the room.
    fn heaviest_burst(&self, wanted: Tier) -> Option<(u64, LaunchId)> {
        let weigh = |burst: &Burst| {
            let (bytes, idle) = (
                burst.bytes() as u64,
                self.clock.ms().saturating_sub(burst.used_at),
            );
            bytes
                .saturating_mul(u64::from(burst.overtaken).saturating_add(1))
                .saturating_add(bytes.saturating_mul(idle) / AGEING_MS)
        };
        let bursts = (self.bursts.iter()).filter(|burst| tier(burst) == wanted && !burst.is_pinned);
        let weighed = bursts.map(|burst| (weigh(burst), burst.id));
        weighed.max_by_key(|(weight, _)| *weight)
    }

    fn evict_cluster(&mut self, tier: Tier) -> Option<()> {
        self.chain.evict(&mut self.arena, tier)?;
        self.evictions = self.evictions.saturating_add(1);
        Some(())
    }

    fn trim_burst(&mut self, id: LaunchId) -> Option<()> {
        self.bursts.overtake(id);
        self.edit(id)?.trim();
        self.burst_overflows = self.burst_overflows.saturating_add(1);
        self.evictions = self.evictions.saturating_add(1);
        Some(())
    }

    /// Empties the burst that has been idle longest: one on probation, unless those are few.
    pub(crate) fn evict_burst(&mut self) -> Option<()> {
        let on_probation = self.bursts.iter().filter(|burst| !burst.has_paid).count();
        let are_many = on_probation > self.bursts.iter().count() / CAP_PER_SHARE;
        let candidates = self
            .bursts
            .iter()
            .filter(|burst| burst.has_paid != are_many);
        let id = candidates
            .min_by_key(|burst| (burst.is_pinned, burst.used_at))?
            .id;
        self.edit(id)?.clear();
        self.evictions = self.evictions.saturating_add(1);
        Some(())
    }
}
