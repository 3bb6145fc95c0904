// SPDX-License-Identifier: GPL-2.0

//! The fetches of one launch that wait for a disk whose requests are dear.
//!
//! The fetch that is needed first decides where the next sweep is. The sweep takes all that lies
//! within reach of it in the order of the disk, and joins neighbours into one request. Files are
//! taken to lie in the order of their inodes, as filesystems try to place them.

use crate::model::admit::DiskCosts;
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::place::FileId;
use crate::model::store::table::Table;
use crate::model::types::{Chunk, Fetch, LaunchId};

/// The launches that can be sorted at a time. Any more keep the order of their lists.
pub(super) const ELEVATORS: usize = 4;
/// The pages that an inode is taken to stand for: `mke2fs` makes one for every 16 KiB.
const PAGES_PER_INODE: u64 = 4;

/// What is kept of a fetch.
#[derive(Clone, Copy, Default)]
pub(super) struct Queued {
    pub(super) first: u64,
    inode: u32,
    pub(super) file: FileId,
    pub(super) chunk: Chunk,
    /// Its place in the order of need.
    turn: u32,
    /// 0 once it has been taken.
    pub(super) pages: u32,
    pub(super) in_aligned_extents: bool,
    pub(super) skips_evicted: bool,
}

impl Queued {
    fn place(&self) -> (u32, u64) {
        (self.inode, self.first)
    }

    fn end(&self) -> u64 {
        self.first.saturating_add(self.pages.into())
    }

    /// The pages between it and a later one.
    fn distance(&self, later: &Self) -> u64 {
        match later.inode.saturating_sub(self.inode) {
            0 => later.first.saturating_sub(self.end()),
            inodes => PAGES_PER_INODE.saturating_mul(inodes.into()),
        }
    }

    fn reaches(&self, later: &Self, costs: DiskCosts) -> bool {
        self.distance(later) < costs.reach().into()
    }

    /// Whether a request that may go on until `limit` takes some of a later one. A gap is worth
    /// reading only if that saves the later one's request.
    fn can_join(&self, later: &Self, gap: u32, limit: u64) -> bool {
        (self.file, self.in_aligned_extents) == (later.file, later.in_aligned_extents)
            && match self.distance(later) {
                0 => self.end() < limit,
                pages => pages <= gap.into() && later.end() <= limit,
            }
    }
}

/// Bits `from..to`. `to` is below 64.
fn bits(from: u64, to: u64) -> u64 {
    let bit = |at: u64| 1u64.wrapping_shl(at as u32);
    bit(to).saturating_sub(bit(from.min(to)))
}

pub(super) struct Elevator<H: Heap> {
    pub(super) launch: LaunchId,
    /// The first `len` count.
    queue: Table<Queued, H>,
    len: u32,
    is_sorted: bool,
    /// Those that have not been taken.
    left: u32,
    turns: u32,
    /// Where the sweep goes on.
    cursor: Option<u32>,
}

impl<H: Heap> Default for Elevator<H> {
    fn default() -> Self {
        Self {
            launch: LaunchId::NONE,
            queue: Table::default(),
            len: 0,
            is_sorted: true,
            left: 0,
            turns: 0,
            cursor: None,
        }
    }
}

impl<H: Heap> Elevator<H> {
    pub(super) fn is_empty(&self) -> bool {
        self.left == 0
    }

    pub(super) fn is_sweeping(&self) -> bool {
        self.cursor.is_some()
    }

    /// Drops what it holds, and serves `launch`.
    pub(super) fn pass_to(&mut self, launch: LaunchId) {
        (self.launch, self.cursor) = (launch, None);
        (self.len, self.left, self.turns) = (0, 0, 0);
    }

    /// Whether to add more. Waiting until half is gone keeps the sorting cheap.
    pub(super) fn wants_more(&self) -> bool {
        !self.is_sorted || (self.cursor.is_none() && self.left <= self.len / 2)
    }

    /// Makes room for one more. `None` if there is no memory.
    pub(super) fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.queue.fill_to(arena, self.len.checked_add(1)?)
    }

    /// Adds a fetch, after [`Self::reserve`].
    pub(super) fn add(&mut self, fetch: &Fetch, file: FileId) -> Option<()> {
        let [inode, ..] = fetch.file.words;
        *self.queue.get_mut(self.len)? = Queued {
            first: fetch.first.0,
            inode,
            file,
            chunk: fetch.chunk,
            turn: self.turns,
            pages: fetch.pages,
            in_aligned_extents: fetch.in_aligned_extents,
            skips_evicted: fetch.skips_evicted,
        };
        (self.len, self.left) = (self.len.saturating_add(1), self.left.saturating_add(1));
        (self.turns, self.is_sorted) = (self.turns.saturating_add(1), false);
        Some(())
    }

    /// Also drops those that have been taken.
    fn sort(&mut self) {
        let key = |queued: &Queued| (queued.pages == 0, queued.place());
        self.queue.sort_by_key(self.len, key);
        (self.len, self.is_sorted) = (self.left, true);
    }

    fn waiting(&self, at: u32) -> Option<Queued> {
        let queued = self.queue.get(at).copied();
        queued.filter(|queued| at < self.len && queued.pages > 0)
    }

    /// The next after `at` that has not been taken.
    fn after(&self, at: u32) -> Option<(u32, Queued)> {
        (at.checked_add(1)?..self.len).find_map(|at| Some((at, self.waiting(at)?)))
    }

    fn start_of_sweep(&self, costs: DiskCosts) -> Option<u32> {
        let all = (0..self.len).filter_map(|at| Some((at, self.waiting(at)?)));
        let (mut start, mut first) = all.min_by_key(|(_, queued)| queued.turn)?;
        let end = first.end();
        for (at, earlier) in (0..start)
            .rev()
            .filter_map(|at| Some((at, self.waiting(at)?)))
        {
            let limit = earlier.first.saturating_add(costs.longest_request());
            let joins = end <= limit && earlier.can_join(&first, costs.gap(), limit);
            if !joins && !earlier.reaches(&first, costs) {
                break;
            }
            (start, first) = (at, earlier);
        }
        Some(start)
    }

    /// Takes the pages before `end` from the one at `at`, and returns whether that was all.
    fn take_before(&mut self, at: u32, end: u64) -> Option<bool> {
        let queued = self.queue.get_mut(at)?;
        queued.pages = queued.end().saturating_sub(end) as u32;
        queued.first = end;
        self.left = self.left.saturating_sub((queued.pages == 0).into());
        Some(queued.pages == 0)
    }

    /// The next request, and its [`Fetch::gaps`].
    pub(super) fn take(&mut self, costs: DiskCosts) -> Option<(Queued, u64)> {
        if !self.is_sorted {
            self.sort();
        }
        let mut at = self.cursor.take().or_else(|| self.start_of_sweep(costs))?;
        let (mut next, mut gaps) = (self.waiting(at)?, 0);
        let mut request = Queued { pages: 0, ..next };
        let start = request.first;
        let offset = |page: u64| page.saturating_sub(start);
        let limit = start.saturating_add(costs.longest_request());
        loop {
            let end = next.end().min(limit);
            gaps |= bits(request.pages.into(), offset(next.first));
            request.pages = request.pages.max(offset(end) as u32);
            request.skips_evicted |= next.skips_evicted;
            if self.take_before(at, end)? {
                let Some(later) = self.after(at) else {
                    break;
                };
                (at, next) = later;
                if request.can_join(&next, costs.gap(), limit) {
                    continue;
                }
            }
            self.cursor = request.reaches(&next, costs).then_some(at);
            break;
        }
        Some((request, gaps))
    }
}
