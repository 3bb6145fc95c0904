// SPDX-License-Identifier: GPL-2.0

//! Estimating the time that prefetch saves. `docs/savings.md` has the method and how close it comes.
//!
//! Each read has a `weight`, in requests to the disk. While nothing is being prefetched, the `meter`
//! measures how long a job waits for each request. It credits that for what is prefetched later, and
//! charges what readers still wait, and the CPU time that was taken from them. A wait counts only
//! as far as it is a `stall` of the whole job.

mod meter;
mod stall;
mod weight;

pub use meter::Meter;
pub use stall::Stall;
pub use weight::Reading;
