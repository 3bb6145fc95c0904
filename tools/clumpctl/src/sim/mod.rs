//! `clumpctl sim`: replays a trace through a simulated page cache, with the module's own model.

mod accuracy;
mod cache;
mod flags;
mod footprint;
mod predictor;
mod readahead;
mod simulation;
#[cfg(test)]
mod tests;

use anyhow::Result;
use clap::Args;
use serde::Serialize;

pub use self::flags::{knob_parser, MachineFlags, SizeFlags, TuningFlags};
use self::footprint::Footprint;
pub use self::simulation::{Machine, Outcome, Policy, Simulation};
use crate::trace::{self, Summary, TraceOptions, PAGE_BYTES};
use crate::{output, units};

const ALL_POLICIES: [Policy; 4] = [
    Policy::None,
    Policy::Readahead,
    Policy::Paper,
    Policy::Adaptive,
];
const HEADER: [&str; 7] = [
    "policy",
    "hit rate",
    "reads",
    "hits",
    "prefetched",
    "unused",
    "model",
];

#[derive(Args)]
pub struct Options {
    /// The policies to simulate [default: all four]
    #[arg(short, long, value_enum, ignore_case = true, value_delimiter = ',')]
    policy: Vec<Policy>,

    /// Report each strategy's prediction accuracy against the number of steps instead
    #[arg(long, conflicts_with_all = ["policy", "distinct"])]
    accuracy: bool,

    /// The most steps for --accuracy to predict
    #[arg(long, value_name = "N", default_value_t = 32, requires = "accuracy")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=512))]
    steps: u16,

    /// Also count the distinct pages, which takes memory in proportion to them
    #[arg(long)]
    distinct: bool,

    /// Print one JSON object per line and policy
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    machine: MachineFlags,

    #[command(flatten)]
    sizes: SizeFlags,

    #[command(flatten)]
    tuning: TuningFlags,

    #[command(flatten)]
    trace: TraceOptions,
}

#[derive(Serialize)]
struct Report {
    policy: Policy,
    #[serde(flatten)]
    outcome: Outcome,
    format: String,
    requests: u64,
    lost_events: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    distinct_pages: Option<u64>,
}

pub fn run(options: &Options) -> Result<()> {
    let settings = options.sizes.apply(options.tuning.settings()?);
    if options.accuracy {
        return accuracy::run(options, settings);
    }
    let machine = options.machine.machine();
    let policies = if options.policy.is_empty() {
        &ALL_POLICIES
    } else {
        &options.policy[..]
    };
    let simulations = policies
        .iter()
        .map(|&policy| Simulation::new(policy, machine, settings));
    let mut simulations = simulations.collect::<Vec<_>>();
    let mut footprint = options.distinct.then(Footprint::default);
    let summary = trace::read(&options.trace, |request| {
        simulations
            .iter_mut()
            .for_each(|simulation| simulation.serve(request));
        footprint
            .iter_mut()
            .for_each(|footprint| footprint.add(request));
        Ok(())
    })?;

    let distinct_pages = footprint.as_ref().map(Footprint::pages);
    let mut reports = policies
        .iter()
        .zip(&simulations)
        .map(|(&policy, simulation)| Report {
            policy,
            outcome: simulation.outcome(),
            format: summary.format.to_string(),
            requests: summary.reads,
            lost_events: summary.lost_events,
            distinct_pages,
        });
    if options.json {
        return Ok(reports.try_for_each(|report| output::json(&report))?);
    }
    let distinct = distinct_pages.map_or(String::new(), |pages| {
        format!(", {} distinct", units::count(pages))
    });
    output::line(format!(
        "{}{distinct}; {}\n",
        describe_trace(&summary),
        describe_cache(machine)
    ))?;
    output::line(output::table(
        &HEADER,
        reports.map(|report| row(report.policy, &report.outcome)),
    ))?;
    Ok(output::line(
        "\nreads = (misses + prefetched) / pages: what the hit rate costs the disk",
    )?)
}

pub fn describe_trace(summary: &Summary) -> String {
    let (reads, pages) = (units::count(summary.reads), units::count(summary.pages));
    format!("{} trace: {reads} requests, {pages} pages", summary.format)
}

pub fn describe_cache(machine: Machine) -> String {
    format!(
        "{} cache",
        units::bytes(u64::from(machine.cache_pages) * PAGE_BYTES)
    )
}

fn row(policy: Policy, outcome: &Outcome) -> Vec<String> {
    vec![
        policy.to_string(),
        units::percent(Some(outcome.hit_rate)),
        format!("{:.2}", outcome.reads),
        units::count(outcome.hits),
        units::count(outcome.prefetched),
        units::count(outcome.prefetch_unused),
        units::bytes(outcome.model_bytes),
    ]
}
