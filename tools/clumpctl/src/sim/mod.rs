//! `clumpctl sim`: replays a trace through a simulated page cache, with the module's own model.

mod accuracy;
mod cache;
mod disk;
mod flags;
mod footprint;
mod outcome;
mod predictor;
mod readahead;
mod repeat;
mod report;
mod simulation;
#[cfg(test)]
mod tests;

use anyhow::Result;
use clap::Args;

use self::flags::DiskFlags;
pub use self::flags::{knob_parser, MachineFlags, SizeFlags, TuningFlags};
use self::footprint::Footprint;
pub use self::outcome::Outcome;
use self::repeat::RepeatFlags;
pub use self::report::{describe_cache, describe_trace};
use self::report::{Report, Scope};
pub use self::simulation::{Machine, Policy, Simulation};
use crate::trace::{Event, TraceOptions};

const ALL_POLICIES: [Policy; 4] = [
    Policy::None,
    Policy::Readahead,
    Policy::Paper,
    Policy::Adaptive,
];

#[derive(Args)]
pub struct Options {
    /// The policies to simulate [default: all four]
    #[arg(short, long, value_enum, ignore_case = true, value_delimiter = ',')]
    policy: Vec<Policy>,

    /// Report each strategy's prediction accuracy against the number of steps instead
    #[arg(long, conflicts_with_all = ["policy", "distinct", "latency", "repeat", "report"])]
    accuracy: bool,

    /// The most steps for --accuracy to predict
    #[arg(long, value_name = "N", default_value_t = 32, requires = "accuracy")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=512))]
    steps: u16,

    /// Also count the distinct pages, which takes memory in proportion to them
    #[arg(long)]
    distinct: bool,

    /// Which cold runs to report [default: each with --repeat, and otherwise total]
    #[arg(long, value_enum, value_name = "RUNS", ignore_case = true)]
    report: Option<Scope>,

    /// Print one JSON object per line and policy
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    repeat: RepeatFlags,

    #[command(flatten)]
    machine: MachineFlags,

    #[command(flatten)]
    disk: DiskFlags,

    #[command(flatten)]
    sizes: SizeFlags,

    #[command(flatten)]
    tuning: TuningFlags,

    #[command(flatten)]
    trace: TraceOptions,
}

pub fn run(options: &Options) -> Result<()> {
    let settings = options.sizes.apply(options.tuning.settings()?);
    if options.accuracy {
        return accuracy::run(options, settings);
    }
    let machine = Machine {
        disk: options.disk.disk(),
        ..options.machine.machine()
    };
    let policies = if options.policy.is_empty() {
        &ALL_POLICIES
    } else {
        &options.policy[..]
    };
    // Waits are measured against readahead's, whether or not that is shown.
    let baseline = machine
        .disk
        .and(Some(Policy::Readahead))
        .filter(|policy| !policies.contains(policy));
    let mut simulations: Vec<_> = policies
        .iter()
        .chain(&baseline)
        .map(|&policy| (policy, Simulation::new(policy, machine, settings)))
        .collect();
    let mut footprint = options.distinct.then(Footprint::default);
    let summary = options.repeat.replay(&options.trace, |event| {
        for (_, simulation) in &mut simulations {
            simulation.handle(event);
        }
        if let (Some(footprint), Event::Read(request)) = (&mut footprint, event) {
            footprint.add(request);
        }
    })?;

    let default_scope = if options.repeat.is_given() {
        Scope::Each
    } else {
        Scope::Total
    };
    let report = Report {
        summary,
        machine,
        distinct_pages: footprint.as_ref().map(Footprint::pages),
        rows: report::rows(
            &simulations,
            policies.len(),
            options.report.unwrap_or(default_scope),
        ),
    };
    if options.json {
        Ok(report.print_json()?)
    } else {
        Ok(report.print_table()?)
    }
}
