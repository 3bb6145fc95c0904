// SPDX-License-Identifier: GPL-2.0

//! Allocating page cache on the NUMA nodes where a reader's own read would.

use super::helpers::{
    clump_current_mempolicy, clump_current_mems_allowed, clump_filemap_alloc_folio,
    clump_folio_alloc, clump_mpol_bind, clump_mpol_interleave, clump_mpol_weighted_interleave,
    clump_nr_node_ids, clump_numa_mem_id,
};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use kernel::bindings::{folio, gfp_t};
use kernel::prelude::*;

/// What a task's cpuset and memory policy ask for, among the first 64 nodes.
#[derive(Clone, Copy)]
pub(crate) struct Placement {
    /// A bit for each node that it may use.
    pub(crate) nodes: u64,
    /// The node to try first. `None` takes them in turn.
    pub(crate) preferred: Option<u8>,
}

impl Placement {
    /// `None` on a machine with one node.
    #[inline]
    pub(crate) fn of_current_task() -> Option<Self> {
        if clump_nr_node_ids() <= 1 {
            return None;
        }
        let mut of_policy = 0;
        let mode = clump_current_mempolicy(&mut of_policy);
        let allowed = clump_current_mems_allowed();
        let wanted = Some(of_policy & allowed)
            .filter(|nodes| *nodes != 0)
            .unwrap_or(allowed);
        if mode == clump_mpol_interleave || mode == clump_mpol_weighted_interleave {
            return Some(Self {
                nodes: wanted,
                preferred: None,
            });
        }
        let local = clump_numa_mem_id() as u32;
        let is_local_wanted = wanted.checked_shr(local).is_some_and(|bits| bits & 1 != 0);
        let preferred = if is_local_wanted {
            local
        } else {
            wanted.trailing_zeros()
        };
        Some(Self {
            nodes: if mode == clump_mpol_bind {
                wanted
            } else {
                allowed
            },
            preferred: Some(preferred as u8),
        })
    }

    /// One of `nodes`, if it has any.
    fn first_node(self) -> Option<u32> {
        static TURN: AtomicU32 = AtomicU32::new(0);
        let mut nodes = (0..u64::BITS).filter(|node| self.nodes.wrapping_shr(*node) & 1 != 0);
        match self.preferred {
            Some(preferred) => nodes.find(|node| *node == u32::from(preferred)),
            None => {
                let turn = TURN.fetch_add(1, Relaxed);
                nodes.nth(turn.checked_rem(self.nodes.count_ones())? as usize)
            }
        }
    }
}

/// A new folio, or null. It may sleep if `flags` allow it.
pub(super) fn alloc_folio(placement: Option<Placement>, flags: gfp_t, order: u32) -> *mut folio {
    let Some(placement) = placement else {
        // SAFETY: It takes any flags, and fails for too large an order.
        return unsafe { clump_filemap_alloc_folio(flags, order) };
    };
    let node = placement.first_node();
    node.filter(|node| *node < clump_nr_node_ids())
        .map_or(core::ptr::null_mut(), |node| {
            // SAFETY: As above, and the node exists.
            unsafe { clump_folio_alloc(flags, order, node as c_int, placement.nodes) }
        })
}
