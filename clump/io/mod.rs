// SPDX-License-Identifier: GPL-2.0

//! Making a model's fetches: the workers, and all that keeps their reads from doing harm.

mod by_handle;
mod dry_run;
mod ext4;
mod fetcher;
mod folio_size;
mod in_flight;
pub(crate) mod learner;
mod lookups;
pub(crate) mod oom_guard;
mod search;
pub(crate) mod throttle;
mod waiter;
pub(crate) mod worker;
