// SPDX-License-Identifier: GPL-2.0

//! How a request changes the chain. Each step is also told to a [`Listener`].

pub(crate) mod every_access;
mod extents;
pub(crate) mod first_touches;
mod listener;
pub(crate) mod lookups;
mod transitions;

pub(crate) use listener::{Listener, Novelty, State, Summary, Touch, Visit};
