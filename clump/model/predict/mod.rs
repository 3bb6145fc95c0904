// SPDX-License-Identifier: GPL-2.0

//! The predictors. Each owns its state, reads the store, and knows no other.

mod launch;
mod markov;
mod paper;
mod predictor;
pub(crate) mod strategy;

pub(crate) use paper::Paper;
pub(crate) use predictor::Predictor;

/// The predictors of the `adaptive` policy. They hear of each request in this order, and take
/// turns at fetching.
pub(crate) type Adaptive<H> = predictor::Both<markov::Markov<H>, launch::Launches<H>>;
