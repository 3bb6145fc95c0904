//! `clumpctl record`: this machine's page-cache accesses and openings, from tracefs.

mod events;
mod filter;
mod sink;
mod tracefs;

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{anyhow, ensure, Context, Result};
use clap::{value_parser, Args, ValueHint};
use serde::Serialize;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use self::events::Decoder;
use self::filter::Filter;
use self::sink::Sink;
use self::tracefs::{Instance, EXTRAS};
use crate::trace::recorded::{self, Action, Line};
use crate::{output, progress, units};

/// Waking for every event would disturb what is being recorded.
const IDLE_PAUSE: Duration = Duration::from_millis(50);
const LINES_BETWEEN_CHECKS: usize = 4096;
const CANNOT_WRITE: &str = "cannot write the trace";

#[derive(Args)]
pub struct Options {
    /// The trace to write; a name that ends in .zst or .gz is compressed [default: standard output]
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,

    /// Stop after this long [default: at Ctrl-C, or when COMMAND ends]
    #[arg(short, long, value_name = "SECONDS", value_parser = units::parse_seconds)]
    #[arg(conflicts_with = "command")]
    duration: Option<Duration>,

    /// Record only reads of this path's filesystem, or of this block device; may be repeated
    #[arg(long, value_name = "PATH")]
    only: Vec<PathBuf>,

    /// The kernel's buffer for each CPU; raise it if events are lost
    #[arg(long, value_name = "KIB", default_value_t = 8192)]
    #[arg(value_parser = value_parser!(u32).range(4..=1 << 20))]
    buffer_kb: u32,

    /// Use the plain tracepoints, which tell neither where a file ends nor of openings
    #[arg(long, hide_short_help = true)]
    no_probes: bool,

    /// Print the summary as JSON
    #[arg(long, requires = "output")]
    json: bool,

    /// Run this, and record the whole machine until it ends
    #[arg(last = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

#[derive(Default, Serialize)]
struct Totals {
    requests: u64,
    pages: u64,
    openings: u64,
    lost_events: u64,
}

pub fn run(options: &Options) -> Result<()> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }
    let filter = Filter::new(&options.only)?;
    let instance = Instance::create(options.buffer_kb, !options.no_probes)?;
    if !instance.has_file_sizes {
        eprintln!(
            "clumpctl: warning: without tracepoint probes (CONFIG_FPROBE_EVENTS and BTF) file \
             sizes are not known, and reads at the end of a file are recorded too long"
        );
    }
    for extra in EXTRAS {
        let enabled = match options.no_probes {
            true => Err(anyhow!("--no-probes was given")),
            false => instance.enable(extra),
        };
        if let Err(cause) = enabled {
            eprintln!(
                "clumpctl: warning: {cause:#}; recording goes on without {}",
                extra.purpose
            );
        }
    }
    let path = options
        .output
        .as_deref()
        .filter(|path| *path != Path::new("-"));
    let mut recorder = Recorder::new(instance.open_pipe()?, filter, sink::open(path)?)?;

    instance.set_tracing(true)?;
    let began = Instant::now();
    let mut child = spawn(&options.command, path.is_none())?;
    let bar = child
        .is_none()
        .then(|| progress::counter("accesses; Ctrl-C stops"));
    let mut status = None;
    while status.is_none()
        && !interrupted.load(Ordering::Relaxed)
        && options
            .duration
            .is_none_or(|duration| began.elapsed() < duration)
    {
        if !recorder.copy_some()? {
            thread::sleep(IDLE_PAUSE);
        }
        bar.iter()
            .for_each(|bar| bar.set_position(recorder.totals.requests));
        status = child.as_mut().map(Child::try_wait).transpose()?.flatten();
    }
    instance.set_tracing(false)?;
    while recorder.copy_some()? {}
    bar.iter().for_each(|bar| bar.finish_and_clear());

    report(&recorder.finish(instance.lost_events()?)?, options.json)?;
    if let Some(status) = status.filter(|_| !interrupted.load(Ordering::Relaxed)) {
        ensure!(
            status.success(),
            "the trace is whole, but the command failed ({status})"
        );
    }
    Ok(())
}

fn spawn(command: &[OsString], is_stdout_taken: bool) -> Result<Option<Child>> {
    let Some((program, arguments)) = command.split_first() else {
        return Ok(None);
    };
    let mut command = Command::new(program);
    if is_stdout_taken {
        command.stdout(io::stderr());
    }
    command
        .args(arguments)
        .spawn()
        .map(Some)
        .with_context(|| format!("cannot run {program:?}"))
}

fn report(totals: &Totals, json: bool) -> Result<()> {
    if json {
        return Ok(output::json(totals)?);
    }
    let advice = if totals.lost_events > 0 {
        ": raise --buffer-kb"
    } else {
        ""
    };
    eprintln!(
        "recorded {} accesses to {} pages, and {}; {} events lost{advice}",
        units::count(totals.requests),
        units::count(totals.pages),
        units::counted(totals.openings, "opening"),
        units::count(totals.lost_events)
    );
    Ok(())
}

/// Copies events from the kernel's pipe to the trace.
struct Recorder {
    pipe: BufReader<File>,
    /// The line being read, which a read may leave unfinished.
    line: Vec<u8>,
    decoder: Decoder,
    filter: Filter,
    trace: BufWriter<Box<dyn Sink>>,
    totals: Totals,
    /// The kernel drops each filesystem's cache in turn, and one line stands for them all.
    has_just_dropped: bool,
}

impl Recorder {
    fn new(pipe: File, filter: Filter, sink: Box<dyn Sink>) -> Result<Self> {
        let mut trace = BufWriter::new(sink);
        writeln!(trace, "{}", recorded::HEADER).context(CANNOT_WRITE)?;
        let (pipe, decoder, totals) = (BufReader::new(pipe), Decoder::default(), Totals::default());
        Ok(Self {
            pipe,
            line: Vec::new(),
            decoder,
            filter,
            trace,
            totals,
            has_just_dropped: false,
        })
    }

    /// Copies a bounded number of events, and tells whether more may be waiting.
    fn copy_some(&mut self) -> Result<bool> {
        for _ in 0..LINES_BETWEEN_CHECKS {
            match self.pipe.read_until(b'\n', &mut self.line) {
                Err(error) if error.kind() != ErrorKind::WouldBlock => {
                    return Err(error).context("cannot read trace_pipe");
                }
                _ => {}
            }
            let Some(line) = self.line.strip_suffix(b"\n") else {
                return Ok(false);
            };
            if let Some(decoded) = self.decoder.decode(line) {
                self.write(&decoded)?;
            }
            self.line.clear();
        }
        Ok(true)
    }

    fn write(&mut self, line: &Line) -> Result<()> {
        match line {
            Line::Task {
                file,
                action: Action::Access(access),
                ..
            } => {
                if !self.filter.admits(file) {
                    return Ok(());
                }
                self.totals.requests += 1;
                self.totals.pages += access.pages;
            }
            // A burst's trigger may lie on another filesystem than its reads, so all openings stay.
            Line::Task { .. } => self.totals.openings += 1,
            Line::Drop { .. } if self.has_just_dropped => return Ok(()),
            Line::Drop { .. } => {}
        }
        self.has_just_dropped = matches!(line, Line::Drop { .. });
        writeln!(self.trace, "{line}").context(CANNOT_WRITE)
    }

    fn finish(mut self, lost_in_kernel: u64) -> Result<Totals> {
        self.totals.lost_events = lost_in_kernel + self.decoder.unreadable;
        writeln!(
            self.trace,
            "{}",
            recorded::lost_line(self.totals.lost_events)
        )
        .and_then(|()| self.trace.flush())
        .and_then(|()| self.trace.get_mut().finish())
        .context(CANNOT_WRITE)?;
        Ok(self.totals)
    }
}
