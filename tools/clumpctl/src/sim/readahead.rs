//! Linux's readahead, after `mm/readahead.c` and `mm/filemap.c` of 7.3, with large folios.
//!
//! A miss starts a window if it looks sequential. One folio of the window carries a mark, and the
//! reader who reaches it starts the next, larger window. Each function names its original.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::cache::{Cache, Page, PageId, State};
use crate::trace::{Opening, Request, Via};

/// `MAX_PAGECACHE_ORDER` on x86-64.
const MAX_FOLIO_ORDER: u32 = 9;
/// The order of the pages that one node of the page cache's tree holds.
const NODE_ORDER: u8 = 6;
/// A trace does not tell when a file is closed, so past this many all are taken to be.
const MAX_OPEN_FILES: usize = 1 << 16;

/// The device's limits, in pages.
#[derive(Clone, Copy)]
pub struct Limits {
    /// `read_ahead_kb`.
    pub window: u64,
    /// `max_sectors_kb`.
    pub request: u64,
}

/// `struct file_ra_state`.
#[derive(Default)]
struct OpenFile {
    start: u64,
    size: u64,
    async_size: u64,
    order: u32,
    /// The page that holds the position after the last read.
    previous: Option<u64>,
}

pub struct Readahead {
    limits: Limits,
    open_files: FxHashMap<(u32, u32), OpenFile>,
}

impl Readahead {
    pub fn new(limits: Limits, cache: &Cache) -> Self {
        // A window that outgrew the cache would evict the page that it was read for.
        let room = u64::from(cache.capacity() / 4).max(1);
        let limits = Limits {
            window: limits.window.min(room),
            request: limits.request.min(room),
        };
        Self {
            limits,
            open_files: FxHashMap::default(),
        }
    }

    /// Each opening of a file starts without a window.
    pub fn opened(&mut self, opening: &Opening) {
        self.open_files.remove(&(opening.task, opening.file));
    }

    /// Begins to serve `request`.
    pub fn begin<'a>(&'a mut self, request: &'a Request) -> Reading<'a> {
        if self.open_files.len() >= MAX_OPEN_FILES {
            self.open_files.clear();
        }
        let state = self
            .open_files
            .entry((request.task, request.file))
            .or_default();
        Reading {
            limits: self.limits,
            state,
            request,
            read_ahead: 0,
        }
    }
}

/// Readahead during one request.
pub struct Reading<'a> {
    limits: Limits,
    state: &'a mut OpenFile,
    request: &'a Request,
    /// Pages read that the request is not waiting for.
    read_ahead: u64,
}

impl Reading<'_> {
    /// Does what the kernel does as the request reaches page `index` (`filemap_get_pages`).
    pub fn reach(&mut self, cache: &mut Cache, index: u64) {
        if self.limits.window == 0 {
            return;
        }
        if !cache.contains(self.id(index)) {
            match self.request.via {
                Via::Read => self.on_miss(cache, index),
                Via::Mapping => self.on_fault(cache, index),
            }
        }
        if let Some(&mut Page {
            order,
            marked: true,
            ..
        }) = cache.peek(self.id(index))
        {
            let folio = round_down(index, 1 << order);
            self.on_mark(cache, folio..folio + (1 << order), index);
        }
    }

    /// Ends the request, and gives the number of pages that were read ahead.
    pub fn finish(self) -> u64 {
        if self.request.via == Via::Read {
            self.state.previous = Some(self.request.end());
        }
        self.read_ahead
    }

    /// `page_cache_sync_ra`.
    fn on_miss(&mut self, cache: &mut Cache, index: u64) {
        let wanted = self.request.end() - index;
        let max = self.max_window(wanted);
        let follows = self
            .state
            .previous
            .is_some_and(|previous| index.wrapping_sub(previous) <= 1);
        let (size, async_size) = if index == 0 || wanted > max || follows {
            let size = first_window(wanted, max);
            (
                size,
                if size > wanted {
                    size - wanted
                } else {
                    size / 2
                },
            )
        } else {
            // Cached pages just before the miss are the track of an interleaved sequential reader.
            let mut history = self.history(cache, index, max);
            if history <= wanted {
                return self.read_pages(cache, index, index..index + wanted, None);
            }
            if history == index {
                history *= 2;
            }
            ((history + wanted).min(max), 1)
        };
        *self.state = OpenFile {
            start: index,
            size,
            async_size,
            order: 0,
            ..*self.state
        };
        self.read_window(cache, index);
    }

    /// The read-around of `do_sync_mmap_readahead`.
    fn on_fault(&mut self, cache: &mut Cache, index: u64) {
        let size = self.limits.window;
        let start = index.saturating_sub(size / 2);
        *self.state = OpenFile {
            start,
            size,
            async_size: size / 4,
            order: 0,
            ..*self.state
        };
        self.read_window(cache, index);
    }

    /// `page_cache_async_ra`, for a reader at page `at` of the marked `folio`.
    fn on_mark(&mut self, cache: &mut Cache, folio: Range<u64>, at: u64) {
        for index in folio.clone() {
            if let Some(page) = cache.peek(self.id(index)) {
                page.marked = false;
            }
        }
        let (index, wanted) = match self.request.via {
            Via::Read => (folio.start, self.request.end() - folio.start),
            Via::Mapping => (at, self.limits.window),
        };
        let max = self.max_window(wanted);
        let OpenFile {
            start,
            size,
            async_size,
            order,
            ..
        } = *self.state;
        let expected = round_down(start + size - async_size, folio.end - folio.start);
        let (start, mut size) = if index == expected {
            (start + size, size.max(next_window(size, max)))
        } else {
            // Another reader's mark: the cached pages ahead tell how large its window was.
            let Some(start) = self.next_gap(cache, &folio, index, max) else {
                return;
            };
            (start, next_window(start - index + wanted, max))
        };
        let order = order + 2;
        let aligned_end = round_down(start + size, 1 << order.min(max.trailing_zeros()));
        if aligned_end > start {
            size = aligned_end - start;
        }
        *self.state = OpenFile {
            start,
            size,
            async_size: size,
            order,
            ..*self.state
        };
        self.read_window(cache, at);
    }

    /// `page_cache_ra_order`: large folios up to the first cached page, then single pages.
    fn read_window(&mut self, cache: &mut Cache, at: u64) {
        let OpenFile {
            start,
            size,
            async_size,
            order,
            ..
        } = *self.state;
        let end = (start + size).min(self.request.file_end);
        let mark = (start + size < self.request.file_end).then(|| end - async_size);
        self.state.order = order.min(MAX_FOLIO_ORDER).min(size.max(1).ilog2());
        let mut index = start;
        while index < end {
            let order = self
                .state
                .order
                .min(index.trailing_zeros())
                .min((end - index).ilog2());
            let folio = index..index + (1 << order);
            if folio.clone().any(|page| cache.contains(self.id(page))) {
                return self.read_pages(cache, at, index..end, mark);
            }
            let marked = mark.is_some_and(|mark| folio.contains(&mark));
            index = folio.end;
            folio.for_each(|page| self.add(cache, at, page, order, marked));
        }
    }

    /// `page_cache_ra_unbounded`.
    fn read_pages(&mut self, cache: &mut Cache, at: u64, pages: Range<u64>, mark: Option<u64>) {
        for index in pages {
            if !cache.contains(self.id(index)) {
                self.add(cache, at, index, 0, mark == Some(index));
            }
        }
    }

    fn add(&mut self, cache: &mut Cache, at: u64, index: u64, order: u32, marked: bool) {
        let is_awaited = (at..self.request.end()).contains(&index);
        let state = if is_awaited {
            State::Demanded
        } else {
            State::ReadAhead
        };
        self.read_ahead += u64::from(!is_awaited);
        cache.insert(
            self.id(index),
            Page {
                state,
                order: order as u8,
                marked,
            },
        );
    }

    /// `page_cache_prev_miss`: how many of the `max` pages before `index` are cached in a row.
    fn history(&self, cache: &mut Cache, index: u64, max: u64) -> u64 {
        // The kernel's scan takes a large folio in which it starts for a single page, and then
        // loses its way at the edge of that folio's node.
        let nearest = index
            .checked_sub(1)
            .and_then(|page| cache.peek(self.id(page)));
        let before = match nearest.map(|page| page.order) {
            Some(order @ 1..NODE_ORDER) => {
                round_down(index - 1, 1 << NODE_ORDER)..round_down(index - 1, 1 << order) + 1
            }
            _ => 0..index,
        };
        let before = before.rev().take(max as usize);
        before
            .take_while(|&page| cache.contains(self.id(page)))
            .count() as u64
    }

    /// `page_cache_next_miss`: the first absent page among the `max` after `index` of `folio`.
    fn next_gap(&self, cache: &Cache, folio: &Range<u64>, index: u64, max: u64) -> Option<u64> {
        let gap = (index + 1..=index + max).find(|&page| !cache.contains(self.id(page)))?;
        // A scan that starts inside a large folio overshoots until it leaves the folio's node.
        let overshoots =
            folio.contains(&(index + 1)) && (gap - 1) >> NODE_ORDER == index >> NODE_ORDER;
        Some(
            gap + if overshoots {
                index + 1 - folio.start
            } else {
                0
            },
        )
        .filter(|gap| gap - index <= max)
    }

    /// `ractl_max_pages`.
    fn max_window(&self, wanted: u64) -> u64 {
        wanted.min(self.limits.request).max(self.limits.window)
    }

    fn id(&self, index: u64) -> PageId {
        PageId {
            file: self.request.file,
            index,
        }
    }
}

/// `get_init_ra_size`.
fn first_window(wanted: u64, max: u64) -> u64 {
    match wanted.next_power_of_two() {
        size if size <= max / 32 => size * 4,
        size if size <= max / 4 => size * 2,
        _ => max,
    }
}

/// `get_next_ra_size`.
fn next_window(size: u64, max: u64) -> u64 {
    match size {
        _ if size < max / 16 => size * 4,
        _ if size <= max / 2 => size * 2,
        _ => max,
    }
}

fn round_down(value: u64, multiple: u64) -> u64 {
    value - value % multiple
}
