// SPDX-License-Identifier: GPL-2.0

//! The clustered chain, and the numbering of chunks.
//!
//! Chunks are numbered in the order in which they are first touched. So a cluster is always full of
//! chunks that are in use, whatever the sizes of their files, and they tend to be needed together.
//! A number holds the cluster's position, the chunk's offset in it, and the generation of that
//! position, so that rows which still name an evicted chunk lead nowhere.

use super::files::Files;
use super::heap::{Arena, Heap};
use super::index::{mix, Entries, Index, Linked};
use super::lru::{Key, Lru, Tier};
use super::place::{Extent, Place};
use super::slot::Slot;
use super::table::Table;
use crate::model::types::{AccountId, Chunk};

const POSITION_BITS: u32 = 24;
/// One less than the bits allow, so that no number is `NIL`.
const POSITIONS: u32 = (1 << POSITION_BITS) - 1;

struct Cluster<H: Heap> {
    slots: Option<H::Cluster>,
    filled: u16,
    generation: u8,
}

impl<H: Heap> Default for Cluster<H> {
    fn default() -> Self {
        Self {
            slots: None,
            filled: 0,
            generation: 0,
        }
    }
}

struct Clusters<H: Heap> {
    table: Table<Cluster<H>, H>,
    shift: u32,
}

impl<H: Heap> Clusters<H> {
    #[inline]
    fn locate(&self, chunk: Chunk) -> (u32, usize, u8) {
        let position = chunk.0 & POSITIONS;
        let cluster = position.wrapping_shr(self.shift);
        let offset = position ^ cluster.wrapping_shl(self.shift);
        (cluster, offset as usize, (chunk.0 >> POSITION_BITS) as u8)
    }

    fn number(&self, at: u32, offset: u16) -> Option<Chunk> {
        let generation = u32::from(self.table.get(at)?.generation);
        Some(Chunk(
            (generation << POSITION_BITS) | at.wrapping_shl(self.shift) | u32::from(offset),
        ))
    }

    #[inline]
    fn get(&self, chunk: Chunk) -> Option<&Slot> {
        let (at, offset, generation) = self.locate(chunk);
        let cluster = self.table.get(at)?;
        let live = cluster.generation == generation && offset < cluster.filled.into();
        cluster.slots.as_ref().filter(|_| live)?.get(offset)
    }

    #[inline]
    fn get_mut(&mut self, chunk: Chunk) -> Option<&mut Slot> {
        let (at, offset, generation) = self.locate(chunk);
        let cluster = self.table.get_mut(at)?;
        let live = cluster.generation == generation && offset < cluster.filled.into();
        cluster.slots.as_mut().filter(|_| live)?.get_mut(offset)
    }
}

#[inline]
fn hash(place: Place, aligned: bool) -> u32 {
    mix(if aligned { !place.group().0 } else { place.0 })
}

impl Linked for Slot {
    fn hash(&self) -> u32 {
        hash(self.place, self.is_aligned_extent())
    }

    fn link(&self) -> u32 {
        self.link
    }

    fn set_link(&mut self, next: u32) {
        self.link = next;
    }
}

impl<H: Heap> Entries for Clusters<H> {
    type Entry = Slot;

    #[inline]
    fn entry(&self, at: u32) -> Option<&Slot> {
        self.get(Chunk(at))
    }

    #[inline]
    fn entry_mut(&mut self, at: u32) -> Option<&mut Slot> {
        self.get_mut(Chunk(at))
    }
}

pub(crate) struct Chain<H: Heap> {
    pub(crate) files: Files<H>,
    clusters: Clusters<H>,
    index: Index<H>,
    lru: Lru<H>,
}

impl<H: Heap> Chain<H> {
    pub(crate) fn new(cluster_size: u32) -> Self {
        let shift = cluster_size.checked_ilog2().unwrap_or(0);
        Self {
            files: Files::new(),
            clusters: Clusters {
                table: Table::default(),
                shift,
            },
            index: Index::default(),
            lru: Lru::new(),
        }
    }

    pub(crate) fn clusters(&self) -> u32 {
        let on_probation = self.lru.len(Tier::Probation);
        on_probation.saturating_add(self.lru.len(Tier::Protected))
    }

    pub(crate) fn cluster_bytes(&self) -> usize {
        self.cluster_size().saturating_mul(size_of::<Slot>())
    }

    pub(crate) fn bytes_in(&self, tier: Tier) -> usize {
        (self.lru.len(tier) as usize).saturating_mul(self.cluster_bytes())
    }

    #[inline]
    pub(crate) fn tier(&self, chunk: Chunk) -> Option<Tier> {
        self.lru.tier(self.clusters.locate(chunk).0)
    }

    /// Takes the chunk's cluster off probation.
    #[inline]
    pub(crate) fn protect(&mut self, chunk: Chunk) {
        if self.tier(chunk) == Some(Tier::Probation) && self.get(chunk).is_some() {
            self.lru.protect(self.clusters.locate(chunk).0);
        }
    }

    #[inline]
    pub(crate) fn get(&self, chunk: Chunk) -> Option<&Slot> {
        self.clusters.get(chunk)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, chunk: Chunk) -> Option<&mut Slot> {
        self.clusters.get_mut(chunk)
    }

    #[inline]
    pub(crate) fn find(&self, place: Place) -> Option<Chunk> {
        let matches = |slot: &Slot| slot.place == place && !slot.is_aligned_extent();
        self.index
            .find(&self.clusters, hash(place, false), matches)
            .map(Chunk)
    }

    /// The aligned extent of the group that `place` is in, whether or not it covers that very chunk.
    pub(crate) fn find_aligned_extent(&self, place: Place) -> Option<Chunk> {
        let matches = |slot: &Slot| slot.place.group() == place.group() && slot.is_aligned_extent();
        self.index
            .find(&self.clusters, hash(place, true), matches)
            .map(Chunk)
    }

    /// The slot for `extent`. A repeat meets chunks in the order of their numbers, so the one after
    /// `previous` is tried first, which spares the index's cache misses.
    #[inline(always)]
    pub(crate) fn find_after(&self, previous: Chunk, extent: Extent) -> Option<Chunk> {
        let (next, place) = (Chunk(previous.0.wrapping_add(1)), extent.first);
        match self.get(next) {
            Some(slot) if slot.place == place && slot.is_aligned_extent() == extent.is_aligned => {
                Some(next)
            }
            _ => self.find_by_index(extent),
        }
    }

    #[inline(never)]
    fn find_by_index(&self, extent: Extent) -> Option<Chunk> {
        match extent.is_aligned {
            true => self.find_aligned_extent(extent.first),
            false => self.find(extent.first),
        }
    }

    /// Every chunk, in the order in which they would be evicted.
    pub(crate) fn chunks(&self) -> impl Iterator<Item = Chunk> + '_ {
        let table = &self.clusters.table;
        self.lru.iter().flat_map(move |at| {
            let filled = table.get(at).map_or(0, |cluster| cluster.filled);
            (0..filled).filter_map(move |offset| self.clusters.number(at, offset))
        })
    }

    /// A small number that no other live chunk has.
    pub(crate) fn position(chunk: Chunk) -> u32 {
        chunk.0 & POSITIONS
    }

    /// Notes that `account` has used a live chunk.
    #[inline]
    pub(crate) fn refresh(&mut self, chunk: Chunk, account: AccountId) {
        self.lru.refresh(self.clusters.locate(chunk).0, account);
    }

    fn cluster_size(&self) -> usize {
        1usize.wrapping_shl(self.clusters.shift)
    }

    /// Numbers a chunk that the chain lacks, in the list `key`. The caller holds the file.
    pub(crate) fn add(&mut self, arena: &mut Arena<H>, extent: Extent, key: Key) -> Option<Chunk> {
        let place = extent.first;
        let is_metadata = self.files.handle(place.file())?.is_metadata();
        let mut at = self.lru.open_cluster(key);
        let size = self.cluster_size();
        if self
            .clusters
            .table
            .get(at)
            .is_none_or(|open| usize::from(open.filled) >= size)
        {
            at = self.open_cluster(arena, key)?;
        }
        let cluster = self.clusters.table.get_mut(at)?;
        let offset = cluster.filled;
        *cluster.slots.as_mut()?.get_mut(usize::from(offset))? =
            Slot::new(place, extent.is_aligned, is_metadata);
        cluster.filled = offset.checked_add(1)?;
        let chunk = self.clusters.number(at, offset)?;
        if self
            .index
            .insert(arena, &mut self.clusters, chunk.0)
            .is_none()
        {
            self.clusters.table.get_mut(at)?.filled = offset;
            return None;
        }
        self.files.hold(place.file());
        Some(chunk)
    }

    /// Lets `account` have clusters. `None` if there is no memory.
    pub(crate) fn admit(&mut self, arena: &mut Arena<H>, account: AccountId) -> Option<()> {
        self.lru.admit(arena, account)
    }

    /// Keeps what a closed account has learned, for whoever uses it next.
    pub(crate) fn disown(&mut self, account: AccountId) {
        self.lru.disown(account);
    }

    fn open_cluster(&mut self, arena: &mut Arena<H>, key: Key) -> Option<u32> {
        if self.lru.free_position().is_none() && self.add_position(arena).is_none() {
            self.evict(arena, Tier::Probation)?;
        }
        let (at, size) = (self.lru.free_position()?, self.cluster_size());
        self.clusters.table.get_mut(at)?.slots = Some(arena.cluster(size)?);
        self.lru.open(key)
    }

    fn add_position(&mut self, arena: &mut Arena<H>) -> Option<()> {
        let len = self.lru.positions().checked_add(1)?;
        (len <= POSITIONS.wrapping_shr(self.clusters.shift)).then_some(())?;
        self.clusters.table.fill_to(arena, len)?;
        self.lru.add_position(arena)
    }

    /// Frees the least recently used cluster of the account that holds the most in `tier`.
    pub(crate) fn evict(&mut self, arena: &mut Arena<H>, tier: Tier) -> Option<()> {
        let at = self.lru.evict(tier)?;
        for offset in 0..self.clusters.table.get(at)?.filled {
            let chunk = self.clusters.number(at, offset)?;
            self.index.remove(&mut self.clusters, chunk.0);
            let file = self.get(chunk)?.place.file();
            self.files.release(arena, file);
        }
        let cluster = self.clusters.table.get_mut(at)?;
        arena.free_cluster(cluster.slots.take()?);
        cluster.filled = 0;
        cluster.generation = cluster.generation.wrapping_add(1);
        Some(())
    }
}
