//! Chooses the settings to recommend.

use super::grid::Trial;
use crate::sim::Outcome;

/// Hit rates this close are a tie, and the smaller model wins.
const TIE: f64 = 0.001;
/// A smaller gain over readahead is not worth a model.
const WORTHWHILE_GAIN: f64 = 0.005;

/// The reads that settings may cost unless the user says otherwise.
pub fn default_budget(readahead: &Outcome) -> f64 {
    (readahead.reads + 0.1).max(1.3)
}

/// The trial with the best hit rate within `budget` reads, if that beats readahead.
pub fn recommend<'a>(trials: &'a [Trial], readahead: &Outcome, budget: f64) -> Option<&'a Trial> {
    let worthwhile = trials.iter().filter(|trial| {
        trial.outcome.reads <= budget
            && trial.outcome.hit_rate >= readahead.hit_rate + WORTHWHILE_GAIN
    });
    let best = worthwhile
        .clone()
        .map(|trial| trial.outcome.hit_rate)
        .reduce(f64::max)?;
    worthwhile
        .filter(|trial| trial.outcome.hit_rate >= best - TIE)
        .min_by_key(|trial| (trial.outcome.model_bytes, trial.outcome.prefetch_unused))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::Policy;
    use crate::sweep::grid::Point;

    fn trial(chunk_size: u32, hit_rate: f64, reads: f64, model_bytes: u64) -> Trial {
        let point = Point {
            policy: Policy::Adaptive,
            chunk_size,
            cluster_size: 1,
            window_size: 1,
        };
        Trial {
            point,
            outcome: Outcome {
                hit_rate,
                reads,
                model_bytes,
                ..Outcome::default()
            },
        }
    }

    #[test]
    fn the_best_affordable_hit_rate_wins_and_memory_breaks_a_tie() {
        let trials = [
            trial(1, 0.8005, 1.1, 900),
            trial(2, 0.8, 1.2, 500),
            trial(4, 0.7, 1.0, 100),
            trial(8, 0.9, 2.0, 50),
        ];
        let choice = |readahead, budget| {
            let readahead = trial(0, readahead, 1.0, 0).outcome;
            recommend(&trials, &readahead, budget).map(|trial| trial.point.chunk_size)
        };
        assert_eq!(choice(0.5, 1.3), Some(2));
        assert_eq!(choice(0.5, 2.0), Some(8));
        assert_eq!(choice(0.8, 1.3), None);
    }
}
