// SPDX-License-Identifier: GPL-2.0

//! The mark that a predictor leaves on a chunk that it has planned.

use crate::model::types::WalkerId;

/// How far along a walk something is. Both parts wrap.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Distance {
    pub(crate) steps: u16,
    /// The sum of the steps' risks.
    pub(crate) risk: u16,
}

impl Distance {
    pub(crate) fn plus(self, more: Self) -> Self {
        Self {
            steps: self.steps.wrapping_add(more.steps),
            risk: self.risk.wrapping_add(more.risk),
        }
    }

    pub(crate) fn minus(self, less: Self) -> Self {
        Self {
            steps: self.steps.wrapping_sub(less.steps),
            risk: self.risk.wrapping_sub(less.risk),
        }
    }
}

/// Which walker has planned a chunk, and how far it had come by then.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stamp {
    pub(crate) walker: WalkerId,
    pub(crate) distance: Distance,
}

/// Tells whether a stamp still holds. Only the predictor that made it knows.
pub(crate) trait Plans {
    /// Whether its walker still exists.
    fn is_live(&self, _: Stamp) -> bool {
        false
    }
}
