//! The results of `clumpctl sim`, as a table or as JSON.

use std::io;

use clap::ValueEnum;
use serde::Serialize;

use super::disk::DiskSpec;
use super::{Machine, Outcome, Policy, Simulation};
use crate::trace::{Summary, PAGE_BYTES};
use crate::{output, units};

/// Which of the cold runs are reported.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Scope {
    /// All of them together
    Total,
    /// Each by itself
    Each,
    /// Only the last
    Last,
}

/// One policy in one run, or in all of them together.
pub struct Row {
    policy: Policy,
    /// Counted from 1.
    run: Option<usize>,
    outcome: Outcome,
    /// `None` if readahead had no wait to remove.
    wait_removed: Option<f64>,
}

/// The rows of the first `shown` simulations, by run and then by policy.
pub fn rows(simulations: &[(Policy, Simulation)], shown: usize, scope: Scope) -> Vec<Row> {
    let outcomes = |simulation: &Simulation| match scope {
        Scope::Total => vec![simulation.outcome()],
        Scope::Each | Scope::Last => simulation.runs(),
    };
    let baseline = simulations
        .iter()
        .find(|(policy, _)| *policy == Policy::Readahead);
    let baseline = baseline.map_or(Vec::new(), |(_, simulation)| outcomes(simulation));
    let mut rows = Vec::new();
    for (policy, simulation) in &simulations[..shown] {
        let outcomes = outcomes(simulation);
        let skipped = if scope == Scope::Last {
            outcomes.len() - 1
        } else {
            0
        };
        for (index, outcome) in outcomes.into_iter().enumerate().skip(skipped) {
            let stock = baseline.get(index).filter(|stock| !stock.waited.is_zero());
            rows.push(Row {
                policy: *policy,
                run: (scope != Scope::Total).then_some(index + 1),
                outcome,
                wait_removed: stock
                    .map(|stock| 1.0 - outcome.waited.div_duration_f64(stock.waited)),
            });
        }
    }
    rows.sort_by_key(|row| row.run);
    rows
}

pub struct Report {
    pub summary: Summary,
    pub machine: Machine,
    pub distinct_pages: Option<u64>,
    pub rows: Vec<Row>,
}

#[derive(Serialize)]
struct JsonRow {
    policy: Policy,
    #[serde(skip_serializing_if = "Option::is_none")]
    run: Option<usize>,
    #[serde(flatten)]
    outcome: Outcome,
    format: String,
    requests: u64,
    lost_events: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    distinct_pages: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    launches: Option<u64>,
    #[serde(flatten)]
    timing: Option<JsonTiming>,
}

#[derive(Serialize)]
struct JsonTiming {
    waited_ms: f64,
    wait_removed: Option<f64>,
    bytes_read: u64,
}

/// A heading, and how to write a row's cell.
type Column = (&'static str, fn(&Row) -> String);

const POLICY: Column = ("policy", |row| row.policy.to_string());
const RUN: Column = ("run", |row| row.run.unwrap_or_default().to_string());
const COUNTS: [Column; 6] = [
    ("hit rate", |row| units::percent(Some(row.outcome.hit_rate))),
    ("reads", |row| format!("{:.2}", row.outcome.reads)),
    ("hits", |row| units::count(row.outcome.hits)),
    ("prefetched", |row| units::count(row.outcome.prefetched)),
    ("unused", |row| units::count(row.outcome.prefetch_unused)),
    ("model", |row| units::bytes(row.outcome.model_bytes)),
];
const LAUNCHES: Column = ("launches", |row| units::count(row.outcome.launches));
const TIMING: [Column; 3] = [
    ("waited, ms", |row| {
        format!("{:.1}", units::milliseconds(row.outcome.waited))
    }),
    ("wait removed", |row| units::percent(row.wait_removed)),
    ("bytes read", |row| units::bytes(row.outcome.bytes_read())),
];

impl Report {
    fn shows_launches(&self) -> bool {
        self.summary.openings > 0 || self.machine.disk.is_some()
    }

    pub fn print_json(&self) -> io::Result<()> {
        self.rows.iter().try_for_each(|row| {
            output::json(&JsonRow {
                policy: row.policy,
                run: row.run,
                outcome: row.outcome,
                format: self.summary.format.to_string(),
                requests: row.outcome.requests,
                lost_events: self.summary.lost_events,
                distinct_pages: self.distinct_pages,
                launches: self.shows_launches().then_some(row.outcome.launches),
                timing: self.machine.disk.map(|_| JsonTiming {
                    waited_ms: units::milliseconds(row.outcome.waited),
                    wait_removed: row.wait_removed,
                    bytes_read: row.outcome.bytes_read(),
                }),
            })
        })
    }

    pub fn print_table(&self) -> io::Result<()> {
        let mut title = describe_trace(&self.summary);
        if let Some(pages) = self.distinct_pages {
            title += &format!(", {} distinct", units::count(pages));
        }
        title += &format!("; {}", describe_cache(self.machine));
        let mut legend =
            "reads = (misses + prefetched) / pages: what the hit rate costs the disk".to_owned();

        let mut columns = vec![POLICY];
        columns.extend(self.rows.iter().any(|row| row.run.is_some()).then_some(RUN));
        columns.extend(COUNTS);
        columns.extend(self.shows_launches().then_some(LAUNCHES));
        if let Some(disk) = self.machine.disk {
            title += &format!("; {}", describe_disk(disk));
            columns.extend(TIMING);
            legend += "\nwait removed = 1 - waited / what readahead waited";
        }
        let header: Vec<_> = columns.iter().map(|(heading, _)| *heading).collect();
        let cells = |row| columns.iter().map(|(_, cell)| cell(row)).collect();
        let table = output::table(&header, self.rows.iter().map(cells));
        output::line(format!("{title}\n\n{table}\n\n{legend}"))
    }
}

pub fn describe_trace(summary: &Summary) -> String {
    let (reads, pages) = (units::count(summary.reads), units::count(summary.pages));
    let openings = match summary.openings {
        0 => String::new(),
        openings => format!("{}, ", units::counted(openings, "opening")),
    };
    format!(
        "{} trace: {openings}{reads} requests, {pages} pages",
        summary.format
    )
}

pub fn describe_cache(machine: Machine) -> String {
    let bytes = u64::from(machine.cache_pages) * PAGE_BYTES;
    format!("{} cache", units::bytes(bytes))
}

fn describe_disk(disk: DiskSpec) -> String {
    let bandwidth = disk
        .bytes_per_second
        .map_or(String::new(), |rate| format!(", {}/s", units::bytes(rate)));
    format!(
        "disk of {} ms, queue depth {}{bandwidth}",
        units::milliseconds(disk.latency),
        disk.queue_depth
    )
}
