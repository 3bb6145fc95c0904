//! The paper's three kinds of chart: hit rate, unused prefetch and model memory.

use super::grid::{Grid, Point, Trial};
use super::plot::{Figure, Panel, Row};
use crate::sim::Outcome;
use crate::trace::PAGE_BYTES;

const MIB: f64 = (1 << 20) as f64;

type Measure = (&'static str, fn(&Outcome) -> f64);

const HIT_RATE: Measure = ("hit rate (%)", |outcome| outcome.hit_rate * 100.0);
const READS: Measure = ("pages read per page asked for", |outcome| outcome.reads);
const UNUSED: Measure = ("unused prefetch (MiB)", |outcome| {
    outcome.prefetch_unused as f64 * PAGE_BYTES as f64 / MIB
});
const MEMORY: Measure = ("model memory (MiB)", |outcome| {
    outcome.model_bytes as f64 / MIB
});

/// The size that tells a chart's lines apart. The other one is held still.
#[derive(Clone, Copy)]
enum Lines {
    Windows,
    Clusters,
}

pub struct Charts<'a> {
    pub grid: &'a Grid,
    /// Sorted by point.
    pub trials: &'a [Trial],
    pub readahead: &'a Outcome,
    /// Where the size that a chart does not show is held.
    pub held: Point,
    /// Names the trace and the cache.
    pub caption: String,
}

impl Charts<'_> {
    /// Each figure with its file's name.
    pub fn figures(&self) -> [(&'static str, Figure); 3] {
        [
            (
                "hit-rate.svg",
                self.figure(
                    "Hit rate, and the reads that it costs",
                    &[HIT_RATE, READS],
                    Lines::Windows,
                ),
            ),
            (
                "unused-prefetch.svg",
                self.figure("Prefetched and never used", &[UNUSED], Lines::Windows),
            ),
            (
                "model-memory.svg",
                self.figure("Model memory", &[MEMORY], Lines::Clusters),
            ),
        ]
    }

    fn figure(&self, title: &str, measures: &[Measure], lines: Lines) -> Figure {
        let (name, sizes, held) = match lines {
            Lines::Windows => (
                "window",
                &self.grid.window_sizes,
                format!("cluster size {}", self.held.cluster_size),
            ),
            Lines::Clusters => (
                "cluster",
                &self.grid.cluster_sizes,
                format!("window size {}", self.held.window_size),
            ),
        };
        let row = |&(measure, value): &Measure| {
            let panel = |&policy| {
                let line = |&size| {
                    let point = match lines {
                        Lines::Windows => Point {
                            policy,
                            window_size: size,
                            ..self.held
                        },
                        Lines::Clusters => Point {
                            policy,
                            cluster_size: size,
                            ..self.held
                        },
                    };
                    self.across_chunk_sizes(point).map(value).collect()
                };
                Panel {
                    title: format!("{policy}"),
                    lines: sizes.iter().map(line).collect(),
                }
            };
            Row {
                measure,
                readahead: value(self.readahead),
                panels: self.grid.policies.iter().map(panel).collect(),
            }
        };
        Figure {
            title: title.into(),
            subtitle: format!("{}, {held}", self.caption),
            chunk_sizes: self.grid.chunk_sizes.clone(),
            line_names: sizes.iter().map(|size| format!("{name} {size}")).collect(),
            rows: measures.iter().map(row).collect(),
        }
    }

    fn across_chunk_sizes(&self, like: Point) -> impl Iterator<Item = &Outcome> {
        let is_alike = move |trial: &&Trial| {
            Point {
                chunk_size: like.chunk_size,
                ..trial.point
            } == like
        };
        self.trials
            .iter()
            .filter(is_alike)
            .map(|trial| &trial.outcome)
    }
}
