// SPDX-License-Identifier: GPL-2.0

//! How much of a task's sleep has held up its job. Tasks that wait side by side, or while another
//! computes, lose less on the clock than the sum of their sleeps.

/// How a task's cgroup has waited for I/O on the task's CPU, since its previous request.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stall {
    /// For how long some task was waiting.
    pub some_ns: u32,
    /// The part of that in which none could run.
    pub full_ns: u32,
    /// The tasks that share that part.
    pub tasks: u32,
}

impl Stall {
    /// What a wait of `ns` comes to on the clock. All of it, if it was not seen as a stall.
    #[inline]
    pub(super) fn on_the_clock(self, ns: u32) -> u32 {
        let stalled = u64::from(ns).saturating_mul(self.full_ns.min(self.some_ns).into());
        let whole = u64::from(self.some_ns).saturating_mul(self.tasks.max(1).into());
        stalled.checked_div(whole).map_or(ns, |part| part as u32)
    }
}
