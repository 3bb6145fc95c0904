// SPDX-License-Identifier: GPL-2.0

//! The store's parts together, and the conversions between a host's pages and its chunks.

use super::bursts::{Bursts, Editor};
use super::chain::Chain;
use super::clock::Clock;
use super::entry::Entry;
use super::heap::{Arena, Heap};
use super::history::History;
use super::lru::{Key, Tier};
use super::paths::Path;
use super::place::{Extent, FileId, Place, GROUP_CHUNKS};
use super::slot::Slot;
use super::streams::Streams;
use crate::model::names::{Handle, View};
use crate::model::settings::Settings;
use crate::model::trace::{Refusal, Tracer};
use crate::model::tuning::FETCH_PAGES_MAX;
use crate::model::types::{
    AccountId, Chunk, Fetch, LaunchId, Outcome, Owner, Page, Run, Source, Trigger,
};
use core::ops::Range;

pub(crate) struct Store<H: Heap> {
    pub(crate) settings: Settings,
    pub(crate) arena: Arena<H>,
    pub(crate) chain: Chain<H>,
    pub(crate) bursts: Bursts<H>,
    pub(crate) streams: Streams<H>,
    pub(crate) clock: Clock,
    /// Clusters, segments and bursts that had to go.
    pub(crate) evictions: u64,
    /// The segments among those.
    pub(crate) burst_overflows: u64,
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
            clock: Clock::default(),
            evictions: 0,
            burst_overflows: 0,
            dropped: 0,
            tracer: None,
        }
    }

    pub(crate) fn count_dropped(&mut self) {
        self.dropped = self.dropped.saturating_add(1);
    }

    /// Tells the host, if it is tracing, that `extent` is not fetched.
    #[inline]
    pub(crate) fn trace_refusal(&self, extent: Extent, owner: Owner, source: Source, why: Refusal) {
        self.trace_refused(why, || {
            self.extend(None, (Chunk::default(), extent), owner, source)
        });
    }

    /// The same for any fetch.
    #[inline]
    pub(crate) fn trace_refused(&self, why: Refusal, fetch: impl FnOnce() -> Option<Fetch>) {
        if let Some(Tracer { context, refused }) = self.tracer {
            fetch()
                .iter()
                .for_each(|fetch| refused(context, fetch, why));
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

    /// The slot for `extent`, numbered now if it is new, and whether it is. It counts as used. The
    /// caller holds the file. See [`Chain::find_after`] for `previous`.
    #[inline]
    pub(crate) fn touch(
        &mut self,
        previous: Chunk,
        extent: Extent,
        account: AccountId,
    ) -> Option<(Chunk, bool)> {
        let known = self.chain.find_after(previous, extent);
        let chunk = known.or_else(|| self.add_chunk(extent, Some(account), Tier::Probation))?;
        self.chain.refresh(chunk, account);
        Some((chunk, known.is_none()))
    }

    /// Numbers a chunk that the chain lacks. The caller holds the file.
    #[inline]
    pub(crate) fn add_chunk(
        &mut self,
        extent: Extent,
        account: Option<AccountId>,
        tier: Tier,
    ) -> Option<Chunk> {
        self.make_room();
        self.chain
            .add(&mut self.arena, extent, Key { account, tier })
    }

    /// Gives `trigger`, which has none, an empty burst.
    pub(crate) fn add_burst(&mut self, trigger: Trigger) -> Option<LaunchId> {
        if self.bursts.is_full(&self.arena) {
            self.evict_burst();
        }
        self.make_room();
        let id = self.bursts.add(&mut self.arena, trigger)?;
        self.bursts.get_mut(id)?.used_at = self.clock.ms();
        Some(id)
    }

    /// The burst whose latest launch is `id`, to be changed.
    #[inline]
    pub(crate) fn edit(&mut self, id: LaunchId) -> Option<Editor<'_, H>> {
        self.bursts.edit(id, &mut self.arena, &mut self.chain.files)
    }

    /// The history of the burst whose latest launch is `id`. `None` if there is no memory.
    #[inline]
    pub(crate) fn history_mut(&mut self, id: LaunchId) -> Option<&mut History<H>> {
        self.bursts.history_mut(&mut self.arena, id)
    }

    /// Gives a burst the `path` of its trigger, if that is what its name is the hash of.
    pub(crate) fn spell(&mut self, id: LaunchId, path: &[u8]) -> Option<()> {
        self.bursts.get(id)?.name.is_of(path).then_some(())?;
        self.make_room();
        self.history_mut(id)?.path.is_empty().then_some(())?;
        let mut block = self.arena.block::<u8>(path.len())?;
        block.copy_from_slice(path);
        self.history_mut(id)?.path = block;
        Some(())
    }

    /// The entry that launch `id` is next to replay.
    #[inline]
    pub(crate) fn next_entry(&self, id: LaunchId) -> Option<Entry> {
        Some(self.as_found(id, self.bursts.peek(id)?))
    }

    /// The entry that it is next to settle.
    #[inline]
    pub(crate) fn front_entry(&self, id: LaunchId) -> Option<Entry> {
        Some(self.as_found(id, self.bursts.front(id)?))
    }

    /// An entry, in the file that the launch has found at its path.
    #[inline]
    fn as_found(&self, id: LaunchId, entry: Entry) -> Entry {
        let file = (self.chain.files.paths).moved(entry.extent.first.file(), id);
        let extent = entry.extent.in_file(file);
        Entry { extent, ..entry }
    }

    /// The file of a fetch, unless the host has replaced the model since.
    #[inline]
    pub(crate) fn file_of(&self, fetch: &Fetch) -> Option<FileId> {
        let file = self.chain.get(fetch.chunk)?.place.file();
        (*self.chain.files.handle(file)? == fetch.file).then_some(file)
    }

    /// Shows `each` the chunks of a fetch that the chain has, and their pages.
    #[inline(always)]
    pub(crate) fn visit_chunks(
        &mut self,
        fetch: &Fetch,
        mut each: impl FnMut(&mut Self, Chunk, Range<Page>) -> Option<()>,
    ) -> Option<()> {
        let shift = self.settings.chunk_shift();
        let page = |place: Place| Page(place.index().wrapping_shl(shift));
        let end = Page(fetch.first.0.saturating_add(fetch.pages.into()));
        let mut at = Place::new(self.file_of(fetch)?, fetch.first.0.wrapping_shr(shift))?;
        let mut previous = Chunk(fetch.chunk.0.wrapping_sub(1));
        while page(at) < end {
            let extent = Extent {
                first: at,
                len: 1,
                is_aligned: fetch.in_aligned_extents,
            };
            let next = match extent.is_aligned {
                true => at.group().plus(GROUP_CHUNKS)?,
                false => at.plus(1)?,
            };
            if let Some(chunk) = self.chain.find_after(previous, extent) {
                each(self, chunk, page(at)..page(next))?;
                previous = chunk;
            }
            at = next;
        }
        Some(())
    }

    /// Counts the fetch in each of its chunks that was read, and shows them all to `each`.
    #[inline]
    pub(crate) fn note_fetch(
        &mut self,
        fetch: &Fetch,
        outcome: Outcome,
        mut each: impl FnMut(&mut Slot),
    ) -> Option<()> {
        (!fetch.file.is_metadata()).then_some(())?;
        self.visit_chunks(fetch, |store, chunk, pages| {
            let slot = store.chain.get_mut(chunk)?;
            let was_read = outcome.any_absent(fetch, pages);
            slot.unused_fetches = slot.unused_fetches.saturating_add(was_read.into());
            each(slot);
            Some(())
        })
    }

    /// Notes that `file` has been read in `view`.
    #[inline]
    pub(crate) fn note_view(&mut self, file: FileId, view: View) -> Option<()> {
        if view.root == 0 || self.chain.files.paths.view(file) == view {
            return Some(());
        }
        self.make_room();
        (self.chain.files.paths).set_view(&mut self.arena, file, view)
    }

    /// Notes that `file` is at `path` in `view`. The caller holds it.
    pub(crate) fn note_path(&mut self, file: FileId, path: Path<'_>, view: View) -> Option<()> {
        self.note_view(file, view)?;
        self.make_room();
        self.chain.files.paths.set(&mut self.arena, file, path)
    }

    #[inline]
    pub(crate) fn release_file(&mut self, file: FileId) {
        self.chain.files.release(&mut self.arena, file);
    }

    /// Finds or adds the file, and holds it until it is released.
    #[inline]
    pub(crate) fn acquire_file(&mut self, handle: &Handle) -> Option<FileId> {
        self.chain.files.acquire(handle).or_else(|| {
            self.make_room_for_file();
            self.chain.files.add(&mut self.arena, handle)
        })
    }

    /// The length that `fetch` has with the window of `extent`. `None` if that does not adjoin it.
    #[inline]
    fn merged_pages(&self, fetch: &Fetch, extent: Extent) -> Option<u32> {
        let first = extent
            .first
            .index()
            .wrapping_shl(self.settings.chunk_shift());
        let offset = first
            .checked_sub(fetch.first.0)
            .filter(|offset| *offset <= fetch.pages.into())?;
        let merged = offset
            .saturating_add(self.settings.window_pages(extent.len).into())
            .max(fetch.pages.into());
        let adjoins = merged <= FETCH_PAGES_MAX
            && extent.is_aligned == fetch.in_aligned_extents
            && self.chain.files.handle(extent.first.file()) == Some(&fetch.file);
        adjoins.then_some(merged as u32)
    }

    #[inline]
    pub(crate) fn adjoins(&self, fetch: &Fetch, extent: Extent) -> bool {
        self.merged_pages(fetch, extent).is_some()
    }

    /// Adds the window of a chunk to `fetch`, or begins one. `None` if it does not adjoin `fetch`.
    #[inline]
    pub(crate) fn extend(
        &self,
        fetch: Option<Fetch>,
        (chunk, extent): (Chunk, Extent),
        owner: Owner,
        source: Source,
    ) -> Option<Fetch> {
        if let Some(fetch) = fetch {
            let pages = self.merged_pages(&fetch, extent)?;
            return Some(Fetch { pages, ..fetch });
        }
        let file = *self.chain.files.handle(extent.first.file())?;
        let first = Page(
            extent
                .first
                .index()
                .wrapping_shl(self.settings.chunk_shift()),
        );
        let pages = self.settings.window_pages(extent.len);
        Some(Fetch {
            chunk,
            in_aligned_extents: extent.is_aligned,
            ..Fetch::new(file, first, pages, owner, source)
        })
    }
}
