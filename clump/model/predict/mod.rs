// SPDX-License-Identifier: GPL-2.0

//! The predictors. Each owns its state, reads the store, and knows no other.

mod launch;
mod markov;
mod nearby;
mod paper;
mod predictor;
mod recall;
mod sequential;
pub(crate) mod strategy;
mod stride;
mod waiting;

pub(crate) use paper::Paper;
use predictor::Both;
pub(crate) use predictor::{Opening, Predictor, Stage};

/// The predictors of the `adaptive` policy. They hear of each request in this order, and take
/// turns at fetching.
pub(crate) type Adaptive<H> = Both<
    Both<launch::Launches<H>, Both<recall::Recall<H>, markov::Markov<H>>>,
    Both<stride::Strides<H>, Both<nearby::Nearby<H>, sequential::Sequential<H>>>,
>;
