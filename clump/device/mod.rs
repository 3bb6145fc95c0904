// SPDX-License-Identifier: GPL-2.0

//! The devices: each one's identity, model, counters and limits, and the registry of them all.

mod binding;
mod crowd;
pub(crate) mod disk_queue;
mod eviction;
mod heap;
pub(crate) mod identity;
pub(crate) mod pools;
mod rate_limit;
mod raw;
pub(crate) mod registry;
pub(crate) mod routes;
mod sequences;
pub(crate) mod state;
pub(crate) mod stats;
pub(crate) mod triggers;
