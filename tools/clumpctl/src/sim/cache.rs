//! The simulated page cache: one LRU list.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PageId {
    pub file: u32,
    pub index: u64,
}

/// Why a page is cached, until its first use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Used,
    /// Read for the request that is being served, which has not reached it yet.
    Demanded,
    /// Brought by Linux's readahead.
    ReadAhead,
    /// Brought by the model.
    Prefetched,
}

#[derive(Clone, Copy, Debug)]
pub struct Page {
    pub state: State,
    /// The order of the folio that this page is in.
    pub order: u8,
    /// Whether that folio carries the readahead mark.
    pub marked: bool,
}

impl From<State> for Page {
    fn from(state: State) -> Self {
        Self {
            state,
            order: 0,
            marked: false,
        }
    }
}

struct Slot {
    id: PageId,
    page: Page,
    older: u32,
    newer: u32,
    /// The next slot in the same bucket.
    next: u32,
}

/// Slot 0 holds no page. It closes the ring: the oldest page follows it, the newest precedes it.
/// It also ends each bucket's chain.
const RING: u32 = 0;
const BUCKETS_PER_SLOT: usize = 2;

/// The hash table is chained through the slots, so that neighbouring pages get neighbouring
/// buckets and an eviction leaves no tombstone. Lookups are most of a simulation's time.
pub struct Cache {
    capacity: u32,
    slots: Vec<Slot>,
    /// A power of two of them.
    buckets: Vec<u32>,
    /// The pages inserted since it was last drained, if anybody asks for them.
    log: Option<Vec<PageId>>,
}

impl Slot {
    fn new(id: PageId, page: Page) -> Self {
        Self {
            id,
            page,
            older: RING,
            newer: RING,
            next: RING,
        }
    }
}

impl Cache {
    /// A cache of at least one page. Memory is taken as it fills.
    pub fn new(capacity: u32) -> Self {
        let ring = Slot::new(PageId { file: 0, index: 0 }, State::Used.into());
        Self {
            capacity: capacity.max(1),
            slots: vec![ring],
            buckets: vec![RING],
            log: None,
        }
    }

    /// Makes it keep what [`Cache::drain_inserted`] gives.
    pub fn log_insertions(&mut self) {
        self.log = Some(Vec::new());
    }

    /// The pages inserted since the last call, in order: those that a disk has to read.
    pub fn drain_inserted(&mut self) -> impl Iterator<Item = PageId> + '_ {
        self.log.iter_mut().flat_map(|log| log.drain(..))
    }

    pub fn clear(&mut self) {
        *self = Self {
            log: self.log.take(),
            ..Self::new(self.capacity)
        };
    }

    pub fn capacity(&self) -> u32 {
        self.capacity
    }

    pub fn contains(&self, id: PageId) -> bool {
        self.find(id).is_some()
    }

    /// The page, left where it is in the list.
    pub fn peek(&mut self, id: PageId) -> Option<&mut Page> {
        let slot = self.find(id)?;
        Some(&mut self.slot(slot).page)
    }

    /// The page, made the most recent.
    pub fn touch(&mut self, id: PageId) -> Option<&mut Page> {
        let slot = self.find(id)?;
        self.unlink(slot);
        self.link_as_newest(slot);
        Some(&mut self.slot(slot).page)
    }

    /// Adds a page that is absent as the most recent, in place of the oldest if the cache is full.
    pub fn insert(&mut self, id: PageId, page: Page) {
        debug_assert!(!self.contains(id), "{id:?} is cached already");
        if let Some(log) = &mut self.log {
            log.push(id);
        }
        let slot = if self.slots.len() <= self.capacity as usize {
            self.grow_buckets();
            self.slots.push(Slot::new(id, page));
            (self.slots.len() - 1) as u32
        } else {
            let oldest = self.slot(RING).newer;
            self.unlink(oldest);
            self.leave_bucket(oldest);
            *self.slot(oldest) = Slot::new(id, page);
            oldest
        };
        self.link_as_newest(slot);
        self.join_bucket(slot);
    }

    fn bucket(&self, id: PageId) -> usize {
        let scatter = FxBuildHasher.hash_one((id.file, id.index / 16));
        scatter.wrapping_add(id.index) as usize & (self.buckets.len() - 1)
    }

    fn find(&self, id: PageId) -> Option<u32> {
        let mut slot = self.buckets[self.bucket(id)];
        while slot != RING && self.slots[slot as usize].id != id {
            slot = self.slots[slot as usize].next;
        }
        (slot != RING).then_some(slot)
    }

    fn join_bucket(&mut self, slot: u32) {
        let bucket = self.bucket(self.slots[slot as usize].id);
        self.slot(slot).next = std::mem::replace(&mut self.buckets[bucket], slot);
    }

    fn leave_bucket(&mut self, slot: u32) {
        let Slot { id, next, .. } = *self.slot(slot);
        let bucket = self.bucket(id);
        let mut link = &mut self.buckets[bucket];
        while *link != slot {
            let before = *link as usize;
            link = &mut self.slots[before].next;
        }
        *link = next;
    }

    fn grow_buckets(&mut self) {
        if self.buckets.len() <= self.slots.len() * BUCKETS_PER_SLOT {
            self.buckets = vec![RING; self.buckets.len() * 2];
            (1..self.slots.len() as u32).for_each(|slot| self.join_bucket(slot));
        }
    }

    fn slot(&mut self, slot: u32) -> &mut Slot {
        &mut self.slots[slot as usize]
    }

    fn unlink(&mut self, slot: u32) {
        let Slot { older, newer, .. } = *self.slot(slot);
        self.slot(older).newer = newer;
        self.slot(newer).older = older;
    }

    fn link_as_newest(&mut self, slot: u32) {
        let newest = std::mem::replace(&mut self.slot(RING).older, slot);
        self.slot(newest).newer = slot;
        let linked = self.slot(slot);
        (linked.older, linked.newer) = (newest, RING);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(index: u64) -> PageId {
        PageId { file: 0, index }
    }

    fn full_cache() -> Cache {
        let mut cache = Cache::new(3);
        (0..3).for_each(|index| cache.insert(id(index), State::Used.into()));
        cache
    }

    fn cached(cache: &Cache) -> Vec<u64> {
        (0..10).filter(|&index| cache.contains(id(index))).collect()
    }

    #[test]
    fn a_touched_page_outlives_the_others() {
        let mut cache = full_cache();
        cache.touch(id(0));
        cache.insert(id(3), State::Used.into());
        cache.insert(id(4), State::Used.into());
        assert_eq!(cached(&cache), [0, 3, 4]);
    }

    #[test]
    fn it_agrees_with_a_plain_list() {
        let (mut cache, mut list) = (Cache::new(50), Vec::new());
        for step in 0..20_000u64 {
            let scrambled = step.wrapping_mul(step).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
            let page = PageId {
                file: (scrambled % 3) as u32,
                index: scrambled % 41 * 7,
            };
            let was_cached = cache.touch(page).is_some();
            assert_eq!(was_cached, list.contains(&page), "step {step}");
            if !was_cached {
                cache.insert(page, State::Used.into());
            }
            list.retain(|other| *other != page);
            list.insert(0, page);
            list.truncate(50);
        }
    }

    #[test]
    fn a_peek_does_not_save_a_page() {
        let mut cache = full_cache();
        cache.peek(id(0));
        cache.insert(id(3), State::Used.into());
        assert_eq!(cached(&cache), [1, 2, 3]);
    }
}
