// SPDX-License-Identifier: GPL-2.0

//! What one device has learned, and what it predicts.
//!
//! The host tells a [`Model`] of each request with [`Model::observe`], takes reads to make from
//! [`Model::next_fetch`], and says how each went with [`Model::fetched`]. The model never waits and
//! never panics, and it gets all its memory from a [`Heap`] that may refuse.
//!
//! Imports run one way: `engine` → `predict` → `learn` → `admit` → `store` → `types` → `names`.

#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

mod admit;
mod device_settings;
mod engine;
mod learn;
mod names;
mod naming;
mod openings;
mod predict;
pub mod saved;
mod savings;
mod settings;
mod steering;
mod store;
mod trace;
pub mod tuning;
mod types;

pub use admit::{Costs, DiskCosts, DiskMeter};
pub use device_settings::{BadDeviceValue, DeviceKnob, DeviceSettings};
pub use engine::{Model, Usage};
pub use names::{
    is_plain_path, Claim, Handle, Preference, TriggerName, View, Viewer, PATH_BYTES_MAX,
};
pub use openings::{Openings, OpeningsByTask};
pub use savings::{Meter, Reading, Stall};
pub use settings::{BadValue, Knob, Policy, Settings, Strategy};
pub use steering::{Learned, SteeringError};
pub use store::heap::Heap;
pub use store::history::{Savings, Totals};
pub use store::paths::Path;
pub use store::row::{Row, Successor};
pub use store::slot::Slot;
pub use trace::{Refusal, Tracer};
pub use types::{
    AccountId, Cause, Chunk, Fetch, Group, Kind, Millis, Origin, Outcome, Page, Reader, Request,
    Run, Share, Shares, Trigger,
};
