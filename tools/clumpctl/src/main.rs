//! clumpctl: watches, saves and simulates the clump prefetcher.

mod doctor;
mod launches;
mod manual;
mod output;
mod printable;
mod profile;
mod progress;
mod record;
mod rules;
mod saved;
mod savings;
mod sim;
mod status;
mod sweep;
mod sysfs;
mod trace;
mod units;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use signal_hook::consts::SIGABRT;
use signal_hook::flag;

use crate::launches::steer::{self, Action};
use crate::sysfs::Module;

const EXAMPLES: &str = "\
Examples:
  clumpctl status
  clumpctl list --files postgres
  clumpctl record -o build.trace -- make
  clumpctl sim build.trace --cache 256MiB
  clumpctl sim build.trace --cache 1GiB --latency 500us --repeat 3
  clumpctl sweep build.trace --cache 256MiB -o charts

Exits 0 on success, 1 on failure and 2 on a wrong call.";

/// Watch, save and simulate the clump prefetcher
///
/// The clump kernel module learns the order in which files are read, and has the reads in flight
/// before they are asked for. clumpctl shows what the module does, keeps its models across
/// reboots, and replays traces through the same model to choose its settings.
#[derive(Parser)]
#[command(version, after_help = EXAMPLES, max_term_width = 100)]
struct Cli {
    /// The module's directory in sysfs
    #[arg(long, global = true, hide = true, value_name = "DIR", default_value = sysfs::ROOT)]
    sysfs: PathBuf,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show the time saved and the bytes wasted, by device and cgroup
    ///
    /// The time is an estimate, and a loss shows as one. The hit rate is the share of pages asked for that were cached or on their way. Accuracy is
    /// the share of prefetched pages that were used. A device that is idle or left alone says why.
    Status(status::Options),

    /// Watch hits, misses and prefetch live, by device or by program
    Top(status::top::Options),

    /// Show the launches that were learned, by program
    ///
    /// A program has a launch for each set of arguments and each device. Its runs are those that
    /// have needed the disk. Needs root.
    List(launches::list::Options),

    /// Read all of a learned launch into memory now
    ///
    /// It returns once the pages are there. They are charged to the caller's cgroup. Needs root.
    Warm(launches::warm::Options),

    /// Drop a learned launch
    ///
    /// The program's next cold run teaches a new one, unless it is excluded. Needs root.
    Forget(steer::Options),

    /// Keep a learned launch when the model is full
    ///
    /// The pin is saved with the model. Needs root.
    Pin(steer::Options),

    /// Let a pinned launch go like any other
    Unpin(steer::Options),

    /// Put the exclusions and per-device knobs of /etc/clump.toml in force
    ///
    /// They replace the earlier ones, and also hold for units and devices that come later. A file
    /// with a fault changes nothing. Needs root.
    Apply(rules::Options),

    /// Check the kernel, the compiler, DKMS, the initramfs and the units, and name each fix
    ///
    /// Changes nothing, and needs neither the module nor root, except to read an initramfs that is
    /// root's alone. Exits 1 if a check fails, and 0 if there are only warnings.
    Doctor(doctor::Options),

    /// Record this machine's page-cache accesses and openings as a trace
    ///
    /// Needs root and tracefs, but not the module. Events that the kernel had no room for are
    /// counted, and reported both here and by whatever reads the trace.
    Record(record::Options),

    /// Replay a trace through a simulated cache, and compare policies
    ///
    /// Reads the output of clumpctl record, iosnoop, biosnoop, blktrace, blkparse, ftrace,
    /// trace-cmd and perf script; fio iologs; MSR, SPC, ARC, Alibaba, Tencent, FIU, DiskSim and
    /// vscsi traces; and other tables. The cache is one LRU list of 4 KiB pages. Any hit
    /// rate can be bought with enough reads, so each comes with its cost: reads is
    /// (misses + prefetched) / pages. With --latency the disk takes time, and the report adds how
    /// much of readahead's wait each policy removes.
    Sim(sim::Options),

    /// Simulate many sizes, chart them, and recommend settings
    ///
    /// Tries every combination of chunk size, cluster size and window size. Writes sweep.csv,
    /// hit-rate.svg, unused-prefetch.svg and model-memory.svg, and prints the sysfs settings with
    /// the best hit rate within a budget of reads.
    Sweep(sweep::Options),

    /// Save each filesystem's model to a file
    ///
    /// A file is named after its filesystem's UUID, has mode 0600 and is replaced atomically.
    /// An empty model never replaces a file. Needs root.
    Save(saved::Options),

    /// Give the saved models to the module
    ///
    /// A model whose filesystem is not mounted yet waits for it. A file that is refused leaves the
    /// running model as it was, and the other files are still loaded. Needs root.
    Load(saved::Options),

    /// Check saved models, and show what they hold
    Inspect(saved::inspect::Options),

    /// Write what one program or one root has learned as a portable profile
    ///
    /// A profile names files by their paths within the root, so it serves any copy of them, on any
    /// machine and filesystem. Needs root.
    Export(profile::export::Options),

    /// Give a profile's launches to the module
    ///
    /// They join what the root's devices have learned, and are saved with that. Needs root.
    Import(profile::import::Options),

    /// Print the man page
    Man,

    /// Print the completion script for a shell
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let is_recording = matches!(cli.command, Command::Record(_));
    match run(cli) {
        Ok(()) => ExitCode::SUCCESS,
        // `head` has seen enough. A recording that lost its reader, though, has failed.
        Err(error) if is_broken_pipe(&error) && !is_recording => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("clumpctl: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli) -> Result<()> {
    let module = || Module::open(&cli.sysfs);
    if matches!(cli.command, Command::Sim(_) | Command::Sweep(_)) {
        fail_when_out_of_memory()?;
    }
    match cli.command {
        Command::Status(options) => status::run(&module()?, &options),
        Command::Top(options) => status::top::run(&module()?, &options),
        Command::Doctor(options) => doctor::run(&cli.sysfs, &options),
        Command::List(options) => launches::list::run(&module()?, &options),
        Command::Warm(options) => launches::warm::run(&module()?, &options),
        Command::Forget(options) => steer::run(&module()?, Action::Forget, &options),
        Command::Pin(options) => steer::run(&module()?, Action::Pin, &options),
        Command::Unpin(options) => steer::run(&module()?, Action::Unpin, &options),
        Command::Apply(options) => rules::run(&cli.sysfs, &options),
        Command::Record(options) => record::run(&options),
        Command::Sim(options) => sim::run(&options),
        Command::Sweep(options) => sweep::run(&options),
        Command::Save(options) => saved::save::run(&module()?, &options),
        Command::Load(options) => saved::load::run(&cli.sysfs, &options),
        Command::Inspect(options) => saved::inspect::run(&options),
        Command::Export(options) => profile::export::run(&module()?, &options),
        Command::Import(options) => profile::import::run(&cli.sysfs, &options),
        Command::Man => Ok(manual::print_man_page(Cli::command())?),
        Command::Completions { shell } => Ok(manual::print_completions(Cli::command(), shell)?),
    }
}

/// Wherever an allocation fails, Rust says so and aborts. A trace can be too large for the machine,
/// so that becomes an ordinary failure, without a core dump.
fn fail_when_out_of_memory() -> io::Result<()> {
    flag::register_conditional_shutdown(SIGABRT, 1, Arc::new(true.into())).map(drop)
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
