// SPDX-License-Identifier: GPL-2.0

//! The clusters in order of use.
//!
//! Each account has a list for each tier, and the tier's longest list loses its oldest cluster. So
//! no account can push out what a smaller one has learned. Clusters that were loaded from a file,
//! or whose account is closed, are on lists of their own until a reader uses them.

use super::heap::{Arena, Heap};
use super::table::{Table, NIL, SMALL_BLOCK_BYTES};
use crate::model::tuning::CAP_PER_SHARE;
use crate::model::types::AccountId;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Tier {
    #[default]
    Probation,
    /// It has foreseen a read.
    Protected,
}

/// Names a list.
#[derive(Clone, Copy, Default)]
pub(crate) struct Key {
    pub(crate) account: Option<AccountId>,
    pub(crate) tier: Tier,
}

/// A cluster's place in its list. Nodes have the positions of their clusters.
#[derive(Clone, Copy, Default)]
struct Node {
    newer: u32,
    /// It also links the free positions.
    older: u32,
    key: Key,
}

#[derive(Clone, Copy)]
struct List {
    newest: u32,
    oldest: u32,
    /// The cluster that takes new chunks. It may have moved to the account's other list.
    open: u32,
    /// When that was opened, as a count of all lists' openings.
    opened_at: u32,
    len: u32,
}

impl Default for List {
    fn default() -> Self {
        Self {
            newest: NIL,
            oldest: NIL,
            open: NIL,
            opened_at: 0,
            len: 0,
        }
    }
}

struct Lists<H: Heap> {
    by_account: Table<[List; 2], H, SMALL_BLOCK_BYTES>,
    unowned: [List; 2],
    /// The sums of their lengths.
    lens: [u32; 2],
}

impl<H: Heap> Lists<H> {
    fn get(&self, key: Key) -> Option<&List> {
        let own = |id: AccountId| self.by_account.get(id.0.into());
        let tiers = key.account.map_or(Some(&self.unowned), own)?;
        tiers.get(key.tier as usize)
    }

    fn get_mut(&mut self, key: Key) -> Option<&mut List> {
        let tiers = match key.account {
            Some(id) => self.by_account.get_mut(id.0.into())?,
            None => &mut self.unowned,
        };
        tiers.get_mut(key.tier as usize)
    }

    fn of(&self, tier: Tier) -> impl Iterator<Item = &List> {
        let owned = self.by_account.iter().map(|(_, tiers)| tiers);
        let all = core::iter::once(&self.unowned).chain(owned);
        all.filter_map(move |tiers| tiers.get(tier as usize))
    }

    fn count(&mut self, key: Key, change: i32) -> Option<&mut List> {
        let sum = self.lens.get_mut(key.tier as usize)?;
        *sum = sum.saturating_add_signed(change);
        let list = self.get_mut(key)?;
        list.len = list.len.saturating_add_signed(change);
        Some(list)
    }
}

pub(crate) struct Lru<H: Heap> {
    nodes: Table<Node, H>,
    lists: Lists<H>,
    openings: u32,
    free: u32,
}

impl<H: Heap> Lru<H> {
    pub(crate) fn new() -> Self {
        Self {
            nodes: Table::default(),
            lists: Lists {
                by_account: Table::default(),
                unowned: Default::default(),
                lens: [0; 2],
            },
            openings: 0,
            free: NIL,
        }
    }

    /// The clusters in use.
    pub(crate) fn len(&self, tier: Tier) -> u32 {
        self.lists.lens.get(tier as usize).copied().unwrap_or(0)
    }

    pub(crate) fn tier(&self, at: u32) -> Option<Tier> {
        Some(self.nodes.get(at)?.key.tier)
    }

    /// The positions in use: those on probation first, and each list from its oldest on.
    pub(crate) fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        let lists = self.lists.of(Tier::Probation);
        let (mut lists, mut at) = (lists.chain(self.lists.of(Tier::Protected)), NIL);
        core::iter::from_fn(move || {
            while at == NIL {
                at = lists.next()?.oldest;
            }
            let newer = self.nodes.get(at)?.newer;
            Some(core::mem::replace(&mut at, newer))
        })
    }

    /// Gives `account` its lists. `None` if there is no memory.
    pub(crate) fn admit(&mut self, arena: &mut Arena<H>, account: AccountId) -> Option<()> {
        let len = u32::from(account.0).saturating_add(1);
        self.lists.by_account.fill_to(arena, len)
    }

    /// The positions there are, in use or free.
    pub(crate) fn positions(&self) -> u32 {
        self.nodes.len()
    }

    /// `None` if there is no memory.
    pub(crate) fn add_position(&mut self, arena: &mut Arena<H>) -> Option<()> {
        let node = Node {
            older: self.free,
            ..Node::default()
        };
        self.free = self.nodes.push(arena, node)?;
        Some(())
    }

    /// The position that [`Lru::open`] takes next.
    pub(crate) fn free_position(&self) -> Option<u32> {
        (self.free != NIL).then_some(self.free)
    }

    /// The cluster that takes the list's new chunks, or `NIL`.
    pub(crate) fn open_cluster(&self, key: Key) -> u32 {
        self.lists.get(key).map_or(NIL, |list| list.open)
    }

    /// Makes a free position the list's open cluster.
    pub(crate) fn open(&mut self, key: Key) -> Option<u32> {
        let at = self.free;
        self.openings = self.openings.wrapping_add(1);
        let list = self.lists.get_mut(key)?;
        (list.open, list.opened_at) = (at, self.openings);
        self.free = self.nodes.get(at)?.older;
        self.link_newest(at, key)?;
        Some(at)
    }

    /// Notes that `account` has used a cluster, which becomes its own if it was nobody's.
    #[inline]
    pub(crate) fn refresh(&mut self, at: u32, account: AccountId) {
        let node = self.nodes.get(at).copied();
        let is_in_place = |node: &Node| node.newer == NIL && node.key.account.is_some();
        if let Some(Node { key, .. }) = node.filter(|node| !is_in_place(node)) {
            let account = key.account.or(Some(account));
            self.move_to(at, Key { account, ..key });
        }
    }

    /// Takes a cluster off probation.
    #[inline]
    pub(crate) fn protect(&mut self, at: u32) {
        let key = self.nodes.get(at).map(|node| node.key);
        if let Some(key) = key.filter(|key| key.tier == Tier::Probation) {
            let tier = Tier::Protected;
            self.move_to(at, Key { tier, ..key });
        }
    }

    /// Makes an account's clusters nobody's. The open one stays for the next account of that id to
    /// fill, or each short-lived cgroup would leave one that is nearly empty.
    pub(crate) fn disown(&mut self, account: AccountId) {
        let own = |tier| Key {
            account: Some(account),
            tier,
        };
        let open = self.open_cluster(own(Tier::Probation));
        for tier in [Tier::Probation, Tier::Protected] {
            let mut at = self.lists.get(own(tier)).map_or(NIL, |list| list.oldest);
            while let Some(&Node { newer, .. }) = self.nodes.get(at) {
                if at != open {
                    self.move_to(
                        at,
                        Key {
                            account: None,
                            tier,
                        },
                    );
                }
                at = newer;
            }
        }
    }

    /// Frees the position of the oldest cluster of the tier's longest list, and returns it. Where
    /// all are short, the idlest loses, or none could ever grow.
    pub(crate) fn evict(&mut self, tier: Tier) -> Option<u32> {
        let small = self.len(tier).div_ceil(CAP_PER_SHARE as u32 / 2);
        let idleness = |list: &List| self.openings.wrapping_sub(list.opened_at);
        let lists = self.lists.of(tier).filter(|list| list.len > 0);
        let at = lists
            .max_by_key(|list| (list.len.max(small), idleness(list)))?
            .oldest;
        let owner = self.unlink(at)?.account;
        for (account, tier) in [
            (owner, Tier::Probation),
            (None, Tier::Probation),
            (None, tier),
        ] {
            let list = self.lists.get_mut(Key { account, tier })?;
            if list.open == at {
                list.open = NIL;
            }
        }
        self.nodes.get_mut(at)?.older = core::mem::replace(&mut self.free, at);
        Some(at)
    }

    fn move_to(&mut self, at: u32, key: Key) {
        let is_moved = self.unlink(at).is_some() && self.link_newest(at, key).is_some();
        debug_assert!(is_moved, "every open account has its lists");
    }

    /// Returns the list that it was in.
    fn unlink(&mut self, at: u32) -> Option<Key> {
        let Node { newer, older, key } = *self.nodes.get(at)?;
        let (nodes, list) = (&mut self.nodes, self.lists.count(key, -1)?);
        *nodes
            .get_mut(newer)
            .map_or(&mut list.newest, |node| &mut node.older) = older;
        *nodes
            .get_mut(older)
            .map_or(&mut list.oldest, |node| &mut node.newer) = newer;
        Some(key)
    }

    fn link_newest(&mut self, at: u32, key: Key) -> Option<()> {
        let (nodes, list) = (&mut self.nodes, self.lists.count(key, 1)?);
        let older = core::mem::replace(&mut list.newest, at);
        *nodes.get_mut(at)? = Node {
            newer: NIL,
            older,
            key,
        };
        *nodes
            .get_mut(older)
            .map_or(&mut list.oldest, |node| &mut node.newer) = at;
        Some(())
    }
}
