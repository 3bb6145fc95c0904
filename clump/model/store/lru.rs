// SPDX-License-Identifier: GPL-2.0

//! Which cluster goes when the model is full.
//!
//! Each account has a list of its clusters in order of use, and the longest list loses its oldest.
//! So no account can push out what a smaller one has learned. Clusters that were loaded from a file,
//! or whose account is closed, are on a list of their own until a reader uses them.

use super::heap::{Arena, Heap};
use super::table::{Table, NIL, SMALL_BLOCK_BYTES};
use crate::model::types::AccountId;

/// A cluster's place in its list. Nodes have the positions of their clusters.
#[derive(Clone, Copy, Default)]
struct Node {
    newer: u32,
    /// It also links the free positions.
    older: u32,
    account: Option<AccountId>,
}

#[derive(Clone, Copy)]
struct List {
    newest: u32,
    oldest: u32,
    /// The cluster that takes the account's new chunks.
    open: u32,
    len: u32,
}

impl Default for List {
    fn default() -> Self {
        Self {
            newest: NIL,
            oldest: NIL,
            open: NIL,
            len: 0,
        }
    }
}

struct Lists<H: Heap> {
    by_account: Table<List, H, SMALL_BLOCK_BYTES>,
    unowned: List,
}

impl<H: Heap> Lists<H> {
    fn get(&self, account: Option<AccountId>) -> Option<&List> {
        account.map_or(Some(&self.unowned), |id| self.by_account.get(id.0.into()))
    }

    fn get_mut(&mut self, account: Option<AccountId>) -> Option<&mut List> {
        account.map_or(Some(&mut self.unowned), |id| {
            self.by_account.get_mut(id.0.into())
        })
    }

    fn iter(&self) -> impl Iterator<Item = &List> {
        core::iter::once(&self.unowned).chain(self.by_account.iter().map(|(_, list)| list))
    }
}

pub(crate) struct Lru<H: Heap> {
    nodes: Table<Node, H>,
    lists: Lists<H>,
    free: u32,
}

impl<H: Heap> Lru<H> {
    pub(crate) fn new() -> Self {
        Self {
            nodes: Table::default(),
            lists: Lists {
                by_account: Table::default(),
                unowned: List::default(),
            },
            free: NIL,
        }
    }

    /// The clusters in use.
    pub(crate) fn len(&self) -> u32 {
        self.lists
            .iter()
            .fold(0, |sum, list| sum.saturating_add(list.len))
    }

    /// The positions in use, each list from its oldest on.
    pub(crate) fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        let (mut lists, mut at) = (self.lists.iter(), NIL);
        core::iter::from_fn(move || {
            while at == NIL {
                at = lists.next()?.oldest;
            }
            let newer = self.nodes.get(at)?.newer;
            Some(core::mem::replace(&mut at, newer))
        })
    }

    /// Gives `account` a list. `None` if there is no memory.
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

    /// The cluster that takes the account's new chunks, or `NIL`.
    pub(crate) fn open_cluster(&self, account: Option<AccountId>) -> u32 {
        self.lists.get(account).map_or(NIL, |list| list.open)
    }

    /// Makes a free position the account's open cluster.
    pub(crate) fn open(&mut self, account: Option<AccountId>) -> Option<u32> {
        let at = self.free;
        self.lists.get_mut(account)?.open = at;
        self.free = self.nodes.get(at)?.older;
        self.link_newest(at, account)?;
        Some(at)
    }

    /// Notes that `account` has used a cluster, which becomes its own if it was nobody's.
    #[inline]
    pub(crate) fn refresh(&mut self, at: u32, account: AccountId) {
        let node = self.nodes.get(at).copied();
        if let Some(node) = node.filter(|node| node.newer != NIL || node.account.is_none()) {
            self.move_to(at, node.account.or(Some(account)));
        }
    }

    /// Makes an account's clusters nobody's. The open one stays for the next account of that id to
    /// fill, or each short-lived cgroup would leave one that is nearly empty.
    pub(crate) fn disown(&mut self, account: AccountId) {
        let list = self.lists.get(Some(account)).copied().unwrap_or_default();
        let mut at = list.oldest;
        while let Some(&Node { newer, .. }) = self.nodes.get(at) {
            if at != list.open {
                self.move_to(at, None);
            }
            at = newer;
        }
    }

    /// Frees the position of the longest list's oldest cluster, and returns it.
    pub(crate) fn evict(&mut self) -> Option<u32> {
        let at = self.lists.iter().max_by_key(|list| list.len)?.oldest;
        let list = self.unlink(at)?;
        if list.open == at {
            list.open = NIL;
        }
        self.nodes.get_mut(at)?.older = core::mem::replace(&mut self.free, at);
        Some(at)
    }

    fn move_to(&mut self, at: u32, account: Option<AccountId>) {
        let is_moved = self.unlink(at).is_some() && self.link_newest(at, account).is_some();
        debug_assert!(is_moved, "every open account has a list");
    }

    /// Returns the list that it was in.
    fn unlink(&mut self, at: u32) -> Option<&mut List> {
        let Node {
            newer,
            older,
            account,
        } = *self.nodes.get(at)?;
        let (nodes, list) = (&mut self.nodes, self.lists.get_mut(account)?);
        *nodes
            .get_mut(newer)
            .map_or(&mut list.newest, |node| &mut node.older) = older;
        *nodes
            .get_mut(older)
            .map_or(&mut list.oldest, |node| &mut node.newer) = newer;
        list.len = list.len.saturating_sub(1);
        Some(list)
    }

    fn link_newest(&mut self, at: u32, account: Option<AccountId>) -> Option<()> {
        let (nodes, list) = (&mut self.nodes, self.lists.get_mut(account)?);
        let older = core::mem::replace(&mut list.newest, at);
        *nodes.get_mut(at)? = Node {
            newer: NIL,
            older,
            account,
        };
        *nodes
            .get_mut(older)
            .map_or(&mut list.oldest, |node| &mut node.newer) = at;
        list.len = list.len.saturating_add(1);
        Some(())
    }
}
