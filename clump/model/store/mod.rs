// SPDX-License-Identifier: GPL-2.0

//! What a device has learned: the chain, the bursts, and where each task is.
//!
//! It decides only what to evict. `learn` writes it, and the predictors read it and mark what they plan.

pub(crate) mod bursts;
pub(crate) mod chain;
mod clock;
pub(crate) mod entry;
pub(crate) mod files;
pub(crate) mod heap;
pub(crate) mod history;
pub(crate) mod index;
mod lists;
pub(crate) mod lru;
pub(crate) mod paths;
pub(crate) mod place;
mod retention;
pub(crate) mod row;
pub(crate) mod slot;
pub(crate) mod stamp;
pub(crate) mod streams;
pub(crate) mod table;
mod whole;

pub(crate) use whole::Store;
