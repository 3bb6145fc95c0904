// SPDX-License-Identifier: GPL-2.0

//! The launches that have more to replay, and may do so now.

use crate::model::store::heap::{Arena, Heap};
use crate::model::store::table::{Table, SMALL_BLOCK_BYTES};
use crate::model::types::{AccountId, LaunchId, Whose};

pub(crate) struct Ready<H: Heap> {
    /// The first `len` count.
    launches: Table<(LaunchId, AccountId), H, SMALL_BLOCK_BYTES>,
    len: u32,
    turn: u32,
}

impl<H: Heap> Ready<H> {
    pub(crate) fn new() -> Self {
        Self {
            launches: Table::default(),
            len: 0,
            turn: 0,
        }
    }

    pub(crate) fn reserve(&mut self, arena: &mut Arena<H>) -> Option<()> {
        self.launches.fill_to(arena, 1)
    }

    fn iter(&self) -> impl Iterator<Item = (u32, LaunchId, AccountId)> + '_ {
        let launches = self.launches.iter().take(self.len as usize);
        launches.map(|(at, &(id, account))| (at, id, account))
    }

    fn position(&self, id: LaunchId) -> Option<u32> {
        Some(self.iter().find(|(_, other, _)| *other == id)?.0)
    }

    pub(crate) fn contains(&self, id: LaunchId) -> bool {
        self.position(id).is_some()
    }

    pub(crate) fn is_of(&self, id: LaunchId, whose: Whose) -> bool {
        (self.iter()).any(|(_, other, account)| other == id && whose.includes(account))
    }

    pub(crate) fn accounts(&self) -> impl Iterator<Item = AccountId> + '_ {
        self.iter().map(|(.., account)| account)
    }

    /// `None` if there is no memory.
    pub(crate) fn add(
        &mut self,
        arena: &mut Arena<H>,
        id: LaunchId,
        account: AccountId,
    ) -> Option<()> {
        let at = self.position(id).unwrap_or(self.len);
        let len = self.len.max(at.saturating_add(1));
        self.launches.fill_to(arena, len)?;
        *self.launches.get_mut(at)? = (id, account);
        self.len = len;
        Some(())
    }

    pub(crate) fn remove(&mut self, id: LaunchId) {
        let Some(at) = self.position(id) else {
            return;
        };
        self.len = self.len.saturating_sub(1);
        self.launches.swap(at, self.len);
    }

    /// The next of `whose`, in turn.
    pub(crate) fn next(&mut self, whose: Whose) -> Option<LaunchId> {
        let wanted = || self.iter().filter(|(.., account)| whose.includes(*account));
        let later = wanted().find(|(at, ..)| *at > self.turn);
        let (at, id, _) = later.or_else(|| wanted().next())?;
        self.turn = at;
        Some(id)
    }
}
