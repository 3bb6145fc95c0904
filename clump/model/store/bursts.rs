// SPDX-License-Identifier: GPL-2.0

//! ClusterFetch's store: for each trigger file, the chunks of its burst in the order of need.

use super::chain::Chain;
use super::heap::{Arena, Heap};
use super::index::{mix, Index, Linked};
use super::slot::Slot;
use super::table::{Table, NIL};
use crate::model::types::{Chunk, LaunchId, Millis, Owner, Trigger};

pub(crate) const BURSTS_MAX: u32 = 1024;
/// With the bursts and their index, this stays under 3,000,000 bytes.
const NODES_MAX: u32 = 340_000;
/// The most chunks in one burst.
pub(crate) const BURST_LEN_MAX: u32 = 1 << 16;

/// The burst's position, and above that a count of its launches.
impl LaunchId {
    fn position(self) -> u32 {
        u32::from(self.0) % BURSTS_MAX
    }

    /// The first launch of the same burst. When the count wraps, it stands for all earlier ones.
    fn first(self) -> Self {
        Self((self.position() | BURSTS_MAX) as u16)
    }

    /// The next launch of the same burst, unless the count has to wrap.
    fn checked_next(self) -> Option<Self> {
        self.0.checked_add(BURSTS_MAX as u16).map(Self)
    }

    fn next(self) -> Self {
        let second = || self.first().checked_next();
        self.checked_next().or_else(second).unwrap_or(self)
    }

    pub(crate) fn same_burst(self, other: Self) -> bool {
        self != Self::NONE && other != Self::NONE && self.position() == other.position()
    }
}

/// A burst's latest launch.
#[derive(Clone, Copy, Default)]
pub(crate) struct Launch {
    pub(crate) owner: Owner,
    pub(crate) started: Millis,
    /// When one of its tasks last touched a cold chunk; `None` if it was never started.
    pub(crate) active: Option<Millis>,
    /// Pages read for it, and of those, the ones that had been read in vain before.
    pub(crate) fetched: u32,
    pub(crate) fetched_again: u32,
    /// Pages of the burst that were needed.
    pub(crate) used: u32,
    /// Those of them that it had fetched.
    pub(crate) hit: u32,
    /// Pages that lie fetched between its reader and its replay.
    pub(crate) lead: u32,
    /// Pages that were needed and that the burst lacked.
    pub(crate) added: u32,
    /// Pages of its files that are gone, less the unforeseen misses that have taken their place.
    pub(crate) lost: u32,
    /// Fetches that may yet find everything cached before the replay waits for a miss.
    pub(crate) cached_quota: u8,
    /// Pages that it may yet fetch at jumps within a file that only one launch has made.
    pub(crate) jump_quota: i32,
    /// Reads that it may yet start on a busy CPU, before its reader has come further.
    pub(crate) busy_cpu_quota: u16,
    /// Misses on chunks that it had used already.
    pub(crate) rereads: u8,
    /// There was a list to replay when it started.
    pub(crate) replays: bool,
    /// Its tasks have gone another way.
    pub(crate) paused: bool,
}

impl Launch {
    /// Whether it has been fetching nearly all that its tasks need, and can go on.
    pub(crate) fn is_paying(&self) -> bool {
        !self.paused && self.fetched > self.hit && self.hit / 8 > self.added
    }
}

#[derive(Default)]
pub(crate) struct Burst {
    pub(crate) trigger: Trigger,
    pub(crate) launch: Launch,
    pub(crate) id: LaunchId,
    /// The launches in a row that did not pay.
    pub(crate) failures: u8,
    pub(crate) len: u32,
    link: u32,
    head: u32,
    /// The node that was replayed last, or `NIL`.
    replayed: u32,
    /// About where the reader is, and so where a chunk that it lacks belongs. Never past `replayed`.
    needed: u32,
    /// The nodes that were replayed or inserted since the count of launches wrapped. Only chunks
    /// among that many from the head can be marked with a launch other than the first.
    marked: u32,
    /// When it was last launched, as a count of all bursts' launches. The clock would wrap.
    launched: u64,
}

impl Linked for Burst {
    fn hash(&self) -> u32 {
        mix(self.trigger.0)
    }

    fn link(&self) -> u32 {
        self.link
    }

    fn set_link(&mut self, next: u32) {
        self.link = next;
    }
}

/// In a list that is free, the head's `chunk` is the head of the next free list.
#[derive(Clone, Copy, Default)]
struct Node {
    chunk: Chunk,
    next: u32,
}

pub(crate) struct Bursts<H: Heap> {
    table: Table<Burst, H>,
    index: Index<H>,
    nodes: Table<Node, H>,
    free: u32,
    launches: u64,
    /// Counts the triggers that were added.
    pub(crate) edition: u32,
}

impl<H: Heap> Bursts<H> {
    pub(crate) fn new() -> Self {
        Self {
            table: Table::default(),
            index: Index::default(),
            nodes: Table::default(),
            free: NIL,
            launches: 0,
            edition: 0,
        }
    }

    /// The bursts that have chunks.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Burst> {
        self.table
            .iter()
            .map(|(_, burst)| burst)
            .filter(|burst| burst.len > 0)
    }

    pub(crate) fn count(&self) -> u32 {
        self.iter().count() as u32
    }

    pub(crate) fn bytes(&self) -> usize {
        self.table.bytes().saturating_add(self.nodes.bytes())
    }

    pub(crate) fn chunks<'a>(&'a self, burst: &Burst) -> impl Iterator<Item = Chunk> + 'a {
        let nodes =
            core::iter::successors(self.nodes.get(burst.head), |node| self.nodes.get(node.next));
        nodes.map(|node| node.chunk)
    }

    /// The burst whose latest launch is `id`.
    pub(crate) fn get(&self, id: LaunchId) -> Option<&Burst> {
        self.table.get(id.position()).filter(|burst| burst.id == id)
    }

    pub(crate) fn get_mut(&mut self, id: LaunchId) -> Option<&mut Burst> {
        self.table
            .get_mut(id.position())
            .filter(|burst| burst.id == id)
    }

    pub(crate) fn find(&self, trigger: Trigger) -> Option<&Burst> {
        let matches = |burst: &Burst| burst.trigger == trigger;
        self.table
            .get(self.index.find(&self.table, mix(trigger.0), matches)?)
    }

    /// Whether a launch has asked for the chunk, and has yet to use it.
    pub(crate) fn has_fetched(&self, slot: &Slot) -> bool {
        !slot.is_claimed() && self.get(slot.launch).is_some()
    }

    /// Adds an empty burst, in place of the one that has been idle longest if need be.
    pub(crate) fn add(&mut self, arena: &mut Arena<H>, trigger: Trigger) -> Option<LaunchId> {
        let empty = Burst {
            trigger,
            head: NIL,
            replayed: NIL,
            needed: NIL,
            ..Burst::default()
        };
        let (at, id) = if self.table.len() < BURSTS_MAX && self.table.bytes() < arena.limit / 16 {
            let at = self.table.push(arena, Burst::default())?;
            (at, LaunchId(at as u16))
        } else {
            let id = self.idlest(|_| true)?;
            self.clear(id);
            self.index.remove(&mut self.table, id.position());
            (id.position(), id)
        };
        *self.table.get_mut(at)? = Burst {
            id: id.next(),
            ..empty
        };
        self.index.insert(arena, &mut self.table, at)?;
        Some(id.next())
    }

    fn idlest(&self, eligible: impl Fn(&Burst) -> bool) -> Option<LaunchId> {
        let bursts = self
            .table
            .iter()
            .map(|(_, burst)| burst)
            .filter(|burst| eligible(burst));
        let last_use = |burst: &&Burst| burst.launch.active.map(|_| burst.launched);
        bursts.min_by_key(last_use).map(|burst| burst.id)
    }

    /// Forgets the burst's chunks. The trigger stays, with its record of failures.
    pub(crate) fn clear(&mut self, id: LaunchId) -> Option<()> {
        let burst = self.get_mut(id)?;
        let head = core::mem::replace(&mut burst.head, NIL);
        (burst.len, burst.replayed, burst.needed) = (0, NIL, NIL);
        self.free_list(head)
    }

    fn free_list(&mut self, head: u32) -> Option<()> {
        self.nodes.get_mut(head)?.chunk = Chunk(self.free);
        self.free = head;
        Some(())
    }

    fn new_node(&mut self, arena: &mut Arena<H>, keep: LaunchId) -> Option<u32> {
        if self.free == NIL {
            // Bursts name the chain's chunks, so they must not crowd the chain out.
            if self.nodes.len() < NODES_MAX && self.nodes.bytes() < arena.limit / 6 {
                return self.nodes.push(arena, Node::default());
            }
            self.clear(self.idlest(|burst| burst.len > 0 && burst.id != keep)?)?;
        }
        let at = self.free;
        let Node {
            chunk: next_list,
            next,
        } = *self.nodes.get(at)?;
        self.free = next_list.0;
        self.free_list(next);
        Some(at)
    }

    /// The link that leads on from node `at`, or from the burst's start if that is `NIL`.
    fn link_after(&mut self, id: LaunchId, at: u32) -> Option<&mut u32> {
        if at == NIL {
            Some(&mut self.get_mut(id)?.head)
        } else {
            Some(&mut self.nodes.get_mut(at)?.next)
        }
    }

    /// Goes back to the start of the list, as a new launch.
    pub(crate) fn rewind(&mut self, id: LaunchId, chain: &mut Chain<H>) -> Option<&mut Burst> {
        if id.checked_next().is_none() {
            self.age_marks(id, chain)?;
        }
        self.launches = self.launches.saturating_add(1);
        let launches = self.launches;
        let burst = self.get_mut(id)?;
        (burst.id, burst.replayed, burst.needed) = (id.next(), NIL, NIL);
        burst.launched = launches;
        Some(burst)
    }

    /// Before the count of launches wraps, marks the burst's chunks with its first. A replay takes
    /// a chunk that has its own launch's mark for a duplicate, and removes it from the list.
    fn age_marks(&mut self, id: LaunchId, chain: &mut Chain<H>) -> Option<()> {
        let marked = core::mem::take(&mut self.get_mut(id)?.marked);
        for chunk in self.chunks(self.get(id)?).take(marked as usize) {
            let slot = chain.get_mut(chunk);
            if let Some(slot) = slot.filter(|slot| slot.launch.same_burst(id)) {
                slot.launch = id.first();
            }
        }
        Some(())
    }

    /// Puts `chunk` into the list where the reader is. `id` must be the latest launch of its burst.
    pub(crate) fn insert(
        &mut self,
        arena: &mut Arena<H>,
        id: LaunchId,
        chunk: Chunk,
    ) -> Option<()> {
        let at = self.new_node(arena, id)?;
        let burst = self.table.get_mut(id.position())?;
        let needed = burst.needed;
        let link = self
            .nodes
            .get_mut(needed)
            .map_or(&mut burst.head, |node| &mut node.next);
        let next = core::mem::replace(link, at);
        *self.nodes.get_mut(at)? = Node { chunk, next };
        if burst.replayed == needed {
            burst.replayed = at;
        }
        burst.needed = at;
        burst.len = burst.len.saturating_add(1);
        burst.marked = burst.marked.saturating_add(1);
        if burst.len == 1 {
            self.edition = self.edition.wrapping_add(1);
        }
        Some(())
    }

    /// Notes that the reader has used one more of the replayed chunks.
    pub(crate) fn advance_reader(&mut self, id: LaunchId) -> Option<()> {
        let burst = self
            .table
            .get_mut(id.position())
            .filter(|burst| burst.id == id && burst.needed != burst.replayed)?;
        burst.needed = self
            .nodes
            .get(burst.needed)
            .map_or(burst.head, |node| node.next);
        Some(())
    }

    /// The chunk that is next to be replayed.
    pub(crate) fn peek(&self, id: LaunchId) -> Option<Chunk> {
        self.next_of(self.get(id)?)
    }

    #[inline]
    pub(crate) fn next_of(&self, burst: &Burst) -> Option<Chunk> {
        let at = self
            .nodes
            .get(burst.replayed)
            .map_or(burst.head, |node| node.next);
        Some(self.nodes.get(at)?.chunk)
    }

    /// The chunk that was replayed last.
    pub(crate) fn last_replayed(&self, id: LaunchId) -> Option<Chunk> {
        Some(self.nodes.get(self.get(id)?.replayed)?.chunk)
    }

    /// Moves past the chunk that [`Bursts::peek`] shows.
    pub(crate) fn pass(&mut self, id: LaunchId) -> Option<()> {
        let burst = self
            .table
            .get_mut(id.position())
            .filter(|burst| burst.id == id)?;
        let next = self
            .nodes
            .get(burst.replayed)
            .map_or(burst.head, |node| node.next);
        burst.marked = burst.marked.saturating_add(1);
        (next != NIL).then(|| burst.replayed = next)
    }

    /// Takes that chunk out of the list.
    pub(crate) fn remove(&mut self, id: LaunchId) -> Option<()> {
        let replayed = self.get(id)?.replayed;
        let at = *self.link_after(id, replayed)?;
        let next = core::mem::replace(&mut self.nodes.get_mut(at)?.next, NIL);
        *self.link_after(id, replayed)? = next;
        let burst = self.get_mut(id)?;
        burst.len = burst.len.saturating_sub(1);
        self.free_list(at)
    }
}
