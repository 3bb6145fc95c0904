// SPDX-License-Identifier: GPL-2.0

//! The current task, and the time.

use super::helpers::{
    clump_current, clump_current_cgroup_id, clump_current_uid, clump_fatal_signal_pending,
    clump_milliseconds, clump_real_parent, clump_single_task_running,
};
use crate::model::{Millis, Reader};
use kernel::bindings;
use kernel::sync::rcu;

/// The time, to one tick.
pub(crate) fn now() -> Millis {
    Millis(clump_milliseconds())
}

pub(crate) fn id() -> u32 {
    // SAFETY: The current task is live.
    unsafe { (*clump_current()).pid as u32 }
}

fn has_flag(flag: u32) -> bool {
    // SAFETY: The current task is live, and only it writes its flags.
    unsafe { (*clump_current()).flags & flag != 0 }
}

pub(crate) fn is_kernel_thread() -> bool {
    has_flag(bindings::PF_KTHREAD)
}

/// Whether it reclaims for an allocation of its own. kswapd and `drop_caches` do not.
pub(crate) fn is_in_direct_reclaim() -> bool {
    has_flag(bindings::PF_MEMALLOC) && !has_flag(bindings::PF_KSWAPD)
}

pub(crate) fn is_being_killed() -> bool {
    clump_fatal_signal_pending()
}

/// Whether no other task is waiting for the current one's CPU.
pub(crate) fn is_alone_on_cpu() -> bool {
    clump_single_task_running()
}

/// Each of Linux's readahead paths adds its folios in a `memalloc_nofs_save` scope.
pub(crate) fn is_reading_ahead() -> bool {
    has_flag(bindings::PF_MEMALLOC_NOFS)
}

/// The current task's number, user and cgroup, and the tasks that it came from.
pub(crate) fn reader() -> Reader {
    let _rcu = rcu::read_lock();
    let task = clump_current();
    // SAFETY: The RCU read lock keeps the parents and the cgroup alive. Every task has a parent.
    let (own, leader, parent, grandparent, account) = unsafe {
        let parent = clump_real_parent(task);
        let grandparent = clump_real_parent(parent);
        (
            (*task).pid,
            (*task).tgid,
            (*parent).pid,
            (*grandparent).pid,
            clump_current_cgroup_id(),
        )
    };
    let ancestors = if own == leader {
        [parent, grandparent]
    } else {
        [leader, parent]
    };
    Reader {
        task: own as u32,
        ancestors: ancestors.map(|task| task as u32),
        user: clump_current_uid(),
        account,
        ..Reader::default()
    }
}

/// Whether the current task is inside `execve`, past the opening of the program itself.
pub(crate) fn is_loading_program() -> bool {
    // SAFETY: The current task is live, and only it writes the word that holds this bit.
    unsafe { bindings::task_struct::in_execve_raw(clump_current()) != 0 }
}
