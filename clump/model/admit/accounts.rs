// SPDX-License-Identifier: GPL-2.0

//! What is measured for each share, and which share a user has.

use super::accuracy::Accuracy;
use super::guesses::Guesses;
use super::quota::Quota;
use crate::model::store::heap::Heap;
use crate::model::store::table::Table;
use crate::model::store::Store;
use crate::model::types::{Millis, Owner, Reader, Share};

#[derive(Default)]
pub(crate) struct Account {
    user: u32,
    pub(crate) accuracy: Accuracy,
    pub(crate) guesses: Guesses,
    pub(crate) quota: Quota,
}

pub(crate) struct Accounts<H: Heap>(Table<Account, H>);

impl<H: Heap> Accounts<H> {
    pub(crate) fn new() -> Self {
        Self(Table::default())
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, share: Share) -> Option<&mut Account> {
        self.0.get_mut(share.0.into())
    }

    #[inline]
    pub(crate) fn accuracy(&mut self, share: Share) -> Option<&mut Accuracy> {
        Some(&mut self.get_mut(share)?.accuracy)
    }

    /// Whether `owner` may have more prefetch lie unused.
    pub(crate) fn has_quota(&self, owner: Owner) -> bool {
        let account = self.0.get(owner.share.0.into());
        account.is_some_and(|account| account.quota.allows(owner.headroom))
    }

    /// The first users each get a share of their own; later ones double up.
    #[inline]
    pub(crate) fn owner(
        &mut self,
        store: &mut Store<H>,
        reader: &Reader,
        now: Millis,
    ) -> Option<Owner> {
        let user = reader.user;
        let known = self.0.iter().find(|(_, account)| account.user == user);
        let at = match known.map(|(at, _)| at) {
            Some(at) => at,
            None if self.0.len() >= Share::COUNT as u32 => (user as usize % Share::COUNT) as u32,
            None => self.add(store, user)?,
        };
        let (headroom, share) = (reader.room.unwrap_or(u32::MAX), Share(at as u8));
        self.get_mut(share)?.quota.renew(headroom, now);
        Some(Owner {
            account: reader.account,
            headroom,
            share,
        })
    }

    /// Not inlined, since an account is too large to be on a probe's stack for every read.
    #[inline(never)]
    fn add(&mut self, store: &mut Store<H>, user: u32) -> Option<u32> {
        store.chain.make_room(&mut store.arena);
        let at = self.0.push_default(&mut store.arena)?;
        self.0.get_mut(at)?.user = user;
        Some(at)
    }
}
