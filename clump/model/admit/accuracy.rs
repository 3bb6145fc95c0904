// SPDX-License-Identifier: GPL-2.0

//! How often each kind of prediction has come true for one account.
//!
//! Counts in a row say little by themselves: one sighting is a sure thing when a program is started
//! again, and worthless when its reads are random. So every transition that is observed scores the
//! successors that the row had, fetched or not, in classes of like cases.

use super::risk::{risk_of, Risk};
use crate::model::store::row::{Row, Successor};
use crate::model::tuning::SCORE_OUTCOMES;

/// A probability in 65536ths, as a moving average.
#[derive(Clone, Copy)]
struct Score {
    chance: u16,
    /// How many outcomes it is an average of. The first count for more, since its start is a guess.
    weight: u8,
}

impl Score {
    const NEVER: Self = Self {
        chance: 0,
        weight: SCORE_OUTCOMES,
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
        self.weight = self.weight.saturating_add(1).min(SCORE_OUTCOMES);
        let weight = u16::from(self.weight).max(1);
        self.chance = if came_true {
            self.chance.saturating_add((!self.chance).div_ceil(weight))
        } else {
            self.chance.saturating_sub(self.chance.div_ceil(weight))
        };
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

const RECALL_CLASSES: usize = 8;

/// The class of a match in the request log that has `context` requests in common with the reader's.
pub(crate) fn recall_class(context: u32) -> u8 {
    (context / 2).min(const { RECALL_CLASSES as u32 - 1 }) as u8
}

#[derive(Clone, Copy)]
pub(crate) struct Accuracy {
    /// By kind (next chunk, next chunk in a new request, jump), by whether the successor is CN1, and
    /// by streak (0, 1, 2 to 7, more).
    steps: [[[ByCounts; 4]; 2]; 3],
    guesses: [Score; GUESS_CLASSES],
    /// That a request is soon followed by one for known chunks near it, out of sequence.
    nearby: Score,
    /// That what followed a match in the request log is soon asked for, by the context of that match.
    recalls: [Score; RECALL_CLASSES],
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
            recalls: [Score::NEVER; RECALL_CLASSES],
        }
    }
}

impl Accuracy {
    /// The positions of a step's score in `steps`.
    #[inline]
    fn class(row: &Row, successor: Successor, context: Context) -> [usize; 5] {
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
        let is_first = row.first() == Some(successor.chunk);
        let count = successor.count.clamp(1, 3).saturating_sub(1);
        [kind, is_first.into(), streak, count as usize, rivals]
    }

    fn step_mut(&mut self, [kind, first, streak, count, rivals]: [usize; 5]) -> Option<&mut Score> {
        let by_streak = self.steps.get_mut(kind)?.get_mut(first)?;
        by_streak.get_mut(streak)?.get_mut(count)?.get_mut(rivals)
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
            if let Some(score) = self.step_mut(Self::class(row, successor, context)) {
                score.update(came_true);
            }
        }
    }

    #[inline]
    pub(crate) fn step_risk(
        &self,
        row: &Row,
        successor: Successor,
        context: Context,
    ) -> Option<Risk> {
        let [kind, first, streak, count, rivals] = Self::class(row, successor, context);
        let by_streak = self.steps.get(kind)?.get(first)?;
        Some(risk_of(
            by_streak.get(streak)?.get(count)?.get(rivals)?.chance,
        ))
    }

    pub(crate) fn score_guess(&mut self, class: u8, came_true: bool) {
        if let Some(score) = self.guesses.get_mut(usize::from(class)) {
            score.update(came_true);
        }
    }

    pub(crate) fn guess_risk(&self, class: u8) -> Option<Risk> {
        Some(risk_of(self.guesses.get(usize::from(class))?.chance))
    }

    pub(crate) fn score_recall(&mut self, class: u8, came_true: bool) {
        if let Some(score) = self.recalls.get_mut(usize::from(class)) {
            score.update(came_true);
        }
    }

    pub(crate) fn recall_risk(&self, class: u8) -> Option<Risk> {
        Some(risk_of(self.recalls.get(usize::from(class))?.chance))
    }

    pub(crate) fn score_nearby(&mut self, came_true: bool) {
        self.nearby.update(came_true);
    }

    pub(crate) fn nearby_risk(&self) -> Risk {
        risk_of(self.nearby.chance)
    }
}
