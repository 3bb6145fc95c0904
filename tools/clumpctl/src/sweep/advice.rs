//! Chooses the settings to recommend, and says how they compare with the defaults.

use super::grid::Trial;
use crate::sim::Outcome;
use crate::units;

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

/// The advice beside what the user has without it.
pub struct Verdict {
    /// `None` advises turning the module off.
    pub best: Option<Outcome>,
    pub readahead: Outcome,
    pub defaults: Outcome,
    pub budget: f64,
}

impl Verdict {
    pub fn is_worse_than_defaults(&self) -> bool {
        match self.best {
            Some(best) => self.defaults.hit_rate > best.hit_rate + TIE,
            None => self.defaults.hit_rate >= self.readahead.hit_rate + WORTHWHILE_GAIN,
        }
    }

    /// Ends with the line that introduces the commands.
    pub fn describe(&self) -> String {
        let budget = self.budget;
        let mut lines = vec![
            format!("Readahead alone has {}.", score(&self.readahead)),
            format!("The defaults have {}.", score(&self.defaults)),
        ];
        lines.extend(self.caution());
        lines.push(match &self.best {
            Some(best) => format!(
                "The best within {budget:.2} reads has {}, with a model of {}:",
                score(best),
                units::bytes(best.model_bytes)
            ),
            None => format!("Nothing tried within {budget:.2} reads beats readahead alone:"),
        });
        lines.join("\n")
    }

    fn caution(&self) -> Option<String> {
        if !self.is_worse_than_defaults() {
            return None;
        }
        let cause = if self.defaults.reads > self.budget {
            let enough = (self.defaults.reads * 100.0).ceil() / 100.0;
            format!("they are over the limit on reads, which --max-reads {enough:.2} would lift")
        } else {
            "they were not among the combinations".into()
        };
        Some(format!(
            "The advice below hits less than the defaults: {cause}."
        ))
    }
}

fn score(outcome: &Outcome) -> String {
    format!(
        "{} hits at {:.2} reads",
        units::percent(Some(outcome.hit_rate)),
        outcome.reads
    )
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

    #[test]
    fn advice_that_hits_less_than_the_defaults_says_so_and_why() {
        let caution = |best: Option<f64>, defaults, reads| {
            let verdict = Verdict {
                best: best.map(|hit_rate| trial(1, hit_rate, 1.1, 0).outcome),
                readahead: trial(0, 0.4, 1.0, 0).outcome,
                defaults: trial(1, defaults, reads, 0).outcome,
                budget: 1.3,
            };
            verdict.caution().unwrap_or_default()
        };
        assert!(caution(Some(0.466), 0.65, 1.301).contains("--max-reads 1.31 "));
        assert!(caution(None, 0.65, 1.301).contains("--max-reads 1.31 "));
        assert!(caution(Some(0.466), 0.65, 1.2).contains("not among"));
        assert_eq!(caution(Some(0.65), 0.65, 1.2), "");
        assert_eq!(caution(None, 0.401, 1.2), "");
    }
}
