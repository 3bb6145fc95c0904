// SPDX-License-Identifier: GPL-2.0

//! One launch's account of its list, from which it knows how likely the next entry is to be used.

use super::order::Disorder;
use crate::model::admit::risk::{risk_in, risk_of, Risk};
use crate::model::admit::Offer;
use crate::model::names::Viewer;
use crate::model::settings::Settings;
use crate::model::store::bursts::Burst;
use crate::model::store::entry::Standing;
use crate::model::store::heap::Heap;
use crate::model::store::Store;
use crate::model::tuning::{
    EVIDENCE_PER_PAGE, FIRST_PAGES, JUMPS_PER_JUMP, QUIET_MS, SORTED_LEAD, SURPRISES_PER_BIT,
    TRUST_MAX,
};
use crate::model::types::{LaunchId, Millis, Owner};

/// Replayed pages whose fate is known.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Tally {
    used: u32,
    wasted: u32,
}

/// What has come of the entries of one standing.
#[derive(Clone, Copy, Default)]
pub(super) struct Record {
    /// In the latest launch that had any.
    before: Tally,
    now: Tally,
    /// Pages that were fetched and have yet to be used.
    ahead: u32,
}

impl Record {
    fn used(&self) -> u32 {
        self.before.used.saturating_add(self.now.used)
    }

    fn wasted(&self) -> u32 {
        self.before.wasted.saturating_add(self.now.wasted)
    }

    fn renewed(self) -> Self {
        let is_empty = self.now == Tally::default();
        Self {
            before: if is_empty { self.before } else { self.now },
            ..Self::default()
        }
    }
}

/// The chance of use, in 65536ths, where `FIRST_PAGES` more are presumed to have had `presumed`.
fn chance(used: u32, wasted: u32, presumed: u16) -> u16 {
    let [used, wasted, first] = [used, wasted, FIRST_PAGES].map(u64::from);
    let sum = (used.saturating_mul(u16::MAX.into()))
        .saturating_add(first.saturating_mul(presumed.into()));
    let pages = used.saturating_add(wasted).saturating_add(first);
    sum.checked_div(pages).unwrap_or(0) as u16
}

#[derive(Clone, Copy, Default)]
pub(super) struct Launch {
    pub(super) id: LaunchId,
    /// The burst's latest launch that had a reader. Its notes are still on the chunks.
    pub(super) last_read: LaunchId,
    pub(super) owner: Owner,
    /// The owner's account is still open.
    pub(super) has_payer: bool,
    /// The task that set it off.
    pub(super) task: u32,
    /// In whose root its paths are resolved, and with whose rights.
    pub(super) viewer: Viewer,
    /// Its list was made with another copy of its files.
    pub(super) is_elsewhere: bool,
    pub(super) started: Millis,
    /// When one of its tasks last touched a cold chunk; `None` until it starts.
    pub(super) active: Option<Millis>,
    /// There was a list to replay when it started.
    pub(super) replays: bool,
    /// The list was made under other arguments, and its own have not come twice.
    pub(super) borrows: bool,
    /// Its program has yet to show its arguments.
    pub(super) is_tentative: bool,
    /// Either of those, or its last launch stopped short.
    pub(super) is_in_doubt: bool,
    /// It ends with its task, whether or not that has read.
    pub(super) is_program: bool,
    /// The pages that vouched for the list when it started.
    pub(super) evidence: u32,
    /// The entries that have been replayed and not settled, and those of them that were used.
    pub(super) unsettled: u32,
    pub(super) used_unsettled: u32,
    /// The pages of metadata among the unsettled.
    pub(super) unsettled_metadata: u32,
    /// Its replay is not looked at again until a miss, or until its lead has shrunk to this.
    pub(super) wake_at: u32,
    /// The length of the entry that was replayed last.
    pub(super) entry_pages: u32,
    /// Added to `REORDERING`. It grows with each entry that is used after it was given up.
    pub(super) reordering: u32,
    pub(super) disorder: Disorder,
    /// Misses that the list lacked: in all, and in a row.
    pub(super) unforeseen: u32,
    pub(super) surprises: u32,
    /// Fetches that found everything cached; and those that did not, with its tasks' misses.
    pub(super) cached: u32,
    pub(super) absent: u32,
    /// The list was cached the last time, or its program has only just run. Its readers have since
    /// touched nothing cold but what other launches had fetched.
    pub(super) seems_warm: bool,
    /// Its latest fetch has left out what reclaim had evicted.
    pub(super) skips_evicted: bool,
    /// The pages that take as long as a request, if its replay goes through an elevator; else 0.
    pub(super) gap: u32,
    /// Metadata shares the fate of the entry before it, since its own use cannot be seen.
    pub(super) skips_metadata: bool,
    pub(super) drops_metadata: bool,
    /// Nothing but names has been replayed since blocks of metadata, which are what those waited for.
    pub(super) follows_blocks: bool,
    pub(super) records: [Record; Standing::ALL.len()],
}

impl Launch {
    /// What the next launch of the same list keeps of this one.
    pub(super) fn successor(&self) -> Self {
        Self {
            last_read: self.last_read,
            borrows: self.borrows,
            reordering: self.reordering / 2,
            disorder: self.disorder.renewed(),
            seems_warm: self.absent == 0 && (self.seems_warm || self.cached > 0),
            records: self.records.map(Record::renewed),
            ..Self::default()
        }
    }

    /// Takes the list for its own, and its length for evidence unless it has been failing.
    pub(super) fn trust(&mut self, burst: &Burst, settings: &Settings) {
        self.is_in_doubt = burst.failures > 0;
        if !self.is_in_doubt {
            self.evidence = burst.chunks().saturating_mul(settings.chunk_size);
        }
    }

    #[inline]
    pub(super) fn set_owner(&mut self, owner: Owner) {
        (self.owner, self.has_payer) = (owner, true);
    }

    /// Makes it count for nothing in the records.
    pub(super) fn retract(&mut self) {
        self.records
            .iter_mut()
            .for_each(|record| record.now = Tally::default());
    }

    pub(super) fn is_live(&self, now: Millis) -> bool {
        self.active
            .is_some_and(|active| now.since(active) <= QUIET_MS)
    }

    /// The `depth` that bounds its lead.
    #[inline]
    pub(super) fn depth(&self, settings: &Settings) -> u32 {
        (settings.depth).saturating_mul(if self.gap > 0 { SORTED_LEAD } else { 1 })
    }

    /// The most entries that it may leave unsettled. A use after more than memory holds would be no
    /// sign that a fetch had paid.
    pub(super) fn window<H: Heap>(&self, store: &Store<H>) -> u32 {
        let fitting = self.owner.headroom.checked_div(self.entry_pages);
        let extra = self.disorder.extra_lead(store.settings.depth);
        store
            .window_with(self.depth(&store.settings), extra)
            .min(fitting.unwrap_or(u32::MAX))
    }

    /// Makes all its entries too risky, until one of them is used.
    pub(super) fn abandon(&mut self) {
        self.surprises = u32::MAX;
    }

    pub(super) fn is_abandoned(&self) -> bool {
        self.surprises == u32::MAX
    }

    pub(super) fn has_read(&self) -> bool {
        self.last_read == self.id
    }

    fn record(&self, standing: Standing) -> Record {
        self.records
            .get(standing as usize)
            .copied()
            .unwrap_or_default()
    }

    #[inline]
    fn change(&mut self, standing: Standing, field: fn(&mut Record) -> &mut u32, pages: i32) {
        if let Some(count) = self.records.get_mut(standing as usize).map(field) {
            *count = count.saturating_add_signed(pages);
        }
    }

    pub(super) fn add_ahead(&mut self, standing: Standing, pages: u32) {
        self.change(standing, |record| &mut record.ahead, pages as i32);
    }

    pub(super) fn take_ahead(&mut self, standing: Standing, pages: u32) {
        self.change(
            standing,
            |record| &mut record.ahead,
            (pages as i32).saturating_neg(),
        );
    }

    /// Makes up for what could not be taken off, since its chunk was evicted or another launch's.
    pub(super) fn clear_window(&mut self) {
        (self.unsettled, self.used_unsettled) = (0, 0);
        self.unsettled_metadata = 0;
        self.records.iter_mut().for_each(|record| record.ahead = 0);
    }

    pub(super) fn count_used(&mut self, standing: Standing, pages: u32) {
        self.change(standing, |record| &mut record.now.used, pages as i32);
    }

    pub(super) fn count_wasted(&mut self, standing: Standing, pages: i32) {
        self.change(standing, |record| &mut record.now.wasted, pages);
    }

    #[inline]
    fn sum(&self, of: impl Fn(Standing, &Record) -> u32) -> u32 {
        let records = Standing::ALL.into_iter().zip(&self.records);
        records.fold(0, |sum, (standing, record)| {
            sum.saturating_add(of(standing, record))
        })
    }

    pub(super) fn lead(&self) -> u32 {
        self.sum(|_, record| record.ahead)
    }

    pub(super) fn used(&self) -> u32 {
        self.sum(|_, record| record.now.used)
    }

    /// The pages that the last launch used, of those that other arguments had needed.
    pub(super) fn shared_before(&self) -> u32 {
        self.record(Standing::Shared).before.used
    }

    /// The risk of an entry by the record of its standing alone. That starts from the whole list's,
    /// which starts from certainty.
    #[inline]
    pub(super) fn risk_of(&self, standing: Standing) -> Risk {
        let wasted = self.sum(|_, record| record.wasted());
        let presumed = match standing {
            Standing::Advised => 0,
            _ if wasted == 0 => return 0,
            _ => chance(self.sum(|_, record| record.used()), wasted, u16::MAX),
        };
        let record = self.record(standing);
        risk_of(chance(record.used(), record.wasted(), presumed))
    }

    /// The risk of one more jump that was seen only once, beside those that are ahead already.
    pub(super) fn risk_of_jump(&self, standing: Standing) -> u32 {
        let jumps = self.record(Standing::Jump);
        let vouched = jumps
            .used()
            .saturating_add(1)
            .saturating_mul(JUMPS_PER_JUMP);
        // If the list is of random reads after all, this part of it is wasted.
        let at_first = if jumps.wasted() == 0 {
            self.evidence / FIRST_PAGES
        } else {
            0
        };
        match standing {
            Standing::Jump => risk_in(jumps.ahead, vouched.saturating_add(at_first)),
            _ => 0,
        }
    }

    /// Whether entries that have proved themselves are among those ahead.
    pub(super) fn has_proven_ahead(&self) -> bool {
        self.sum(|of, record| if of.is_proven() { record.ahead } else { 0 }) > 0
    }

    /// Whether more of such entries have been wasted than used.
    pub(super) fn is_losing(&self, standing: Standing) -> bool {
        self.record(standing).wasted() > self.record(standing).used()
    }

    /// A run needs only a sample of a set's warm pages. They count as warm while one in four of their
    /// standing is used.
    fn is_warm(&self, standing: Standing) -> bool {
        let record = self.record(standing);
        record.wasted() < record.used().saturating_mul(TRUST_MAX)
    }

    /// The standing with which an unproven entry stays in the list, though it has gone unused.
    pub(super) fn spared(&self, standing: Standing) -> Option<Standing> {
        match self.disorder.is_set() {
            true => self.is_warm(standing).then_some(standing),
            false => (standing == Standing::Jump).then_some(Standing::Once),
        }
    }

    /// Whether an entry that goes unused in its place may well be needed further on, or in a set, by
    /// a later run.
    pub(super) fn may_be_needed_later(&self, standing: Standing) -> bool {
        match standing {
            Standing::Advised => false,
            _ if self.disorder.is_set() => self.is_warm(standing),
            Standing::Borrowed => !self.is_losing(standing),
            _ => true,
        }
    }

    /// The risk of one more such entry, beside the unproven ones that are ahead already.
    #[inline]
    pub(super) fn risk_at_stake(&self, standing: Standing) -> u32 {
        let is_doubtful = |standing: Standing| self.is_in_doubt || !standing.is_proven();
        if !is_doubtful(standing) {
            return 0;
        }
        // Entries that have not proved themselves stand or fall together.
        let staked = self.sum(|of, record| if is_doubtful(of) { record.ahead } else { 0 });
        // Metadata never proves itself, and so is as doubtful as its list.
        let metadata = self.unsettled_metadata;
        let staked = staked.saturating_add(if self.is_in_doubt { metadata } else { 0 });
        let evidence = self.evidence.saturating_add(self.used());
        let allowed = FIRST_PAGES.saturating_add(evidence / EVIDENCE_PER_PAGE);
        let risk = risk_in(staked, allowed).max(self.risk_of_jump(standing));
        // In a sweep a page costs that much less than the request which it would take later.
        risk.checked_div(self.gap).unwrap_or(risk)
    }

    /// The risk that its readers have left the list, when `in_hand` pages lie ready for them.
    #[inline]
    pub(super) fn risk_of_surprises(&self, in_hand: u32) -> u32 {
        let surprises = (self.surprises).saturating_mul((in_hand / FIRST_PAGES).max(1));
        risk_in(surprises, SURPRISES_PER_BIT)
    }

    /// What it says of an entry that is next to be fetched, and has this offer by its record alone.
    pub(super) fn offer(&self, standing: Standing, by_record: Offer) -> Offer {
        // These are views of one doubt, so the worst counts.
        let risk = by_record.risk.max(self.risk_at_stake(standing));
        let lead = self.lead();
        // The more is ahead, the less it costs to wait and see whether the reader comes back.
        // In a set, what is ahead is not what comes next.
        let in_hand = if self.disorder.is_set() { 0 } else { lead };
        Offer {
            risk: risk.saturating_add(self.risk_of_surprises(in_hand)),
            pages_per_miss: by_record.pages_per_miss,
            lead,
            // A few looks are enough to confirm that a list is warm.
            cached_per_read: match self.absent {
                0 if self.seems_warm => self.cached.saturating_mul(EVIDENCE_PER_PAGE),
                absent => self
                    .cached
                    .checked_div(absent.saturating_add(1))
                    .unwrap_or(0),
            },
        }
    }
}
