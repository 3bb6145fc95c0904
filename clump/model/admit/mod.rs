// SPDX-License-Identifier: GPL-2.0

//! What decides whether a prediction is fetched: one rule, and the measurements that it weighs.

mod accounts;
pub(crate) mod accuracy;
mod disk;
pub(crate) mod guesses;
mod ledger;
pub(crate) mod risk;
mod rule;

pub(crate) use accounts::{Accounts, Holder};
pub use disk::{DiskCosts, DiskMeter};
pub use rule::Costs;
pub(crate) use rule::{crowding, Offer, Prices};
