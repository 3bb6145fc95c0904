// SPDX-License-Identifier: GPL-2.0

//! The shape of a stride: up to three loops within each other, each with a constant step.
//!
//! The model sees pages, and a program steps in bytes. So places and steps have fractions, and are
//! fitted to the requests by least squares. Arithmetic wraps: at worst it names a wrong page.

use super::history::Progression;
use core::ops::Range;

/// One page, in the fixed-point numbers of this file.
const PAGE: i64 = 1 << 16;
const LOOPS_MAX: usize = 3;

fn fixed(pages: i64) -> i64 {
    pages.wrapping_mul(PAGE)
}

/// The middle of a page, which is the best guess at a byte in it.
fn middle(page: i64) -> i64 {
    fixed(page).wrapping_add(PAGE / 2)
}

fn scaled(value: i64, numerator: i64, denominator: i64) -> i64 {
    (value.wrapping_mul(numerator).checked_div(denominator)).unwrap_or(0)
}

#[derive(Clone, Copy, Default)]
struct Loop {
    step: i64,
    /// The reader's turn in it.
    turn: u32,
    /// How many turns it has. `None` for the outermost, whose end has not been seen.
    turns: Option<u32>,
    /// How many requests its step was fitted to.
    samples: u16,
}

/// A pattern, as it stands at one of its requests.
#[derive(Clone, Copy, Default)]
pub(super) struct Pattern {
    /// The innermost first.
    loops: [Loop; LOOPS_MAX],
    /// Where the request begins.
    first: i64,
    /// How far its last byte lies from there.
    reach: i64,
    /// The outermost loop that has turned to get there.
    turned: usize,
}

impl Pattern {
    /// The one that stands at the third request of `seen`.
    pub(super) fn of(seen: Progression) -> Self {
        let [oldest, between, latest] = seen.firsts.map(middle);
        let step = latest.wrapping_sub(oldest) / 2;
        let mean = oldest.wrapping_add(between).wrapping_add(latest) / 3;
        let innermost = Loop {
            step,
            turn: 2,
            turns: None,
            samples: 3,
        };
        Self {
            loops: [innermost, Loop::default(), Loop::default()],
            first: mean.wrapping_add(step),
            reach: fixed(seen.pages.saturating_sub(1).into()),
            turned: 0,
        }
    }

    /// The pages of this request. Empty if it would lie before the file.
    #[inline]
    pub(super) fn pages(&self) -> Range<u64> {
        let page = |place: i64| (place.max(0) / PAGE) as u64;
        let end = self.first.wrapping_add(self.reach).wrapping_add(PAGE);
        page(self.first)..page(end)
    }

    /// The request after this one.
    #[inline]
    pub(super) fn next(self) -> Self {
        self.skip(1)
    }

    /// The one that comes `requests` later, which is 1 or more.
    #[inline]
    pub(super) fn skip(mut self, requests: u32) -> Self {
        let (mut carry, mut turned) = (requests, None);
        for (depth, each) in self.loops.iter_mut().enumerate() {
            let (sum, turns) = (each.turn.saturating_add(carry), each.turns.unwrap_or(0));
            let turn = sum.checked_rem(turns).unwrap_or(sum);
            let moved = i64::from(turn).wrapping_sub(each.turn.into());
            self.first = self.first.wrapping_add(each.step.wrapping_mul(moved));
            (each.turn, carry) = (turn, sum.checked_div(turns).unwrap_or(0));
            turned = turned.or((turn > 0).then_some(depth));
        }
        self.turned = turned.unwrap_or(0);
        self
    }

    /// Whether the step to this request has been taken twice.
    #[inline]
    pub(super) fn is_confirmed(&self) -> bool {
        (self.loops.get(self.turned)).is_some_and(|turned| turned.samples > 2)
    }

    /// Notes that the reader has come here. `seen` is its request, unless that tells nothing.
    #[inline]
    pub(super) fn fit(&mut self, seen: Option<&Range<u64>>) -> Option<()> {
        let turned = self.loops.get_mut(self.turned)?;
        turned.samples = turned.samples.saturating_add(1);
        let (seen, n) = (seen?, i64::from(turned.samples));
        // A request that is further off was partly cached, or is only the first of several.
        let is_near = |error: &i64| error.unsigned_abs() <= const { PAGE as u64 * 3 / 2 };
        let error = Some(middle(seen.start as i64).wrapping_sub(self.first)).filter(is_near)?;
        let pairs = n.wrapping_mul(n.wrapping_add(1));
        let weight = n.wrapping_mul(4).wrapping_sub(2);
        self.first = self.first.wrapping_add(scaled(error, weight, pairs));
        turned.step = turned.step.wrapping_add(scaled(error, 6, pairs));

        let reach = fixed(seen.end.wrapping_sub(seen.start).wrapping_sub(1) as i64);
        let error = Some(reach.wrapping_sub(self.reach)).filter(is_near)?;
        self.reach = self.reach.wrapping_add(scaled(error, 1, n));
        Some(())
    }

    /// Makes each request as long as this one would be with `pages`, which lie before or after it.
    /// With `doubles` it grows at least twofold. It never grows into the next.
    pub(super) fn widen(&mut self, pages: &Range<u64>, doubles: bool) {
        let (own, [innermost, ..]) = (self.pages(), self.loops);
        let is_before = pages.start < own.start;
        let lacking = match is_before {
            true => own.start.saturating_sub(pages.start),
            false => pages.end.saturating_sub(own.end),
        };
        let length = self.reach.wrapping_add(PAGE);
        let room = innermost.step.wrapping_abs().wrapping_sub(length).max(0);
        let growth = (fixed(lacking as i64).max(if doubles { length } else { 0 })).min(room);
        self.reach = self.reach.wrapping_add(growth);
        if is_before {
            self.first = self.first.wrapping_sub(growth);
        }
    }

    /// Takes the reader's leaving this request for `new` as the turn of an outer loop. `None` if
    /// the two step differently, or there are too many loops.
    pub(super) fn nest(mut self, new: &Self) -> Option<Self> {
        let ([own, ..], [theirs, ..]) = (self.loops, new.loops);
        (own.step.abs_diff(theirs.step) <= PAGE as u64).then_some(())?;
        // The loop that was left is the innermost that had not run out.
        let is_running = |each: &Loop| each.turns != Some(each.turn.saturating_add(1));
        let left = self.loops.iter().position(is_running)?;
        let (inner, outer) = self.loops.split_at_mut_checked(left)?;
        let mut began = self.first;
        for each in inner {
            let turn = core::mem::take(&mut each.turn);
            began = began.wrapping_sub(each.step.wrapping_mul(turn.into()));
        }
        let (ended, around) = outer.split_first_mut()?;
        // An outer step that has never come true was wrong, and is replaced.
        let outermost = if left > 0 && ended.samples <= 2 {
            ended
        } else {
            began = began.wrapping_sub(ended.step.wrapping_mul(ended.turn.into()));
            (ended.turns, ended.turn) = (Some(ended.turn.saturating_add(1)), 0);
            around.first_mut()?
        };
        let begins = new.first.wrapping_sub(theirs.step.wrapping_mul(2));
        *outermost = Loop {
            step: begins.wrapping_sub(began),
            turn: 1,
            turns: None,
            samples: 2,
        };
        self.first = begins;
        Some(self.skip(2))
    }
}
