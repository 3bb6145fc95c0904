// SPDX-License-Identifier: GPL-2.0

//! What the kernel's hooks see, and how that reaches a device's model. Nothing here sleeps.

mod excluded;
mod faults;
mod folios;
mod lookups;
mod openings;
mod pending;
mod reads;
mod request;
mod system;
mod task_state;
mod watcher;

pub(crate) use pending::PendingLookups;
pub(crate) use task_state::Tasks;
pub(crate) use watcher::Watcher;
