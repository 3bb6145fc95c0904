// SPDX-License-Identifier: GPL-2.0

//! How often each kind of prediction has come true for one account, and so how far it may run ahead.
//!
//! Counts in a row say little by themselves: one sighting is a sure thing when a program is started
//! again, and worthless when its reads are random. So every transition that is observed scores the
//! successors that the row had, fetched or not, in classes of like cases. A step's risk is
//! -log2 of its class's score, and a walker stops where the risks ahead of its reader add up to the
//! account's tolerance. The tolerance follows how much of what was fetched has been used.

use crate::model::store::row::{Row, Successor};

/// -log2 of a probability, in 256ths of a bit.
pub(crate) type Risk = u16;
pub(crate) const BIT: Risk = 256;

/// A step that comes true less often than 1 in 11 is never taken.
const RISK_MAX: Risk = 7 * BIT / 2;
const TOLERANCE_MIN: u32 = BIT as u32 / 2;
const TOLERANCE_MAX: u32 = RISK_MAX as u32;
/// A guess must be right half of the time, whatever credit the rows have earned.
const GUESS_TOLERANCE: u32 = BIT as u32;
/// Neighbours are fetched only if one request in 8 is soon followed by one for known chunks near it.
const NEARBY_MIN: u16 = u16::MAX / 8;
/// The most chunks after a miss that count as its neighbours.
const REACH_MAX: u32 = 16;

/// A fetched page costs `PRICE` credits and a used one earns `REWARD`, so the tolerance settles where
/// 42% of what walkers fetch is used.
const PRICE: u32 = 16;
const REWARD: u32 = 38;
const CREDIT_MAX: u32 = 4096 * PRICE;

/// A probability in 65536ths, as a moving average.
#[derive(Clone, Copy)]
struct Score {
    chance: u16,
    /// How many outcomes it is an average of. The first count for more, since its start is a guess.
    weight: u8,
}

impl Score {
    const WEIGHT_MAX: u8 = 64;
    const NEVER: Self = Self {
        chance: 0,
        weight: Self::WEIGHT_MAX,
    };

    fn of(numerator: u32, denominator: u32) -> Self {
        let chance = numerator
            .saturating_mul(u16::MAX.into())
            .checked_div(denominator);
        Self {
            chance: chance.unwrap_or(0) as u16,
            weight: 4,
        }
    }

    fn update(&mut self, came_true: bool) {
        self.weight = self.weight.saturating_add(1).min(Self::WEIGHT_MAX);
        let weight = u16::from(self.weight).max(1);
        self.chance = if came_true {
            self.chance.saturating_add((!self.chance).div_ceil(weight))
        } else {
            self.chance.saturating_sub(self.chance.div_ceil(weight))
        };
    }

    /// The logarithm is taken as linear between powers of two.
    fn risk(self) -> Option<Risk> {
        let whole = self.chance.leading_zeros();
        let fraction = (!self.chance.checked_shl(whole)?) >> 7;
        let risk = (whole as Risk).saturating_mul(BIT).saturating_add(fraction);
        (risk <= RISK_MAX).then_some(risk)
    }
}

/// What a step's class depends on, besides its row.
#[derive(Clone, Copy)]
pub(crate) struct Context {
    /// The step does not lead to the next chunk of the same file.
    pub(crate) jump: bool,
    /// It is known to begin a request. Within one, the next chunk follows however random they are.
    pub(crate) begins_request: bool,
    /// The jumps in a row that came true before it.
    pub(crate) streak: u8,
}

/// Classes by the successor's count (1, 2, more) and its rivals' (0, 1, 2 to 3, more).
type ByCounts = [[Score; 4]; 3];

/// The classes of guesses, which read on where the chain has no rows.
pub(crate) const GUESS_CLASSES: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Accuracy {
    /// By kind (next chunk, next chunk in a new request, jump), by whether the successor is CN1, and
    /// by streak (0, 1, 2 to 7, more).
    steps: [[[ByCounts; 4]; 2]; 3],
    guesses: [Score; GUESS_CLASSES],
    /// That a request is soon followed by one for known chunks near it, out of sequence.
    nearby: Score,
    credit: u32,
}

impl Default for Accuracy {
    /// Steps along rows start with a high score, and guesses with none.
    fn default() -> Self {
        let by_streak = [2, 4, 16, 64].map(|trust: u32| {
            [1, 2, 4].map(|count: u32| {
                [0, 1, 2, 4].map(|rivals: u32| {
                    let total = count.saturating_add(rivals).saturating_mul(trust);
                    Score::of(count.saturating_mul(trust), total.saturating_add(1))
                })
            })
        });
        Self {
            steps: [[by_streak; 2]; 3],
            guesses: [Score::NEVER; GUESS_CLASSES],
            nearby: Score::NEVER,
            credit: CREDIT_MAX / 2,
        }
    }
}

impl Accuracy {
    fn class(&mut self, row: &Row, successor: Successor, context: Context) -> Option<&mut Score> {
        let streak = match context.streak {
            0 => 0,
            1 => 1,
            2..=7 => 2,
            _ => 3,
        };
        let kind = match context.jump {
            false => usize::from(context.begins_request),
            true => 2,
        };
        let rivals = match row.total().saturating_sub(successor.count) {
            0 => 0,
            1 => 1,
            2..=3 => 2,
            _ => 3,
        };
        self.steps
            .get_mut(kind)?
            .get_mut(usize::from(row.first() == Some(successor.chunk)))?
            .get_mut(streak)?
            .get_mut(successor.count.min(3).checked_sub(1)? as usize)?
            .get_mut(rivals)
    }

    pub(crate) fn score_step(
        &mut self,
        row: &Row,
        successor: Successor,
        context: Context,
        came_true: bool,
    ) {
        // Beyond its first step, a walker cannot know where requests will begin.
        let anywhere = (context.begins_request && !context.jump).then_some(Context {
            begins_request: false,
            ..context
        });
        for context in core::iter::once(context).chain(anywhere) {
            if let Some(score) = self.class(row, successor, context) {
                score.update(came_true);
            }
        }
    }

    /// `None` if the step is too unlikely to take.
    pub(crate) fn step_risk(
        &mut self,
        row: &Row,
        successor: Successor,
        context: Context,
    ) -> Option<Risk> {
        self.class(row, successor, context)?.risk()
    }

    pub(crate) fn score_guess(&mut self, class: u8, came_true: bool) {
        if let Some(score) = self.guesses.get_mut(usize::from(class)) {
            score.update(came_true);
        }
    }

    /// Scaled so that guesses whose risks add up to `GUESS_TOLERANCE` take the whole tolerance.
    pub(crate) fn guess_risk(&self, class: u8) -> Option<Risk> {
        let risk = u32::from(self.guesses.get(usize::from(class))?.risk()?);
        Risk::try_from(risk.saturating_mul(self.tolerance().into()) / GUESS_TOLERANCE).ok()
    }

    pub(crate) fn score_nearby(&mut self, came_true: bool) {
        self.nearby.update(came_true);
    }

    /// How many chunks after a miss are worth a look.
    pub(crate) fn reach(&self) -> u32 {
        if self.nearby.chance < NEARBY_MIN {
            return 0;
        }
        self.credit.saturating_mul(REACH_MAX) / CREDIT_MAX
    }

    pub(crate) fn pay(&mut self, pages_fetched: u32) {
        self.credit = self
            .credit
            .saturating_sub(pages_fetched.saturating_mul(PRICE));
    }

    pub(crate) fn earn(&mut self, pages_used: u32) {
        self.credit = self
            .credit
            .saturating_add(pages_used.saturating_mul(REWARD))
            .min(CREDIT_MAX);
    }

    /// The most risk that a walker may have ahead of its reader.
    pub(crate) fn tolerance(&self) -> Risk {
        let earned = self.credit.saturating_mul(TOLERANCE_MAX - TOLERANCE_MIN) / CREDIT_MAX;
        earned.saturating_add(TOLERANCE_MIN) as Risk
    }
}
