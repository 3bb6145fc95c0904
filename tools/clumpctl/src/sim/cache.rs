//! The simulated page cache: one LRU list.

use rustc_hash::FxHashMap;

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
    /// The order of the folio that this page is in, if that carries the readahead mark.
    pub mark: Option<u8>,
}

impl From<State> for Page {
    fn from(state: State) -> Self {
        Self { state, mark: None }
    }
}

struct Slot {
    id: PageId,
    page: Page,
    older: u32,
    newer: u32,
}

/// Slot 0 holds no page. It closes the ring: the oldest page follows it, the newest precedes it.
const RING: u32 = 0;

pub struct Cache {
    capacity: u32,
    slots: Vec<Slot>,
    slot_of: FxHashMap<PageId, u32>,
}

impl Cache {
    /// A cache of at least one page. Memory is taken as it fills.
    pub fn new(capacity: u32) -> Self {
        let id = PageId { file: 0, index: 0 };
        let ring = Slot {
            id,
            page: State::Used.into(),
            older: RING,
            newer: RING,
        };
        Self {
            capacity: capacity.max(1),
            slots: vec![ring],
            slot_of: FxHashMap::default(),
        }
    }

    pub fn capacity(&self) -> u32 {
        self.capacity
    }

    pub fn contains(&self, id: PageId) -> bool {
        self.slot_of.contains_key(&id)
    }

    /// The page, left where it is in the list.
    pub fn peek(&mut self, id: PageId) -> Option<&mut Page> {
        let slot = *self.slot_of.get(&id)?;
        Some(&mut self.slot(slot).page)
    }

    /// The page, made the most recent.
    pub fn touch(&mut self, id: PageId) -> Option<&mut Page> {
        let slot = *self.slot_of.get(&id)?;
        self.unlink(slot);
        self.link_as_newest(slot);
        Some(&mut self.slot(slot).page)
    }

    /// Adds a page that is absent as the most recent, in place of the oldest if the cache is full.
    pub fn insert(&mut self, id: PageId, page: Page) {
        let slot = if self.slot_of.len() < self.capacity as usize {
            self.slots.push(Slot {
                id,
                page,
                older: RING,
                newer: RING,
            });
            self.slots.len() as u32 - 1
        } else {
            let oldest = self.slot(RING).newer;
            self.unlink(oldest);
            let evicted = std::mem::replace(
                self.slot(oldest),
                Slot {
                    id,
                    page,
                    older: RING,
                    newer: RING,
                },
            );
            self.slot_of.remove(&evicted.id);
            oldest
        };
        self.link_as_newest(slot);
        let replaced = self.slot_of.insert(id, slot);
        debug_assert!(replaced.is_none(), "{id:?} was cached already");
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
    fn a_peek_does_not_save_a_page() {
        let mut cache = full_cache();
        cache.peek(id(0));
        cache.insert(id(3), State::Used.into());
        assert_eq!(cached(&cache), [1, 2, 3]);
    }
}
