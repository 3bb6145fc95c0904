//! Prediction accuracy against the number of steps, after Oly and Reed (ICS 2002).
//!
//! The chain learns from every access as it comes, with no cache. At the end of a request each
//! strategy predicts the task's next chunks; a step is right if that very chunk comes at that very
//! step. A task's next predictions are made when its last ones have been scored.

use anyhow::{ensure, Result};
use clump_model::{Handle, HostHeap, Kind, Model, Page, Policy, Run, Settings, Strategy};
use rustc_hash::FxHashMap;
use serde::Serialize;

use super::flags::STRATEGIES;
use super::{predictor, Options};
use crate::trace::{self, Event, Request};
use crate::{output, units};

/// In the order of [`STRATEGIES`].
const COMPARED: [Strategy; 3] = [Strategy::Greedy, Strategy::Path, Strategy::Amortized];
/// A trace does not tell when a task ends, so past this many all are taken to have.
const MAX_TASKS: usize = 4096;

/// A chunk, as its file and its first page.
type Place = (Handle, Page);

#[derive(Serialize)]
pub struct Score {
    pub strategy: &'static str,
    pub steps: u32,
    pub predictions: u64,
    /// The steps that were predicted at all: the chain may end early.
    pub steps_predicted: u64,
    pub steps_right: u64,
    /// `steps_right` over all the steps that were asked for.
    pub accuracy: f64,
    #[serde(skip)]
    method: Strategy,
}

#[derive(Default)]
struct Task {
    latest: Option<Place>,
    /// For each score, the prediction that waits; none if this is empty.
    predicted: Vec<Vec<Place>>,
    came: Vec<Place>,
}

pub struct Examiner {
    model: Model<HostHeap>,
    most_steps: usize,
    tasks: FxHashMap<u32, Task>,
    /// By steps, then by strategy.
    pub scores: Vec<Score>,
}

impl Examiner {
    /// Scores predictions of 1, 2, 4, ... and `most_steps` steps.
    pub fn new(settings: Settings, most_steps: u16) -> Self {
        let lengths =
            (1..=most_steps).filter(|&steps| steps.is_power_of_two() || steps == most_steps);
        let scores = lengths.flat_map(|steps| {
            STRATEGIES
                .into_iter()
                .zip(COMPARED)
                .map(move |(strategy, method)| Score {
                    strategy,
                    steps: steps.into(),
                    predictions: 0,
                    steps_predicted: 0,
                    steps_right: 0,
                    accuracy: 0.0,
                    method,
                })
        });
        Self {
            model: Model::new(
                HostHeap,
                Settings {
                    policy: Policy::Paper,
                    ..settings
                },
            ),
            most_steps: most_steps.into(),
            tasks: FxHashMap::default(),
            scores: scores.collect(),
        }
    }

    pub fn observe(&mut self, request: &Request) {
        let seen = predictor::for_model(request);
        self.model.observe(
            &seen,
            [Run {
                first: Page(request.first),
                pages: request.pages,
                kind: Kind::Hit,
            }],
        );
        if self.tasks.len() >= MAX_TASKS {
            self.tasks.clear();
        }
        let task = self.tasks.entry(request.task).or_default();
        let chunk_size = u64::from(self.model.settings().chunk_size);
        for chunk in request.first / chunk_size..request.end().div_ceil(chunk_size) {
            let place = (seen.file, Page(chunk * chunk_size));
            if task.latest.replace(place) == Some(place) || task.predicted.is_empty() {
                continue;
            }
            task.came.push(place);
            if task.came.len() == self.most_steps {
                for (score, predicted) in self.scores.iter_mut().zip(task.predicted.drain(..)) {
                    score.add(&predicted, &task.came);
                }
                task.came.clear();
            }
        }
        if task.predicted.is_empty() {
            let from = Page(request.end() - 1);
            let predict = |score: &Score| {
                self.model
                    .predict(&seen.file, from, score.method, score.steps)
                    .collect()
            };
            task.predicted.extend(self.scores.iter().map(predict));
        }
    }
}

impl Score {
    fn add(&mut self, predicted: &[Place], came: &[Place]) {
        self.predictions += 1;
        self.steps_predicted += predicted.len() as u64;
        self.steps_right += predicted.iter().zip(came).filter(|(a, b)| a == b).count() as u64;
        self.accuracy = self.steps_right as f64 / (self.predictions * u64::from(self.steps)) as f64;
    }
}

pub fn run(options: &Options, settings: Settings) -> Result<()> {
    let mut examiner = Examiner::new(settings, options.steps);
    let summary = trace::read(&options.trace, |event| {
        if let Event::Read(request) = event {
            examiner.observe(request);
        }
        Ok(())
    })?;
    let predictions = examiner.scores[0].predictions;
    ensure!(
        predictions > 0,
        "the trace is too short to check {} steps; lower --steps",
        options.steps
    );
    if options.json {
        return Ok(examiner.scores.iter().try_for_each(output::json)?);
    }
    let rows = examiner.scores.chunks(COMPARED.len()).map(|scores| {
        let accuracies = scores
            .iter()
            .map(|score| units::percent(Some(score.accuracy)));
        [scores[0].steps.to_string()]
            .into_iter()
            .chain(accuracies)
            .collect()
    });
    output::line(format!(
        "{}; {} predictions\n",
        super::describe_trace(&summary),
        units::count(predictions)
    ))?;
    output::line(output::table(&[&["steps"], &STRATEGIES[..]].concat(), rows))?;
    Ok(output::line(
        "\nthe share of steps at which the predicted chunk came",
    )?)
}
