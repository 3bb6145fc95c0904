// SPDX-License-Identifier: GPL-2.0

//! The model's parts put together, and its interface to the host.

use super::admit::{Accounts, Costs, DiskCosts, Holder};
use super::learn::{every_access, first_touches, lookups, State, Visit};
use super::names::{Handle, TriggerName};
use super::predict::strategy::Cursor;
use super::predict::{Adaptive, Opening, Paper, Predictor, Stage};
use super::settings::{Policy, Settings, Strategy};
use super::store::heap::Heap;
use super::store::place::Place;
use super::store::Store;
use super::trace::Tracer;
use super::types::{
    AccountId, Fetch, Group, Kind, Millis, Outcome, Owner, Page, Reader, Request, Run, Shares,
    Trigger, Whose,
};

/// Enough for the streams and the predictors' tables.
const FIXED_TABLES_BYTES: usize = 32 * 1024;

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
    pub(super) state: State<H>,
    paper: Paper<H>,
    adaptive: Adaptive<H>,
    /// Whether the tables of fixed size have been made.
    is_reserved: bool,
    slack: Option<u32>,
    wait_us: u16,
    /// Those of the events that come next.
    pub(super) root: u32,
    pub(super) trigger_name: TriggerName,
}

impl<H: Heap> Model<H> {
    /// An empty model. It allocates nothing until it learns.
    pub fn new(heap: H, settings: Settings) -> Self {
        Self {
            state: State {
                store: Store::new(heap, settings),
                accounts: Accounts::new(),
                prices: Costs::default().into(),
                disk: DiskCosts::default(),
            },
            paper: Paper::default(),
            adaptive: Adaptive::default(),
            is_reserved: false,
            slack: None,
            wait_us: u16::MAX,
            root: 0,
            trigger_name: TriggerName::NONE,
        }
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.state.store.settings
    }

    /// Its heap.
    pub fn heap_mut(&mut self) -> &mut H {
        &mut self.state.store.arena.heap
    }

    /// Tells it what the host has measured. Until then it takes [`Costs::default`].
    pub fn set_costs(&mut self, costs: Costs) {
        self.state.prices = costs.into();
    }

    /// Tells it what takes the disk's time. Fetches may then come sorted, and have [`Fetch::gaps`].
    pub fn set_disk_costs(&mut self, costs: DiskCosts) {
        self.state.disk = costs;
    }

    /// Tells it how long the readers that come next wait for a request that is not prefetched, in
    /// nanoseconds. That may be less than a miss takes, which is what `None` stands for.
    pub fn set_wait(&mut self, wait_ns: Option<u32>) {
        let wait_us = wait_ns.and_then(|ns| u16::try_from(ns / 1000).ok());
        self.wait_us = wait_us.unwrap_or(u16::MAX);
    }

    /// Starts or stops telling of refusals.
    pub fn set_tracer(&mut self, tracer: Option<Tracer>) {
        self.state.store.tracer = tracer;
    }

    /// Changes the settings and drops the predictions that wait. Returns `false`, and changes
    /// nothing, if they number chunks in another way: the host then starts a new model.
    /// After a lower `max_model_kb`, call [`Model::trim`].
    #[must_use]
    pub fn reconfigure(&mut self, settings: Settings) -> bool {
        let shape = |settings: &Settings| (settings.chunk_size, settings.cluster_size);
        if shape(&settings) != shape(&self.state.store.settings) {
            return false;
        }
        self.state.store.settings = settings;
        self.state.store.arena.limit = settings.max_model_bytes();
        self.cancel();
        self.adaptive.cap_changed(&mut self.state.store.arena);
        true
    }

    /// Drops the predictions that wait. They resume when a reader comes their way again.
    pub fn cancel(&mut self) {
        self.cancel_those_of(Whose::ALL);
    }

    /// The same for one account.
    pub fn cancel_for(&mut self, account: AccountId) {
        self.cancel_those_of(Whose::Account(account));
    }

    fn cancel_those_of(&mut self, whose: Whose) {
        self.paper.cancel(whose);
        self.adaptive.cancel(whose);
    }

    /// How many accounts are open.
    pub fn accounts(&self) -> usize {
        self.state.accounts.count()
    }

    /// Frees the accounts of a group that is gone. What its readers have taught is kept.
    pub fn close_accounts_of(&mut self, group: Group) {
        while let Some(account) = self.state.accounts.any_of(group) {
            self.close_account(account);
        }
    }

    fn close_account(&mut self, account: AccountId) {
        self.cancel_for(account);
        self.adaptive.closed(account);
        let State {
            store, accounts, ..
        } = &mut self.state;
        store.chain.disown(account);
        accounts.close(&mut store.arena, account);
    }

    /// Frees one cluster or a kilobyte of a burst, as it would at its cap. Returns `false` if there
    /// is none.
    pub fn trim(&mut self) -> bool {
        self.state.store.evict().is_some()
    }

    /// The same, but it keeps all that has paid, and as much on probation as fits its share.
    pub fn trim_unproven(&mut self) -> bool {
        self.state.store.evict_unproven().is_some()
    }

    /// How many clusters, and kilobytes of bursts, it has given up for room.
    pub fn evictions(&self) -> u64 {
        self.state.store.evictions
    }

    /// The kilobytes among those that were cut off lists.
    pub fn burst_overflows(&self) -> u64 {
        self.state.store.burst_overflows
    }

    /// How often a task that was still reading has lost its place in the chain to another.
    pub fn stream_overflows(&self) -> u64 {
        self.state.store.streams.overflows
    }

    /// Whether it holds more than `max_model_kb`, as it may after that was lowered.
    pub fn is_over_cap(&self) -> bool {
        !self.state.store.arena.has_room(0)
    }

    /// Its size and its losses.
    pub fn usage(&self) -> Usage {
        Usage {
            model_bytes: self.state.store.arena.used() as u64,
            clusters: self.state.store.chain.clusters().into(),
            bursts: self.state.store.bursts.iter().count() as u64,
            burst_bytes: self.state.store.bursts.bytes() as u64,
            dropped: self.state.store.dropped,
        }
    }

    /// Learns from a request, given as its runs in order, and starts or extends predictions.
    pub fn observe(&mut self, request: &Request, runs: impl IntoIterator<Item = Run>) {
        self.observe_in(Group::default(), request, runs);
    }

    /// The same for a reader in `group`.
    pub fn observe_in(
        &mut self,
        group: Group,
        request: &Request,
        runs: impl IntoIterator<Item = Run>,
    ) {
        let Settings {
            enabled, policy, ..
        } = *self.settings();
        let mut runs = runs.into_iter().filter(|run| run.pages > 0);
        let Some(first) = runs.find(|run| policy == Policy::Paper || run.kind != Kind::Hit) else {
            return;
        };
        if enabled
            && self
                .learn(group, request, core::iter::once(first).chain(runs))
                .is_none()
        {
            self.state.store.count_dropped();
        }
    }

    /// `None` if something had to be dropped.
    fn learn(
        &mut self,
        group: Group,
        request: &Request,
        runs: impl Iterator<Item = Run>,
    ) -> Option<()> {
        let reader = &request.reader;
        let owner = self.owner(group, reader, request.now)?;
        let (viewer, state) = (self.viewer(reader), &mut self.state);
        let file = state.store.acquire_file(&request.file)?;
        state.store.note_view(file, viewer.view);
        let stream = state.store.streams.load(reader);
        let mut visit = Visit::new(request, (owner, viewer), stream, file);
        let was = visit.stream.previous;
        let learned = match state.store.settings.policy {
            _ if request.file.is_name() => {
                lookups::learn(state, &mut visit, runs, &mut self.adaptive)
            }
            Policy::Paper => every_access::learn(state, &mut visit, runs, &mut self.paper),
            Policy::Adaptive => first_touches::learn(state, &mut visit, runs, &mut self.adaptive),
        };
        state.store.release_file(file);
        state.store.streams.store(reader, was, visit.stream);
        self.slack = visit.slack;
        learned
    }

    /// How many more pages the latest reader can use before its prefetch should go on. A host may
    /// put off telling of those. `None` if nothing is known to be fetching ahead of that reader.
    pub fn slack(&self) -> Option<u32> {
        self.slack
    }

    /// The triggers for which [`Model::opened`] does something.
    pub fn triggers(&self) -> impl Iterator<Item = Trigger> + '_ {
        self.state.store.bursts.iter().map(|burst| burst.trigger)
    }

    /// A number that changes whenever [`Model::triggers`] gains one.
    pub fn triggers_edition(&self) -> u32 {
        self.state.store.bursts.edition
    }

    /// Tells the model that `reader` has opened or run a file. Returns whether that set off a burst.
    pub fn opened(&mut self, trigger: Trigger, reader: &Reader, now: Millis) -> bool {
        self.opened_in(Group::default(), trigger, reader, now)
    }

    /// The same for a reader in `group`.
    pub fn opened_in(
        &mut self,
        group: Group,
        trigger: Trigger,
        reader: &Reader,
        now: Millis,
    ) -> bool {
        (self.trigger_name != TriggerName::NONE || self.state.store.bursts.find(trigger).is_some())
            && self.open(group, trigger, Stage::File, reader, now)
    }

    /// Tells the model that `reader` has opened a program to run it. Returns whether that set off a
    /// burst, which gets little ahead until [`Model::started_in`].
    pub fn loading_in(
        &mut self,
        group: Group,
        trigger: Trigger,
        reader: &Reader,
        now: Millis,
    ) -> bool {
        self.open(group, trigger, Stage::Loading, reader, now)
    }

    /// Tells the model that `reader` has started a program. `trigger` is from
    /// [`Trigger::with_arguments`]. Returns whether that set off another burst.
    pub fn started_in(
        &mut self,
        group: Group,
        trigger: Trigger,
        reader: &Reader,
        now: Millis,
    ) -> bool {
        self.open(group, trigger, Stage::Started, reader, now)
    }

    fn open(
        &mut self,
        group: Group,
        trigger: Trigger,
        stage: Stage,
        reader: &Reader,
        now: Millis,
    ) -> bool {
        self.settings().learns_bursts()
            && self.owner(group, reader, now).is_some_and(|owner| {
                let opening = Opening {
                    trigger,
                    name: self.trigger_name,
                    stage,
                    reader,
                    viewer: self.viewer(reader),
                    owner,
                    now,
                };
                self.adaptive.opened(&mut self.state, &opening)
            })
    }

    /// Draws the lessons of the launches that have ended by `now`. A host calls it before saving.
    pub fn catch_up(&mut self, now: Millis) {
        self.state.store.clock.advance(now);
        self.adaptive.catch_up(&mut self.state, now);
    }

    /// Tells the model that a task has ended. What it had set off is no longer fetched.
    pub fn exited(&mut self, task: u32) {
        self.adaptive.exited(&mut self.state, task);
    }

    /// Whether [`Model::next_fetch`] may have something for `shares`.
    pub fn has_work(&self, shares: Shares) -> bool {
        self.has_work_of(Whose::Shares(shares))
    }

    /// The same for one account.
    pub fn has_work_for(&self, account: AccountId) -> bool {
        self.has_work_of(Whose::Account(account))
    }

    fn has_work_of(&self, whose: Whose) -> bool {
        let is_theirs = |account| whose.includes(account);
        match self.settings().policy {
            Policy::Paper => self.paper.accounts_with_work().any(is_theirs),
            Policy::Adaptive => self.adaptive.accounts_with_work().any(is_theirs),
        }
    }

    /// The shares for which [`Model::next_fetch`] may have something.
    pub fn shares_with_work(&self) -> Shares {
        self.accounts_with_work().map(AccountId::share).collect()
    }

    /// The accounts for which [`Model::next_fetch_for`] may have something. One may come twice.
    pub fn accounts_with_work(&self) -> impl Iterator<Item = AccountId> + '_ {
        // A change of policy cancels all, so only the predictors of the one in force have any.
        self.paper
            .accounts_with_work()
            .chain(self.adaptive.accounts_with_work())
    }

    /// The next read to make for one of `shares`. Each must be answered with [`Model::fetched`].
    pub fn next_fetch(&mut self, shares: Shares) -> Option<Fetch> {
        self.next_fetch_of(Whose::Shares(shares))
    }

    /// The same for one account.
    pub fn next_fetch_for(&mut self, account: AccountId) -> Option<Fetch> {
        self.next_fetch_of(Whose::Account(account))
    }

    fn next_fetch_of(&mut self, whose: Whose) -> Option<Fetch> {
        let mut fetch = match self.settings().policy {
            Policy::Paper => self.paper.next_fetch(&mut self.state, whose),
            Policy::Adaptive => self.adaptive.next_fetch(&mut self.state, whose),
        }?;
        self.add_claim(&mut fetch);
        Some(fetch)
    }

    /// Takes the host's report on `fetch`.
    pub fn fetched(&mut self, fetch: &Fetch, outcome: Outcome) {
        if let Some(account) = self.state.accounts.get_mut(fetch.account_id) {
            let pages = outcome.visible_pages(fetch);
            account.ledger.fetched(pages, outcome.pages_in_gaps(fetch));
        }
        if outcome.found == Some(fetch.file) {
            self.confirm_path(fetch);
        }
        if self.settings().policy == Policy::Adaptive {
            self.adaptive.fetched(&mut self.state, fetch, outcome);
        }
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
        let Store {
            chain, settings, ..
        } = &self.state.store;
        let shift = settings.chunk_shift();
        let file = chain.files.find(file);
        let mut cursor = file
            .and_then(|file| Place::new(file, page.0.wrapping_shr(shift)))
            .and_then(|place| {
                chain
                    .find(place)
                    .or_else(|| chain.find_aligned_extent(place))
            })
            .map(Cursor::at);
        (1..=steps).rev().map_while(move |wanted| {
            let (step, next) = cursor?.advance(chain, strategy, wanted)?;
            cursor = Some(next);
            let place = chain.get(step.to)?.place;
            let first_page = Page(place.index().wrapping_shl(shift));
            Some((*chain.files.handle(place.file())?, first_page))
        })
    }

    /// On whose behalf to predict. The first call makes the tables of fixed size, before the chain
    /// can take all the memory.
    #[inline]
    fn owner(&mut self, group: Group, reader: &Reader, now: Millis) -> Option<Owner> {
        let store = &mut self.state.store;
        store.clock.advance(now);
        store.streams.now = now;
        if let Some(bytes) = store.streams.wanted_bytes() {
            store.grow_streams(bytes);
        }
        if !self.is_reserved {
            store.make_room_for(FIXED_TABLES_BYTES);
            self.is_reserved = store.streams.reserve(&mut store.arena).is_some()
                && self.paper.reserve(&mut store.arena).is_some()
                && self.adaptive.reserve(&mut store.arena).is_some();
        }
        let holder = Holder {
            group,
            user: reader.user,
        };
        let known = self.state.accounts.find(holder);
        let account = known.or_else(|| self.open_account(holder))?;
        let reader = (reader, self.viewer(reader));
        (self.state.accounts).renew(account, reader, self.wait_us, now)
    }

    #[cold]
    fn open_account(&mut self, holder: Holder) -> Option<AccountId> {
        if let Some(idlest) = self.state.accounts.idlest_if_full(&self.state.store.arena) {
            self.close_account(idlest);
        }
        let State {
            store, accounts, ..
        } = &mut self.state;
        store.make_room();
        let account = accounts.open(&mut store.arena, holder)?;
        if store.chain.admit(&mut store.arena, account).is_none() {
            accounts.close(&mut store.arena, account);
            return None;
        }
        Some(account)
    }
}
