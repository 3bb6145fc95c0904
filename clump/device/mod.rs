// SPDX-License-Identifier: GPL-2.0

//! The devices: each one's identity, model, counters and limits, and the registry of them all.

mod binding;
pub(crate) mod cgroup_marks;
pub(crate) mod costs;
pub(crate) mod disk_queue;
pub(crate) mod dry_run;
pub(crate) mod engine;
pub(crate) mod entry;
pub(crate) mod event_log;
mod eviction;
pub(crate) mod exclusions;
pub(crate) mod first_use;
pub(crate) mod handles;
pub(crate) mod heap;
pub(crate) mod identity;
pub(crate) mod loops;
pub(crate) mod payer;
pub(crate) mod pools;
pub(crate) mod presets;
mod rate_limit;
mod raw;
pub(crate) mod registry;
pub(crate) mod routes;
pub(crate) mod sampling;
mod sequences;
pub(crate) mod spellings;
pub(crate) mod state;
pub(crate) mod stats;
pub(crate) mod touches;
pub(crate) mod trace;
pub(crate) mod triggers;
pub(crate) mod waits;
pub(crate) mod window;
