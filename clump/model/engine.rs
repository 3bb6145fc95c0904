// SPDX-License-Identifier: GPL-2.0

//! The model's parts put together, and its interface to the host.

use super::accuracy::Accuracy;
use super::budget::Budget;
use super::bursts::Bursts;
use super::chain::Chain;
use super::events::{
    Fetch, Kind, Millis, Outcome, Owner, Page, Reader, Request, Run, Share, Shares, Source,
};
use super::files::{FileId, Handle};
use super::guesses::Guesses;
use super::heap::{Arena, Heap};
use super::recent::Recent;
use super::row::Chunk;
use super::settings::{Policy, Settings, Strategy};
use super::slot::{Place, Slot, BLOCK_CHUNKS};
use super::strategy::Cursor;
use super::streams::Streams;
use super::table::Table;
use super::walkers::Walkers;

/// The longest fetch that neighbouring chunks are merged into.
const FETCH_PAGES_MAX: u64 = 64;
/// Enough for the streams, the walkers and the queue of recent misses.
const FIXED_TABLES_BYTES: usize = 32 * 1024;

/// What is measured for one share.
#[derive(Default)]
pub(super) struct Account {
    user: u32,
    pub(super) accuracy: Accuracy,
    pub(super) guesses: Guesses,
    pub(super) budget: Budget,
}

/// The model's size, and what it has had to give up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// All its memory.
    pub model_bytes: u64,
    /// Its clusters.
    pub clusters: u64,
    /// Its bursts.
    pub bursts: u64,
    /// The part of `model_bytes` that is for bursts.
    pub burst_bytes: u64,
    /// Updates and predictions given up for want of memory or of a walker.
    pub dropped: u64,
}

/// One device's chain, bursts and predictions in progress.
pub struct Model<H: Heap> {
    pub(super) settings: Settings,
    pub(super) arena: Arena<H>,
    pub(super) chain: Chain<H>,
    pub(super) streams: Streams<H>,
    pub(super) walkers: Walkers<H>,
    pub(super) bursts: Bursts<H>,
    pub(super) recent: Recent<H>,
    pub(super) accounts: Table<Account, H>,
    dropped: u64,
    launch_turn: bool,
    reserved: bool,
}

impl<H: Heap> Model<H> {
    /// An empty model. It allocates nothing until it learns.
    pub fn new(heap: H, settings: Settings) -> Self {
        Self {
            settings,
            arena: Arena::new(heap, settings.max_model_bytes()),
            chain: Chain::new(settings.cluster_size),
            streams: Streams::new(),
            walkers: Walkers::new(),
            bursts: Bursts::new(),
            recent: Recent::new(),
            accounts: Table::default(),
            dropped: 0,
            launch_turn: false,
            reserved: false,
        }
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Its heap.
    pub fn heap_mut(&mut self) -> &mut H {
        &mut self.arena.heap
    }

    /// Changes the settings and drops the predictions that wait. Returns `false`, and changes
    /// nothing, if they number chunks in another way: the host then starts a new model.
    /// After a lower `max_model_kb`, call [`Model::trim`].
    #[must_use]
    pub fn reconfigure(&mut self, settings: Settings) -> bool {
        let shape = |settings: &Settings| (settings.chunk_size, settings.cluster_size);
        if shape(&settings) != shape(&self.settings) {
            return false;
        }
        self.settings = settings;
        self.arena.limit = settings.max_model_bytes();
        self.cancel();
        true
    }

    /// Drops the predictions that wait. They resume when a reader comes their way again.
    pub fn cancel(&mut self) {
        self.walkers.rest_all();
        self.bursts.ready.clear();
    }

    /// Frees one cluster, the least recently used. Returns `false` if there is none.
    pub fn trim(&mut self) -> bool {
        self.chain.evict(&mut self.arena).is_some()
    }

    /// Whether it holds more than `max_model_kb`, as it may after that was lowered.
    pub fn is_over_cap(&self) -> bool {
        !self.arena.has_room(0)
    }

    /// Its size and its losses.
    pub fn usage(&self) -> Usage {
        Usage {
            model_bytes: self.arena.used() as u64,
            clusters: self.chain.clusters().into(),
            bursts: self.bursts.count().into(),
            burst_bytes: self.bursts.bytes() as u64,
            dropped: self.dropped,
        }
    }

    /// Learns from a request, given as its runs in order, and starts or extends predictions.
    pub fn observe(&mut self, request: &Request, runs: impl IntoIterator<Item = Run>) {
        let mut runs = runs.into_iter().filter(|run| run.pages > 0);
        let paper = self.settings.policy == Policy::Paper;
        let Some(first) = runs.find(|run| paper || run.kind != Kind::Hit) else {
            return;
        };
        if self.settings.enabled
            && self
                .learn(request, core::iter::once(first).chain(runs))
                .is_none()
        {
            self.count_dropped();
        }
    }

    /// Whether [`Model::next_fetch`] may have something for `shares`.
    pub fn has_work(&self, shares: Shares) -> bool {
        self.shares_with_work().0 & shares.0 != 0
    }

    /// The shares for which [`Model::next_fetch`] may have something.
    #[inline]
    pub fn shares_with_work(&self) -> Shares {
        self.walkers
            .ready_shares()
            .chain(self.bursts.ready.shares())
            .collect()
    }

    /// The next read to make for one of `shares`. Each must be answered with [`Model::fetched`].
    pub fn next_fetch(&mut self, shares: Shares) -> Option<Fetch> {
        self.launch_turn = !self.launch_turn;
        if self.launch_turn {
            self.next_launch_fetch(shares)
                .or_else(|| self.next_walker_fetch(shares))
        } else {
            self.next_walker_fetch(shares)
                .or_else(|| self.next_launch_fetch(shares))
        }
    }

    /// Takes the host's report on `fetch`.
    pub fn fetched(&mut self, fetch: &Fetch, outcome: Outcome) {
        let again = self.note_unused(fetch, outcome).unwrap_or(0);
        let visible = if fetch.file.is_metadata() {
            0
        } else {
            outcome.pages_read()
        };
        if let Some(budget) = self.budget(fetch.share) {
            budget.fetched(visible);
        }
        match fetch.source {
            Source::Paper => {}
            Source::Walker(id) => {
                if let Some(walker) = self.walkers.get_mut(id) {
                    walker.in_flight = walker.in_flight.saturating_sub(1);
                }
                if let Some(accuracy) = self.accuracy(fetch.share) {
                    accuracy.pay(visible);
                }
            }
            Source::Launch(id) => self.launch_fetched(id, fetch, outcome, again),
        }
    }

    /// Marks the chunks that were read as unused so far. Returns how many were so already.
    fn note_unused(&mut self, fetch: &Fetch, outcome: Outcome) -> Option<u32> {
        if matches!(fetch.source, Source::Paper)
            || fetch.file.is_metadata()
            || outcome.is_all_cached()
        {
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
            let chunk = match fetch.in_blocks {
                _ if at == first => Some(fetch.chunk),
                true => self.chain.find_block(at),
                false => self.chain.find(at),
            };
            let next = if fetch.in_blocks {
                at.block().plus(BLOCK_CHUNKS)
            } else {
                at.plus(1)
            };
            let pages =
                Page(at.index().wrapping_shl(shift))..Page(next?.index().wrapping_shl(shift));
            let chunk = chunk.filter(|_| outcome.any_absent(fetch, pages));
            if let Some(slot) = chunk.and_then(|chunk| self.chain.get_mut(chunk)) {
                again = again.saturating_add(if slot.unused_fetches > 0 {
                    slot.span.into()
                } else {
                    0
                });
                slot.unused_fetches = slot.unused_fetches.saturating_add(1);
            }
            at = next?;
        }
        Some(again)
    }

    /// What `strategy` predicts for the `steps` chunks after the one that holds `page`, whatever
    /// their risk: each as its file and its first page. It may end early.
    pub fn predict<'a>(
        &'a self,
        file: &Handle,
        page: Page,
        strategy: Strategy,
        steps: u32,
    ) -> impl Iterator<Item = (Handle, Page)> + 'a {
        let shift = self.settings.chunk_shift();
        let place = self
            .chain
            .files
            .find(file)
            .and_then(|file| Place::new(file, page.0.wrapping_shr(shift)));
        let mut cursor = place
            .and_then(|place| {
                self.chain
                    .find(place)
                    .or_else(|| self.chain.find_block(place))
            })
            .map(Cursor::at);
        (1..=steps).rev().map_while(move |wanted| {
            let (step, next) = cursor?.advance(&self.chain, strategy, wanted)?;
            cursor = Some(next);
            let place = self.chain.get(step.to)?.place;
            Some((
                *self.chain.files.handle(place.file())?,
                Page(place.index().wrapping_shl(shift)),
            ))
        })
    }

    pub(super) fn count_dropped(&mut self) {
        self.dropped = self.dropped.saturating_add(1);
    }

    pub(super) fn accuracy(&mut self, share: Share) -> Option<&mut Accuracy> {
        Some(&mut self.accounts.get_mut(share.0.into())?.accuracy)
    }

    pub(super) fn budget(&mut self, share: Share) -> Option<&mut Budget> {
        Some(&mut self.accounts.get_mut(share.0.into())?.budget)
    }

    pub(super) fn has_budget(&self, owner: Owner) -> bool {
        let account = self.accounts.get(owner.share.0.into());
        account.is_some_and(|account| account.budget.allows(owner.room))
    }

    /// Makes the tables of fixed size, before the chain can take all the room.
    fn reserve(&mut self) {
        if self.reserved {
            return;
        }
        let arena = &mut self.arena;
        self.chain.evict_for(arena, FIXED_TABLES_BYTES);
        self.reserved = self.streams.reserve(arena).is_some()
            && self.walkers.reserve(arena).is_some()
            && self.recent.reserve(arena).is_some();
    }

    /// The first users each get a share of their own; later ones double up.
    #[inline]
    pub(super) fn owner(&mut self, reader: &Reader, now: Millis) -> Option<Owner> {
        self.reserve();
        let user = reader.user;
        let known = self
            .accounts
            .iter()
            .find(|(_, account)| account.user == user)
            .map(|(at, _)| at);
        let at = match known {
            Some(at) => at,
            None if self.accounts.len() >= Share::COUNT as u32 => {
                (user as usize % Share::COUNT) as u32
            }
            None => self.add_account(user)?,
        };
        let (room, share) = (reader.room.unwrap_or(u32::MAX), Share(at as u8));
        self.budget(share)?.meet(room, now);
        Some(Owner {
            account: reader.account,
            room,
            share,
        })
    }

    /// Kept apart, since an account is too large to be on a probe's stack for every read.
    #[inline(never)]
    fn add_account(&mut self, user: u32) -> Option<u32> {
        self.chain.make_room(&mut self.arena);
        let at = self.accounts.push_default(&mut self.arena)?;
        self.accounts.get_mut(at)?.user = user;
        Some(at)
    }

    /// Finds or adds the file, and holds it until it is released.
    pub(super) fn acquire_file(&mut self, handle: &Handle) -> Option<FileId> {
        self.chain
            .files
            .acquire(&mut self.arena, handle)
            .or_else(|| {
                self.chain.make_room(&mut self.arena);
                self.chain.files.acquire(&mut self.arena, handle)
            })
    }

    /// Adds the window of a chunk to `fetch`, or begins one. `None` if it is no neighbour.
    #[inline]
    pub(super) fn extend(
        &self,
        fetch: Option<Fetch>,
        (chunk, slot): (Chunk, &Slot),
        owner: Owner,
        source: Source,
    ) -> Option<Fetch> {
        let shift = self.settings.chunk_shift();
        let file = *self.chain.files.handle(slot.place.file())?;
        let first = slot.place.index().wrapping_shl(shift);
        let span = if matches!(source, Source::Paper) {
            1
        } else {
            slot.span
        };
        let pages = self.settings.window_pages(span);
        let Some(fetch) = fetch else {
            let Owner { account, share, .. } = owner;
            return Some(Fetch {
                file,
                first: Page(first),
                pages,
                account,
                share,
                source,
                chunk,
                skips_evicted: false,
                doubtful: false,
                in_blocks: slot.is_block(),
            });
        };
        let offset = first.checked_sub(fetch.first.0)?;
        let merged = offset.saturating_add(pages.into()).max(fetch.pages.into());
        let adjoins = file == fetch.file
            && slot.is_block() == fetch.in_blocks
            && offset <= fetch.pages.into();
        (adjoins && merged <= FETCH_PAGES_MAX).then_some(Fetch {
            pages: merged as u32,
            ..fetch
        })
    }
}
