// SPDX-License-Identifier: GPL-2.0

//! What the kernel's hooks see, and how that reaches a device's model. Nothing here sleeps.

mod faults;
mod folios;
mod openings;
mod reads;
mod request;
mod system;
mod task_state;
mod watcher;

pub(crate) use task_state::Tasks;
pub(crate) use watcher::Watcher;
