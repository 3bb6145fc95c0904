// SPDX-License-Identifier: GPL-2.0

//! The current task, and the time.

use super::helpers::{
    clump_cgroup_id, clump_current, clump_current_ioprio_class, clump_current_nice,
    clump_current_real_uid, clump_fatal_signal_pending, clump_milliseconds, clump_num_online_cpus,
    clump_real_parent, clump_single_task_running, clump_smp_mb, clump_task_dfl_cgroup,
    clump_usleep_range_idle,
};
use super::vfs::clump_cgroup_path;
use crate::name::PathText;
use core::ptr::NonNull;
use kernel::bindings;
use kernel::prelude::*;
use kernel::sync::rcu;

/// The time, to one tick.
pub(crate) fn uptime_ms() -> u64 {
    clump_milliseconds()
}

/// A full memory barrier. The `kernel` crate's takes other arguments in 7.3 than in 7.2.
pub(crate) fn smp_mb() {
    clump_smp_mb();
}

/// Sleeps without adding to the load average, and with no slack. `fsleep` has some, and so mostly
/// ends with the interrupt that also wakes a reader, which then has to share its CPU.
pub(crate) fn idle_for(microseconds: usize) {
    clump_usleep_range_idle(microseconds, microseconds);
}

pub(crate) fn id() -> u32 {
    // SAFETY: The current task is live.
    unsafe { (*clump_current()).pid as u32 }
}

/// See [`Current::user`].
pub(crate) fn user() -> u32 {
    clump_current_real_uid()
}

/// When its process was made, on the monotonic clock.
pub(crate) fn process_started_ns() -> u64 {
    let _rcu = rcu::read_lock();
    // SAFETY: The RCU read lock keeps the leader alive, which an `execve` of another thread may
    // replace. That hands on the time unchanged.
    unsafe { (*(&raw const (*clump_current()).group_leader).read_volatile()).start_time }
}

pub(crate) fn online_cpus() -> u32 {
    clump_num_online_cpus()
}

/// A clock that runs while the current task is on no CPU, in nanoseconds. It may jump when the task
/// moves to another.
#[inline]
pub(crate) fn off_cpu_ns() -> u64 {
    let task = clump_current();
    // SAFETY: The current task is live. While it runs, the scheduler adds the same to both, so a tick
    // between the two reads makes this wrong by that tick.
    unsafe {
        let start = (&raw const (*task).se.exec_start).read_volatile();
        start.wrapping_sub((&raw const (*task).se.sum_exec_runtime).read_volatile())
    }
}

/// The same, but it stands while the task waits for a CPU.
#[inline]
pub(crate) fn asleep_ns() -> u64 {
    off_cpu_ns().wrapping_sub(queued_ns())
}

/// How long the current task has waited for a CPU, if the kernel counts that.
#[inline]
pub(crate) fn queued_ns() -> u64 {
    #[cfg(CONFIG_SCHED_INFO)]
    // SAFETY: The current task is live, and this changes only while it does not run.
    let queued = unsafe { (*clump_current()).sched_info.run_delay };
    #[cfg(not(CONFIG_SCHED_INFO))]
    let queued = 0;
    queued
}

/// How often the current task has gone to sleep.
#[inline]
pub(crate) fn sleeps() -> u64 {
    // SAFETY: The current task is live, and this changes only while it does not run.
    unsafe { (*clump_current()).nvcsw as u64 }
}

fn has_flag(flag: u32) -> bool {
    // SAFETY: The current task is live, and only it writes its flags.
    unsafe { (*clump_current()).flags & flag != 0 }
}

pub(crate) fn is_kernel_thread() -> bool {
    has_flag(bindings::PF_KTHREAD)
}

/// By the flags that `loop_process_work` sets. No other reader of files has both.
#[inline]
pub(crate) fn is_loop_worker() -> bool {
    has_flag(bindings::PF_LOCAL_THROTTLE) && has_flag(bindings::PF_MEMALLOC_NOIO)
}

/// Whether a filesystem has lent it other credentials, as overlayfs does for its layers.
pub(crate) fn has_borrowed_credentials() -> bool {
    let task = clump_current();
    // SAFETY: The current task is live, and only it changes these. They are only compared.
    unsafe { (*task).cred != (*task).real_cred }
}

/// Whether it is a kernel thread that has asked to run last, as khugepaged has.
pub(crate) fn is_background_thread() -> bool {
    is_kernel_thread() && clump_current_nice() == bindings::MAX_NICE as c_int
}

/// Whether its process is in another cgroup than its parent, as a service or a container is.
pub(crate) fn has_left_parents_cgroup() -> bool {
    let _rcu = rcu::read_lock();
    let task = clump_current();
    // SAFETY: The RCU read lock keeps the parent alive. The cgroups are only compared.
    unsafe {
        (*task).pid == (*task).tgid
            && clump_task_dfl_cgroup(task) != clump_task_dfl_cgroup(clump_real_parent(task))
    }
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

/// Whether its I/O is in the idle class, as under `ionice -c3` or `SCHED_IDLE`.
pub(crate) fn has_idle_io_class() -> bool {
    clump_current_ioprio_class() == bindings::IOPRIO_CLASS_IDLE as c_int
}

/// Each of Linux's readahead paths adds its folios in a `memalloc_nofs_save` scope.
pub(crate) fn is_reading_ahead() -> bool {
    has_flag(bindings::PF_MEMALLOC_NOFS)
}

/// Who the current task is.
pub(crate) struct Current {
    pub(crate) id: u32,
    /// The tasks that it came from, nearest first.
    pub(crate) ancestors: [u32; 2],
    /// Its own, also while overlayfs lends it the mounter's credentials.
    pub(crate) user: u32,
    /// The cgroup that it works for, which for a loop device's worker is the reader's.
    pub(crate) cgroup_id: u64,
}

/// The cgroup that the current task works for. It lives as long as the RCU read lock is held.
#[inline]
fn cgroup_under(_: &rcu::Guard) -> *mut bindings::cgroup {
    let task = clump_current();
    // SAFETY: The RCU read lock keeps the cgroup alive. The task holds a memory cgroup for as long
    // as it has that active.
    unsafe {
        match NonNull::new((*task).active_memcg) {
            Some(active) => (*active.as_ptr()).css.cgroup,
            None => clump_task_dfl_cgroup(task),
        }
    }
}

#[inline]
fn cgroup_id_under(rcu: &rcu::Guard) -> u64 {
    // SAFETY: The RCU read lock keeps the cgroup alive.
    unsafe { clump_cgroup_id(cgroup_under(rcu)) }
}

/// Writes the path of that cgroup from the root of the hierarchy, as far as it fits.
pub(crate) fn write_cgroup_path(out: &mut PathText) {
    let rcu = rcu::read_lock();
    // SAFETY: The RCU read lock keeps the cgroup alive, and the length is the buffer's.
    unsafe {
        clump_cgroup_path(
            cgroup_under(&rcu),
            out.buffer.as_mut_ptr(),
            out.buffer.len(),
        )
    };
    out.within = 0..out.buffer.iter().position(|byte| *byte == 0).unwrap_or(0);
}

/// A number that changes when the current task runs another program, and differs from that of an
/// earlier task with its id.
#[inline]
pub(crate) fn incarnation() -> u64 {
    let task = clump_current();
    // SAFETY: The current task is live, and only its own `execve` changes these.
    unsafe { (*task).start_time.wrapping_add((*task).self_exec_id) }
}

/// See [`Current::cgroup_id`].
#[inline]
pub(crate) fn cgroup_id() -> u64 {
    cgroup_id_under(&rcu::read_lock())
}

#[inline]
pub(crate) fn current() -> Current {
    let rcu = rcu::read_lock();
    let task = clump_current();
    // SAFETY: The RCU read lock keeps the parents alive. Every task has a parent.
    let (own, leader, parent, grandparent) = unsafe {
        let parent = clump_real_parent(task);
        let grandparent = clump_real_parent(parent);
        ((*task).pid, (*task).tgid, (*parent).pid, (*grandparent).pid)
    };
    let ancestors = if own == leader {
        [parent, grandparent]
    } else {
        [leader, parent]
    };
    Current {
        id: own as u32,
        ancestors: ancestors.map(|task| task as u32),
        user: clump_current_real_uid(),
        cgroup_id: cgroup_id_under(&rcu),
    }
}

/// Whether the current task is inside `execve`, past the opening of the program itself.
pub(crate) fn is_loading_program() -> bool {
    // SAFETY: The current task is live, and only it writes the word that holds this bit.
    unsafe { bindings::task_struct::in_execve_raw(clump_current()) != 0 }
}

/// Gives `each` the current program's arguments, piece by piece, up to a page of them. It does not
/// fault, so it is for when `execve` has just written them.
pub(crate) fn read_arguments(each: &mut dyn FnMut(&[u8])) {
    let mut buffer = [0u8; 256];
    // SAFETY: The current task is live, and holds its `mm` if it has one.
    let (start, end) = unsafe {
        let mm = (*clump_current()).mm;
        if mm.is_null() {
            return;
        }
        (
            (*mm).__bindgen_anon_1.arg_start,
            (*mm).__bindgen_anon_1.arg_end,
        )
    };
    let end = end.min(start.saturating_add(kernel::page::PAGE_SIZE));
    for at in (start..end).step_by(buffer.len()) {
        let len = end.saturating_sub(at).min(buffer.len());
        // SAFETY: The copy checks its source, and the buffer has room for `len` bytes.
        let failed = unsafe {
            bindings::copy_from_user_nofault(buffer.as_mut_ptr().cast(), at as *const c_void, len)
        };
        match buffer.get(..len).filter(|_| failed == 0) {
            Some(piece) => each(piece),
            None => return,
        }
    }
}
