// SPDX-License-Identifier: GPL-2.0

//! Making a model's fetches: the workers, and all that keeps their reads from doing harm.

mod ext4;
mod fetcher;
mod folio_size;
mod in_flight;
pub(crate) mod learner;
mod lookup;
pub(crate) mod oom_guard;
pub(crate) mod throttle;
pub(crate) mod worker;
