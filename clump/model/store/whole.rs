// SPDX-License-Identifier: GPL-2.0

//! The store's parts together, and the conversions between a host's pages and its chunks.

use super::bursts::{Bursts, BURST_LEN_MAX};
use super::chain::Chain;
use super::heap::{Arena, Heap};
use super::slot::{FileId, Place, Slot, GROUP_CHUNKS};
use super::streams::Streams;
use crate::model::settings::Settings;
use crate::model::trace::{Refusal, Tracer};
use crate::model::types::{
    Chunk, Fetch, Handle, Kind, LaunchId, Outcome, Owner, Page, Run, Source,
};

/// The longest fetch that neighbouring chunks are merged into.
const FETCH_PAGES_MAX: u64 = 64;

pub(crate) struct Store<H: Heap> {
    pub(crate) settings: Settings,
    pub(crate) arena: Arena<H>,
    pub(crate) chain: Chain<H>,
    pub(crate) bursts: Bursts<H>,
    pub(crate) streams: Streams<H>,
    /// Updates and predictions that were given up.
    pub(crate) dropped: u64,
    pub(crate) tracer: Option<Tracer>,
}

impl<H: Heap> Store<H> {
    pub(crate) fn new(heap: H, settings: Settings) -> Self {
        Self {
            settings,
            arena: Arena::new(heap, settings.max_model_bytes()),
            chain: Chain::new(settings.cluster_size),
            bursts: Bursts::new(),
            streams: Streams::new(),
            dropped: 0,
            tracer: None,
        }
    }

    pub(crate) fn count_dropped(&mut self) {
        self.dropped = self.dropped.saturating_add(1);
    }

    /// Tells the host, if it is tracing, that the chunk of `slot` is not fetched.
    #[inline]
    pub(crate) fn trace_refusal(&self, slot: &Slot, owner: Owner, source: Source, why: Refusal) {
        if let Some(Tracer { context, refused }) = self.tracer {
            let fetch = self.extend(None, (Chunk::default(), slot), owner, source);
            fetch.iter().for_each(|fetch| refused(context, fetch, why));
        }
    }

    /// The first and last chunks of `run`.
    pub(crate) fn ends(&self, file: FileId, run: Run) -> Option<(Place, Place)> {
        let place = |page: u64| Place::new(file, page.wrapping_shr(self.settings.chunk_shift()));
        let last = run
            .first
            .0
            .saturating_add(u64::from(run.pages).saturating_sub(1));
        Some((
            place(run.first.0)?,
            place(last).unwrap_or(Place::last(file)),
        ))
    }

    /// Puts `chunk` into the burst of launch `id` where its reader is, and marks it as used by that.
    pub(crate) fn record(&mut self, id: LaunchId, chunk: Chunk) -> Option<()> {
        self.bursts
            .get(id)
            .filter(|burst| burst.len < BURST_LEN_MAX)?;
        let slot = self.chain.get_mut(chunk)?;
        slot.set_launch(id, true);
        self.chain.make_room(&mut self.arena);
        self.bursts.insert(&mut self.arena, id, chunk)
    }

    /// Marks the chunks that were read as unused so far. Returns how many were so already.
    pub(crate) fn note_unused(&mut self, fetch: &Fetch, outcome: Outcome) -> Option<u32> {
        if fetch.file.is_metadata() || outcome.is_all_cached() {
            return None;
        }
        let file = self.chain.get(fetch.chunk)?.place.file();
        // The host may have replaced the model since.
        if *self.chain.files.handle(file)? != fetch.file {
            return None;
        }
        let shift = self.settings.chunk_shift();
        let run = Run {
            first: fetch.first,
            pages: fetch.pages,
            kind: Kind::Prefetched,
        };
        let (first, last) = self.ends(file, run)?;
        let mut at = first;
        let mut again = 0u32;
        while at.0 <= last.0 {
            let chunk = match fetch.in_aligned_extents {
                _ if at == first => Some(fetch.chunk),
                true => self.chain.find_aligned_extent(at),
                false => self.chain.find(at),
            };
            let next = if fetch.in_aligned_extents {
                at.group().plus(GROUP_CHUNKS)
            } else {
                at.plus(1)
            };
            let pages =
                Page(at.index().wrapping_shl(shift))..Page(next?.index().wrapping_shl(shift));
            let chunk = chunk.filter(|_| outcome.any_absent(fetch, pages));
            if let Some(slot) = chunk.and_then(|chunk| self.chain.get_mut(chunk)) {
                again = again.saturating_add(if slot.unused_fetches > 0 {
                    slot.extent_len.into()
                } else {
                    0
                });
                slot.unused_fetches = slot.unused_fetches.saturating_add(1);
            }
            at = next?;
        }
        Some(again)
    }

    /// Finds or adds the file, and holds it until it is released.
    pub(crate) fn acquire_file(&mut self, handle: &Handle) -> Option<FileId> {
        self.chain
            .files
            .acquire(&mut self.arena, handle)
            .or_else(|| {
                self.chain.make_room(&mut self.arena);
                self.chain.files.acquire(&mut self.arena, handle)
            })
    }

    /// Adds the window of a chunk to `fetch`, or begins one. `None` if it does not adjoin `fetch`.
    #[inline]
    pub(crate) fn extend(
        &self,
        fetch: Option<Fetch>,
        (chunk, slot): (Chunk, &Slot),
        owner: Owner,
        source: Source,
    ) -> Option<Fetch> {
        let shift = self.settings.chunk_shift();
        let file = *self.chain.files.handle(slot.place.file())?;
        let first = slot.place.index().wrapping_shl(shift);
        let pages = self.settings.window_pages(slot.extent_len);
        let Some(fetch) = fetch else {
            return Some(Fetch {
                file,
                first: Page(first),
                pages,
                account: owner.charge,
                account_id: owner.id,
                share: owner.id.share(),
                source,
                chunk,
                skips_evicted: false,
                is_unconfirmed_jump: false,
                in_aligned_extents: slot.is_aligned_extent(),
            });
        };
        let offset = first.checked_sub(fetch.first.0)?;
        let merged = offset.saturating_add(pages.into()).max(fetch.pages.into());
        let adjoins = file == fetch.file
            && slot.is_aligned_extent() == fetch.in_aligned_extents
            && offset <= fetch.pages.into();
        (adjoins && merged <= FETCH_PAGES_MAX).then_some(Fetch {
            pages: merged as u32,
            ..fetch
        })
    }
}
