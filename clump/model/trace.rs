// SPDX-License-Identifier: GPL-2.0

//! Telling the host why a prediction is not fetched.

use super::types::{Fetch, Origin};
use core::ffi::CStr;

/// The limit that holds a prediction back. It is offered again when its reader has come further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It is as far ahead of its reader as `depth`, or its launch's record, allows.
    Depth,
    /// The reader's memory has no room for more prefetch.
    Headroom,
    /// Too much of the account's prefetch lies unused.
    Quota,
    /// It is too unlikely.
    Risk,
    /// It lies too far past a fork at which the reader has yet to choose.
    Fork,
    /// The launch's tasks are reading something else.
    Diverged,
    /// The launch's latest fetches found everything cached.
    Cached,
    /// The launch has risked enough on jumps that it has seen only once.
    Unconfirmed,
    /// The launch would take the CPU from its own reader.
    BusyCpu,
}

impl Refusal {
    /// Its word in a trace.
    pub const fn name(self) -> &'static CStr {
        match self {
            Self::Depth => c"depth",
            Self::Headroom => c"headroom",
            Self::Quota => c"quota",
            Self::Risk => c"risk",
            Self::Fork => c"fork",
            Self::Diverged => c"diverged",
            Self::Cached => c"cached",
            Self::Unconfirmed => c"unconfirmed",
            Self::BusyCpu => c"busy_cpu",
        }
    }

    /// The first of `limits` that is reached.
    #[inline]
    pub(crate) fn first_of<const N: usize>(limits: [(bool, Self); N]) -> Option<Self> {
        let mut limits = limits.into_iter();
        limits.find_map(|(is_reached, refusal)| is_reached.then_some(refusal))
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
