// SPDX-License-Identifier: GPL-2.0

//! Telling the host why a prediction is not fetched.

use super::types::{Fetch, Origin};
use core::ffi::CStr;

/// Why a prediction is held back: `depth`, or the largest of the costs that outweigh its gain. It
/// is offered again when its reader has come further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It is as far ahead of its reader as `depth` allows.
    Depth,
    /// It is too likely to be wasted.
    Risk,
    /// Unused prefetch fills too much of the reader's memory.
    Headroom,
    /// Starting the read would take about as long as the miss.
    Cpu,
    /// It is too likely to be cached.
    Cached,
}

impl Refusal {
    /// Its word in a trace.
    pub const fn name(self) -> &'static CStr {
        match self {
            Self::Depth => c"depth",
            Self::Risk => c"risk",
            Self::Headroom => c"headroom",
            Self::Cpu => c"cpu",
            Self::Cached => c"cached",
        }
    }
}

impl Origin {
    /// Its word in a trace.
    pub const fn name(self) -> &'static CStr {
        match self {
            Self::Paper => c"paper",
            Self::Markov => c"markov",
            Self::Sequential => c"sequential",
            Self::Nearby => c"nearby",
            Self::Launch => c"launch",
            Self::Stride => c"stride",
            Self::Recall => c"recall",
        }
    }
}

/// Hears of each refusal.
#[derive(Clone, Copy, Debug)]
pub struct Tracer {
    /// The host's own, to tell its models apart.
    pub context: u32,
    /// It is called with `context`, and with the fetch that would have been made.
    pub refused: fn(u32, &Fetch, Refusal),
}
