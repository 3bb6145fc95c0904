// SPDX-License-Identifier: GPL-2.0

//! What the kernel's hooks see, and how that reaches a device's model. Nothing here sleeps.

mod observe;
mod request;
mod task_state;

pub(crate) use observe::Watcher;
pub(crate) use task_state::Tasks;
