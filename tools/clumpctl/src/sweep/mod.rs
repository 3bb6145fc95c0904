//! `clumpctl sweep`: simulates every combination of sizes, charts them and recommends one.

mod advice;
mod charts;
mod grid;
mod plot;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::{fs, thread};

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum, ValueHint};
use clump_model::{Knob, Settings};
use serde_json::json;

use self::advice::Verdict;
use self::charts::Charts;
use self::grid::{Grid, Trial};
use crate::output;
use crate::sim::{self, knob_parser, MachineFlags, Outcome, Policy, TuningFlags};
use crate::sysfs::ROOT;
use crate::trace::{Spool, TraceOptions};

const CSV_HEADER: &str = "policy,chunk_size,cluster_size,window_size,pages,hits,prefetched,\
                          prefetch_unused,model_bytes,hit_rate,reads";

#[derive(Args)]
pub struct Options {
    /// The directory for sweep.csv and the three charts
    #[arg(short, long, value_name = "DIR", default_value = "sweep", value_hint = ValueHint::DirPath)]
    output: PathBuf,

    /// The policies to try
    #[arg(short, long, value_delimiter = ',', default_value = "paper,adaptive")]
    #[arg(value_parser = PossibleValuesParser::new(["paper", "adaptive"])
        .try_map(|name| Policy::from_str(&name, false)))]
    policy: Vec<Policy>,

    /// The chunk sizes to try, in pages
    #[arg(
        long,
        alias = "chunk-size",
        value_name = "N,...",
        value_delimiter = ','
    )]
    #[arg(default_value = "1,2,4,8,16,32,64", value_parser = knob_parser(Knob::ChunkSize))]
    chunk_sizes: Vec<u32>,

    /// The cluster sizes to try, in chunks
    #[arg(
        long,
        alias = "cluster-size",
        value_name = "N,...",
        value_delimiter = ','
    )]
    #[arg(default_value = "16,64,256", value_parser = knob_parser(Knob::ClusterSize))]
    cluster_sizes: Vec<u32>,

    /// The window sizes to try, in pages
    #[arg(
        long,
        alias = "window-size",
        value_name = "N,...",
        value_delimiter = ','
    )]
    #[arg(default_value = "1,4,8,32", value_parser = knob_parser(Knob::WindowSize))]
    window_sizes: Vec<u32>,

    /// The most pages read per page asked for that a recommendation may cost
    /// [default: 1.3, or 0.1 above readahead's if that is more]
    #[arg(long, value_name = "RATIO", value_parser = parse_budget)]
    max_reads: Option<f64>,

    /// Simulations to run at once [default: one per CPU]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,

    /// Print the recommendation as one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    machine: MachineFlags,

    #[command(flatten)]
    tuning: TuningFlags,

    #[command(flatten)]
    trace: TraceOptions,
}

fn parse_budget(text: &str) -> Result<f64> {
    let budget = text
        .parse()
        .ok()
        .filter(|budget: &f64| budget.is_finite() && *budget > 0.0);
    budget.context("expected a number above 0, such as 1.3")
}

pub fn run(options: &Options) -> Result<()> {
    let (machine, settings) = (options.machine.machine(), options.tuning.settings()?);
    let grid = Grid {
        policies: sorted(&options.policy),
        chunk_sizes: sorted(&options.chunk_sizes),
        cluster_sizes: sorted(&options.cluster_sizes),
        window_sizes: sorted(&options.window_sizes),
    };
    let spool = Spool::fill(&options.trace)?;
    let directory = &options.output;
    fs::create_dir_all(directory)
        .with_context(|| format!("cannot make {}", directory.display()))?;

    let jobs = options
        .jobs
        .or(thread::available_parallelism().ok())
        .unwrap_or(NonZeroUsize::MIN);
    let none = grid::simulate(&spool, Policy::None, machine, settings)?;
    let readahead = grid::simulate(&spool, Policy::Readahead, machine, settings)?;
    let defaults = grid::simulate(&spool, Policy::Adaptive, machine, Settings::default())?;
    let trials = grid.run(&spool, machine, settings, jobs)?;
    let budget = options
        .max_reads
        .unwrap_or_else(|| advice::default_budget(&readahead));
    let best = advice::recommend(&trials, &readahead, budget);
    let verdict = Verdict {
        best: best.map(|trial| trial.outcome),
        readahead,
        defaults,
        budget,
    };

    let mut files = vec![write(
        directory,
        "sweep.csv",
        &csv(&none, &readahead, &trials),
    )?];
    let trace_name = options.trace.name();
    let charts = Charts {
        grid: &grid,
        trials: &trials,
        readahead: &readahead,
        held: best.unwrap_or(&trials[0]).point,
        caption: format!(
            "{}, {}",
            crate::printable::bytes(trace_name.rsplit('/').next().unwrap_or_default().as_bytes()),
            sim::describe_cache(machine)
        ),
    };
    for (name, figure) in charts.figures() {
        files.push(write(directory, name, &figure.to_svg()?)?);
    }

    let commands = commands(best, &options.tuning);
    if options.json {
        return Ok(output::json(&json!({
            "recommended": best, "readahead": readahead, "max_reads": budget,
            "defaults": defaults, "worse_than_defaults": verdict.is_worse_than_defaults(),
            "commands": commands, "files": files,
        }))?);
    }
    output::line(format!(
        "{}; {}",
        sim::describe_trace(&spool.summary),
        sim::describe_cache(machine)
    ))?;
    output::line(format!(
        "{} combinations: {}\n",
        trials.len(),
        files.join(" ")
    ))?;
    output::line(verdict.describe())?;
    Ok(commands
        .iter()
        .try_for_each(|command| output::line(format!("  {command}")))?)
}

fn sorted<T: Ord + Clone>(values: &[T]) -> Vec<T> {
    let mut values = values.to_vec();
    values.sort();
    values.dedup();
    values
}

/// Gives the path that was written.
fn write(directory: &Path, name: &str, content: &str) -> Result<String> {
    let path = directory.join(name);
    fs::write(&path, content).with_context(|| format!("cannot write {}", path.display()))?;
    Ok(path.display().to_string())
}

fn csv(none: &Outcome, readahead: &Outcome, trials: &[Trial]) -> String {
    let row = |point: String, outcome: &Outcome| {
        let Outcome {
            pages,
            hits,
            prefetched,
            prefetch_unused,
            model_bytes,
            hit_rate,
            reads,
            ..
        } = outcome;
        format!("{point},{pages},{hits},{prefetched},{prefetch_unused},{model_bytes},{hit_rate:.4},{reads:.4}\n")
    };
    let baselines = [
        row("none,,,".into(), none),
        row("readahead,,,".into(), readahead),
    ];
    let trials = trials.iter().map(|Trial { point, outcome }| {
        row(
            format!(
                "{},{},{},{}",
                point.policy, point.chunk_size, point.cluster_size, point.window_size
            ),
            outcome,
        )
    });
    [format!("{CSV_HEADER}\n")]
        .into_iter()
        .chain(baselines)
        .chain(trials)
        .collect()
}

fn commands(best: Option<&Trial>, tuning: &TuningFlags) -> Vec<String> {
    let mut knobs = vec![("enabled", u8::from(best.is_some()).to_string())];
    if let Some(Trial { point, .. }) = best {
        knobs.extend([
            ("policy", point.policy.to_string()),
            ("chunk_size", point.chunk_size.to_string()),
            ("cluster_size", point.cluster_size.to_string()),
            ("window_size", point.window_size.to_string()),
        ]);
        knobs.extend(tuning.given().map(|(knob, value)| (knob.name(), value)));
    }
    knobs
        .iter()
        .map(|(knob, value)| format!("echo {value} > {ROOT}/{knob}"))
        .collect()
}
