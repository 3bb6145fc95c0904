// SPDX-License-Identifier: GPL-2.0

//! What one device has learned, and what it predicts.
//!
//! The host tells a [`Model`] of each request with [`Model::observe`], takes reads to make from
//! [`Model::next_fetch`], and says how each went with [`Model::fetched`]. The model never waits and
//! never panics, and it gets all its memory from a [`Heap`] that may refuse.

#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

mod accuracy;
mod blocks;
mod budget;
mod bursts;
mod chain;
mod engine;
mod events;
mod files;
mod guesses;
mod heap;
mod index;
mod launches;
mod learning;
mod neighbours;
mod planning;
mod ready;
mod recent;
mod replay;
mod row;
pub mod saved;
mod settings;
mod slot;
mod strategy;
mod streams;
mod table;
mod transitions;
mod walkers;

pub use engine::{Model, Usage};
pub use events::{
    Cause, Fetch, Kind, Millis, Outcome, Page, Reader, Request, Run, Share, Shares, Trigger,
};
pub use files::Handle;
pub use heap::Heap;
pub use row::{Chunk, Row, Successor};
pub use settings::{BadValue, Knob, Policy, Settings, Strategy};
pub use slot::Slot;
