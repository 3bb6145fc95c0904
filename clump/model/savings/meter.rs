// SPDX-License-Identifier: GPL-2.0

//! Entering gains and losses for the device, the reader's account and its burst.

use super::weight::{Reading, Scale, Weighed};
use crate::model::admit::{Costs, Holder};
use crate::model::engine::Model;
use crate::model::store::heap::Heap;
use crate::model::store::history::{Rate, Rates, Savings, Totals, REQUEST};
use crate::model::tuning::{COST_SAMPLES, PAGES_PER_REQUEST};
use crate::model::types::{
    AccountId, Fetch, Group, LaunchId, Outcome, Reader, Request, Source, Trigger,
};

/// The requests that make a rate. A burst is measured mostly in its first run, so it keeps many.
const ACCOUNT_REQUESTS: u32 = 256;
const BURST_REQUESTS: u32 = 8192;
/// A rate counts for no more misses than this, since it may have been measured on a slower disk.
const MISSES_PER_REQUEST_MAX: u64 = 4;
/// Timing the probes would slow them. They were measured to take about a third of the learner's time.
const LEARNING_PER_PROBING: u64 = 3;

/// Whose a gain or a loss is.
#[derive(Clone, Copy, Default)]
struct Party {
    account: Option<AccountId>,
    burst: LaunchId,
    /// The burst's launch is under way. Otherwise its trigger is only the cause of the reads.
    is_in_launch: bool,
}

/// Estimates what one device's prefetch saves. The host tells it of each event after the model.
#[derive(Default)]
pub struct Meter {
    /// Those of the whole device.
    pub totals: Totals,
    /// Whether the host only pretends to make its fetches.
    pub is_dry_run: bool,
    scale: Scale,
    costs: Costs,
    /// What a miss waits while nothing is being prefetched; 0 until that has been seen.
    quiet_miss_ns: u32,
    /// Whether prefetch has been under way during the present batch, or the one before.
    is_disturbed: bool,
    was_busy: bool,
    /// The part of that time which no reader's sleep has been put down to.
    busy_ns: u64,
    latest: Party,
}

impl Meter {
    /// Begins a batch of events, since the last of which prefetch has been under way for `busy_ns`.
    /// No reader can have waited for it longer than that.
    pub fn begin_batch(&mut self, costs: Costs, busy_ns: u64) {
        // A sleep is told of after it has ended, which may be a batch later.
        let longest = u64::from(costs.miss_ns).saturating_mul(COST_SAMPLES.into());
        let left = if self.was_busy { self.busy_ns } else { 0 };
        self.busy_ns = busy_ns.saturating_add(left.min(longest));
        self.is_disturbed = self.was_busy || busy_ns > 0;
        (self.costs, self.was_busy) = (costs, busy_ns > 0);
    }

    /// Takes a request that `model` has just observed.
    #[inline]
    pub fn read<H: Heap>(
        &mut self,
        model: &mut Model<H>,
        group: Group,
        request: &Request,
        reading: &Reading,
    ) -> Option<()> {
        let weighed = self.scale.weigh(request, reading)?;
        let party = party_of(model, group, request);
        self.latest = party;
        let mut savings = Savings::default();
        if self.is_disturbed {
            savings.lost_ns = self.delay(&weighed, reading);
        } else if weighed.before.weight > 0 || weighed.own.weight > 0 {
            self.measure(model, (party, request.reader.task), &weighed, reading);
        }
        if weighed.foreseen > 0 {
            let rate = rates(model, party).data;
            let each_ns = self.wait_ns(rate, self.costs.miss_ns);
            savings.gained_ns = each_ns.saturating_mul(weighed.foreseen.into()) >> REQUEST.ilog2();
            savings.used = reading.foreseen.into();
        }
        let store = &mut model.state.store;
        if let Some(history) = store
            .history_mut(party.burst)
            .filter(|_| party.is_in_launch)
        {
            history.count_run(party.burst);
            if reading.foreseen > 0 {
                savings.gained_ns = savings
                    .gained_ns
                    .saturating_add(history.confirm(party.burst));
            }
        }
        self.enter(model, party, savings);
        Some(())
    }

    /// Takes the news that `reader` has opened `trigger`, or has started it with its arguments.
    pub fn triggered<H: Heap>(
        &mut self,
        model: &mut Model<H>,
        group: Group,
        reader: &Reader,
        trigger: Trigger,
    ) -> Option<()> {
        let (store, user) = (&mut model.state.store, reader.user);
        let id = store.streams.of_task(reader.task)?.launch;
        let burst = store.bursts.get(id)?;
        (burst.trigger == trigger && !burst.is_borrowed).then_some(())?;
        let savings = Savings {
            gained_ns: store.history_mut(id)?.confirm(id),
            ..Savings::default()
        };
        self.latest = Party {
            account: model.state.accounts.find(Holder { group, user }),
            burst: id,
            is_in_launch: true,
        };
        self.enter(model, self.latest, savings);
        Some(())
    }

    /// Takes the host's report on a fetch.
    pub fn fetched<H: Heap>(&mut self, model: &mut Model<H>, fetch: &Fetch, outcome: Outcome) {
        let party = Party {
            account: Some(fetch.account_id),
            burst: match fetch.source {
                Source::Launch(id) => id,
                _ if fetch.launch != LaunchId::NONE => fetch.launch,
                _ => (model.state.store.streams.of_task(fetch.viewer.task))
                    .map_or(LaunchId::NONE, |stream| stream.launch),
            },
            is_in_launch: true,
        };
        let pages = outcome.pages_read();
        let mut savings = Savings {
            lost_ns: self.cost_of_fetch(outcome),
            ..Savings::default()
        };
        if fetch.file.is_metadata() || fetch.file.is_listing() {
            let needed = pages.saturating_sub(outcome.pages_in_gaps(fetch));
            savings.gained_ns = self.gain_of_metadata(model, party, needed);
        } else {
            savings.fetched = pages.into();
        }
        if let Some(history) = (pages > 0)
            .then(|| model.state.store.history_mut(party.burst))
            .flatten()
        {
            history.count_run(party.burst);
        }
        self.enter(model, party, savings);
    }

    /// Ends a batch that was learned in `cpu_ns`, while another task waited for the CPU or not.
    /// That counts against the latest reader.
    pub fn end_batch<H: Heap>(&mut self, model: &mut Model<H>, cpu_ns: u64, was_cpu_busy: bool) {
        let learning_ns = if was_cpu_busy { cpu_ns } else { 0 };
        let savings = Savings {
            lost_ns: learning_ns.saturating_add(cpu_ns / LEARNING_PER_PROBING),
            ..Savings::default()
        };
        self.enter(model, self.latest, savings);
    }

    fn cost_of_fetch(&self, outcome: Outcome) -> u64 {
        let (costs, pages) = (&self.costs, outcome.pages_read());
        let reading_ns = match pages {
            0 => 0,
            _ => (costs.request_ns).saturating_add(costs.page_ns.saturating_mul(pages)),
        };
        let cpu_ns = match outcome.cpu_was_busy {
            true => costs.fetch_ns.saturating_add(reading_ns),
            false => 0,
        };
        // A dry run presumes a reader that would have waited for all of the disk's work.
        let requests = if self.is_dry_run { pages } else { 0 }.div_ceil(PAGES_PER_REQUEST);
        let places = (costs.queue_depth.saturating_mul(3) / 4).max(1);
        let disk_ns = costs.miss_ns.saturating_mul(requests).checked_div(places);
        cpu_ns.saturating_add(disk_ns.unwrap_or(0)).into()
    }

    /// The use of metadata cannot be seen, so it counts when it is read, or once its list has turned
    /// out to be the right one.
    fn gain_of_metadata<H: Heap>(&self, model: &mut Model<H>, party: Party, pages: u32) -> u64 {
        let each_ns = self.wait_ns(rates(model, party).metadata, self.costs.miss_ns / 2);
        let gained_ns = each_ns.saturating_mul(pages.into());
        let history = model.state.store.history_mut(party.burst);
        match history.map(|history| history.turn_to(party.burst)) {
            Some(latest) if !latest.is_confirmed => {
                let us = (gained_ns / 1000) as u32;
                latest.unconfirmed_us = latest.unconfirmed_us.saturating_add(us);
                0
            }
            _ => gained_ns,
        }
    }

    #[inline]
    fn wait_ns(&self, rate: Rate, presumed_ns: u32) -> u64 {
        let most = u64::from(self.costs.miss_ns).saturating_mul(MISSES_PER_REQUEST_MAX);
        rate.per_request(presumed_ns).min(most)
    }

    /// The part of a sleep that prefetch is to blame for. One that has outlasted all prefetch was for
    /// something else.
    #[inline]
    fn delay(&mut self, weighed: &Weighed, reading: &Reading) -> u64 {
        // A lookup that waits during a replay is waiting for that.
        let own = Some(weighed.own).filter(|own| !own.is_metadata);
        let misses = (weighed.before.misses).saturating_add(own.map_or(0, |own| own.misses));
        let miss_ns = match self.quiet_miss_ns {
            0 => self.costs.miss_ns,
            quiet => quiet.min(self.costs.miss_ns),
        };
        // A wait for a page always shows as a stall, but one for XFS's metadata does not.
        let stall = reading.stall.filter(|_| own.is_some());
        let slept_ns =
            (reading.slept_ns.unwrap_or(0)).min(stall.map_or(u32::MAX, |stall| stall.some_ns));
        let excess = slept_ns.saturating_sub(misses.saturating_mul(miss_ns));
        let delay = match u64::from(excess) {
            excess if excess / 2 > self.busy_ns => 0,
            excess => excess.min(self.busy_ns),
        };
        self.busy_ns = self.busy_ns.saturating_sub(delay);
        reading.on_the_clock(delay as u32).into()
    }

    /// Adds a sleep to the rates. One that is too long for its reads was not for the disk alone.
    #[inline]
    fn measure<H: Heap>(
        &mut self,
        model: &mut Model<H>,
        (party, task): (Party, u32),
        weighed: &Weighed,
        reading: &Reading,
    ) -> Option<()> {
        let (Weighed { before, own, .. }, miss_ns) = (weighed, self.costs.miss_ns);
        let misses = before.misses.saturating_add(own.misses);
        let longest = (miss_ns.saturating_add(miss_ns / 4)).saturating_mul(weighed.most_misses);
        let slept_ns = reading.slept_ns.filter(|ns| *ns <= longest);
        if let Some(ns) = slept_ns.filter(|ns| *ns > 0 && misses == 1) {
            let old = Some(self.quiet_miss_ns)
                .filter(|old| *old > 0)
                .unwrap_or(ns);
            self.quiet_miss_ns =
                (old.saturating_sub(old / COST_SAMPLES)).saturating_add(ns / COST_SAMPLES);
        }
        // A miss also takes its reader's CPU time, unless the read is asynchronous or of a hole.
        let in_full = misses.saturating_mul(miss_ns);
        let waited_ns = match slept_ns {
            Some(ns) if ns < in_full / 2 || ns > in_full => ns,
            _ => in_full,
        };
        // The CPU time is the reader's own, whatever its neighbours do.
        let asleep_ns = slept_ns.map_or(waited_ns, |ns| ns.min(waited_ns));
        let waited_ns =
            (waited_ns.saturating_sub(asleep_ns)).saturating_add(reading.on_the_clock(asleep_ns));
        let before_ns = match (before.weight, own.weight) {
            (0, _) => 0,
            (_, 0) => waited_ns,
            _ => waited_ns.min(before.misses.saturating_mul(miss_ns)),
        };
        let note = |rates: &mut Rates, requests: u32| {
            for (demand, ns) in [
                (before, before_ns),
                (own, waited_ns.saturating_sub(before_ns)),
            ] {
                let rate = match demand.is_metadata {
                    true => &mut rates.metadata,
                    false => &mut rates.data,
                };
                rate.note(ns, demand.weight, requests.saturating_mul(REQUEST));
            }
        };
        let early = self.scale.early_rates(task)?;
        if let Some(history) = model.state.store.history_mut(party.burst) {
            if history.rates == Rates::default() {
                history.rates = core::mem::take(early);
            }
            note(&mut history.rates, BURST_REQUESTS);
        } else {
            note(early, ACCOUNT_REQUESTS);
            let account = model.state.accounts.get_mut(party.account?)?;
            note(&mut account.rates, ACCOUNT_REQUESTS);
        }
        Some(())
    }

    #[inline]
    fn enter<H: Heap>(&mut self, model: &mut Model<H>, party: Party, savings: Savings) {
        if savings == Savings::default() {
            return;
        }
        let (is_dry_run, state) = (self.is_dry_run, &mut model.state);
        self.totals.add(is_dry_run, savings);
        if let Some(account) = party.account.and_then(|id| state.accounts.get_mut(id)) {
            account.totals.add(is_dry_run, savings);
        }
        if let Some(history) = state.store.history_mut(party.burst) {
            history.totals.add(is_dry_run, savings);
        }
    }
}

#[inline]
fn party_of<H: Heap>(model: &Model<H>, group: Group, request: &Request) -> Party {
    let (store, reader) = (&model.state.store, &request.reader);
    let stream = store.streams.of_task(reader.task);
    let launched = stream.and_then(|stream| store.bursts.get(stream.launch));
    let caused = || {
        store
            .bursts
            .find(reader.cause.or(reader.inherited_cause)?.trigger)
    };
    let user = reader.user;
    Party {
        account: model.state.accounts.find(Holder { group, user }),
        burst: (launched.or_else(caused)).map_or(LaunchId::NONE, |burst| burst.id),
        is_in_launch: launched.is_some(),
    }
}

#[inline]
fn rates<H: Heap>(model: &Model<H>, party: Party) -> Rates {
    let of_burst = model.state.store.bursts.history(party.burst);
    let of_account = || Some(model.state.accounts.get(party.account?)?.rates);
    (of_burst.map(|history| history.rates).or_else(of_account)).unwrap_or_default()
}
