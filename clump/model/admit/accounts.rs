// SPDX-License-Identifier: GPL-2.0

//! Accounts: the measured accuracy and the ledger of each user of each cgroup.
//!
//! An account is opened at its first read and closed with its cgroup. If there are too many, the
//! one that has been idle longest makes way.

use super::accuracy::Accuracy;
use super::guesses::Guesses;
use super::ledger::Ledger;
use crate::model::names::Viewer;
use crate::model::store::heap::{Arena, Heap};
use crate::model::store::history::{Rates, Totals};
use crate::model::store::index::{mix, Index, Linked};
use crate::model::store::table::{Table, BLOCK_BYTES, SMALL_BLOCK_BYTES};
use crate::model::tuning::CAP_PER_SHARE;
use crate::model::types::{AccountId, Group, Millis, Owner, Reader, Share};

#[derive(Default)]
pub(crate) struct Account {
    pub(crate) accuracy: Accuracy,
    pub(crate) guesses: Guesses,
    pub(crate) ledger: Ledger,
    pub(crate) totals: Totals,
    /// Those of its readers that have no burst.
    pub(crate) rates: Rates,
}

const _: () = assert!(size_of::<Account>() <= BLOCK_BYTES);

/// Whose an account is.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Holder {
    pub(crate) group: Group,
    pub(crate) user: u32,
}

impl Holder {
    fn hash(self) -> u32 {
        mix(self.group.0 ^ u64::from(self.user).rotate_left(32))
    }
}

struct Entry<H: Heap> {
    holder: Holder,
    link: u32,
    /// When it was last used, as a count of all accounts' uses. The clock would wrap.
    used: u64,
    /// Its latest reader.
    viewer: Viewer,
    /// One account, or none if the entry is free.
    account: H::Block<Account>,
}

impl<H: Heap> Default for Entry<H> {
    fn default() -> Self {
        Self {
            holder: Holder::default(),
            link: 0,
            used: 0,
            viewer: Viewer::default(),
            account: Default::default(),
        }
    }
}

impl<H: Heap> Linked for Entry<H> {
    fn hash(&self) -> u32 {
        self.holder.hash()
    }

    fn link(&self) -> u32 {
        self.link
    }

    fn set_link(&mut self, next: u32) {
        self.link = next;
    }
}

pub(crate) struct Accounts<H: Heap> {
    entries: Table<Entry<H>, H, SMALL_BLOCK_BYTES>,
    index: Index<H, SMALL_BLOCK_BYTES>,
    uses: u64,
}

impl<H: Heap> Accounts<H> {
    pub(crate) fn new() -> Self {
        Self {
            entries: Table::default(),
            index: Index::default(),
            uses: 0,
        }
    }

    fn open_entries(&self) -> impl Iterator<Item = (AccountId, &Entry<H>)> {
        let entries = self.entries.iter();
        entries
            .filter_map(|(at, entry)| entry.account.first().map(|_| (AccountId(at as u16), entry)))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Holder, &Account)> {
        (self.open_entries()).filter_map(|(_, entry)| Some((entry.holder, entry.account.first()?)))
    }

    pub(crate) fn count(&self) -> usize {
        self.open_entries().count()
    }

    #[inline]
    pub(crate) fn find(&self, holder: Holder) -> Option<AccountId> {
        let is_theirs = |entry: &Entry<H>| entry.holder == holder;
        let at = self.index.find(&self.entries, holder.hash(), is_theirs)?;
        Some(AccountId(at as u16))
    }

    pub(crate) fn any_of(&self, group: Group) -> Option<AccountId> {
        let mut entries = self.open_entries();
        Some(entries.find(|(_, entry)| entry.holder.group == group)?.0)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, id: AccountId) -> Option<&mut Account> {
        self.entries.get_mut(id.0.into())?.account.first_mut()
    }

    #[inline]
    pub(crate) fn accuracy(&mut self, id: AccountId) -> Option<&mut Accuracy> {
        Some(&mut self.get_mut(id)?.accuracy)
    }

    #[inline]
    pub(crate) fn get(&self, id: AccountId) -> Option<&Account> {
        self.entries.get(id.0.into())?.account.first()
    }

    /// The account's latest reader.
    #[inline]
    pub(crate) fn viewer(&self, id: AccountId) -> Viewer {
        let entry = self.entries.get(id.0.into());
        entry.map(|entry| entry.viewer).unwrap_or_default()
    }

    /// Notes that `reader` is using the account.
    #[inline]
    pub(crate) fn renew(
        &mut self,
        id: AccountId,
        (reader, viewer): (&Reader, Viewer),
        wait_us: u16,
        now: Millis,
    ) -> Option<Owner> {
        let entry = self.entries.get_mut(id.0.into())?;
        let headroom = reader.room.unwrap_or(u32::MAX);
        entry.account.first_mut()?.ledger.renew(headroom, now);
        self.uses = self.uses.saturating_add(1);
        (entry.used, entry.viewer) = (self.uses, viewer);
        Some(Owner {
            charge: reader.account,
            headroom,
            wait_us,
            id,
        })
    }

    /// The account that must be closed before another is opened, if any.
    pub(crate) fn idlest_if_full(&self, arena: &Arena<H>) -> Option<AccountId> {
        let fitting = arena.limit / (CAP_PER_SHARE / 2) / BLOCK_BYTES;
        let is_full = self.count() >= fitting.clamp(Share::COUNT, u16::MAX.into());
        let candidates = self.open_entries().take_while(|_| is_full);
        Some(candidates.min_by_key(|(_, entry)| entry.used)?.0)
    }

    /// `None` if there is no memory.
    pub(crate) fn open(&mut self, arena: &mut Arena<H>, holder: Holder) -> Option<AccountId> {
        let free = self
            .entries
            .iter()
            .find(|(_, entry)| entry.account.is_empty());
        let at = free
            .map(|(at, _)| at)
            .or_else(|| self.entries.push_default(arena))?;
        let entry = self.entries.get_mut(at)?;
        (entry.holder, entry.account) = (holder, arena.block(1)?);
        let id = AccountId(at as u16);
        if self.index.insert(arena, &mut self.entries, at).is_none() {
            self.close(arena, id);
            return None;
        }
        Some(id)
    }

    pub(crate) fn close(&mut self, arena: &mut Arena<H>, id: AccountId) {
        self.index.remove(&mut self.entries, id.0.into());
        if let Some(entry) = self.entries.get_mut(id.0.into()) {
            arena.free_block::<Account>(core::mem::take(&mut entry.account));
        }
    }
}
