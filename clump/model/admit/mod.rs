// SPDX-License-Identifier: GPL-2.0

//! What decides whether a prediction is fetched: each account's measured accuracy, and its quota.

mod accounts;
pub(crate) mod accuracy;
pub(crate) mod guesses;
mod quota;

pub(crate) use accounts::{Accounts, Holder};
