// SPDX-License-Identifier: GPL-2.0

//! What pressure stall information (PSI) has counted of the current cgroup's waits for I/O.

/// The counts on one CPU. The times are nanoseconds, which wrap.
#[derive(Clone, Copy)]
pub(crate) struct IoStalls {
    /// Stands for the cgroup and the CPU. Counts from different places cannot be compared.
    pub(crate) place: u64,
    /// Some task was waiting.
    pub(crate) some_ns: u32,
    /// Some task was waiting, and none could run.
    pub(crate) full_ns: u32,
    /// Those that wait or can run now.
    pub(crate) tasks: u32,
}

/// `None` for the root cgroup, and where PSI is off. A time is up to date once its state has ended.
#[cfg(CONFIG_PSI)]
#[inline]
pub(crate) fn of_current_cgroup() -> Option<IoStalls> {
    use super::helpers::{clump_current, clump_raw_cpu_ptr, clump_task_dfl_cgroup};
    use kernel::bindings::{
        psi_group_cpu, psi_states_PSI_IO_FULL, psi_states_PSI_IO_SOME, psi_task_count_NR_IOWAIT,
        psi_task_count_NR_RUNNING,
    };

    let _rcu = kernel::sync::rcu::read_lock();
    // SAFETY: The RCU read lock keeps the task's cgroup alive, and its `psi` is freed only with it.
    // That is null or has its per-CPU counts, of which any CPU's may be read. The scheduler writes
    // them as whole words, and the indices are the kernel's own.
    unsafe {
        let group = (*clump_task_dfl_cgroup(clump_current())).psi;
        if group.is_null() || !(&raw const (*group).enabled).read_volatile() {
            return None;
        }
        let counts = clump_raw_cpu_ptr((*group).pcpu.cast()).cast::<psi_group_cpu>();
        let (times, tasks) = (&raw const (*counts).times, &raw const (*counts).tasks);
        let word = |array: *const u32, at: u32| array.add(at as usize).read_volatile();
        Some(IoStalls {
            place: counts as u64,
            some_ns: word(times.cast(), psi_states_PSI_IO_SOME),
            full_ns: word(times.cast(), psi_states_PSI_IO_FULL),
            tasks: word(tasks.cast(), psi_task_count_NR_IOWAIT)
                .saturating_add(word(tasks.cast(), psi_task_count_NR_RUNNING)),
        })
    }
}

#[cfg(not(CONFIG_PSI))]
pub(crate) fn of_current_cgroup() -> Option<IoStalls> {
    None
}
