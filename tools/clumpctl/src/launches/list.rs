//! `clumpctl list`, and the same report for `inspect`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, ValueHint};
use serde::Serialize;

use super::contents::File;
use super::selection::{select, Detail};
use super::Launch;
use crate::profile::root::Root;
use crate::savings::{self, Totals};
use crate::sysfs::Module;
use crate::{output, printable, units};

const HEADER: [&str; 10] = [
    "PROGRAM", "ID", "DEVICE", "FILES", "SIZE", "RUNS", "IDLE", "SAVED", "WASTED", "PINNED",
];

#[derive(Args)]
pub struct Options {
    /// Only these, each by its name, its path or its id [default: all]
    #[arg(value_name = "PROGRAM", value_hint = ValueHint::FilePath)]
    programs: Vec<PathBuf>,

    /// Also show each launch's files
    #[arg(long)]
    files: bool,

    /// Print one JSON object per line and launch
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
pub struct Report {
    program: Option<String>,
    id: String,
    /// Otherwise it is a file whose opening sets the launch off.
    is_run: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    device: Option<String>,
    files: Option<usize>,
    lookups: Option<usize>,
    bytes: u64,
    runs: u32,
    idle_seconds: u64,
    #[serde(flatten)]
    totals: Totals,
    pinned: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    paths: Option<Vec<PathReport>>,
}

#[derive(Serialize)]
struct PathReport {
    path: Option<String>,
    kind: &'static str,
    bytes: u64,
}

impl PathReport {
    fn of(file: &File) -> Self {
        let kinds = [
            (file.handle.is_lookup(), "lookup"),
            (file.handle.is_listing(), "listing"),
            (file.handle.is_metadata_blocks(), "metadata"),
        ];
        let kind = kinds.into_iter().find(|(is, _)| *is);
        Self {
            path: file.path.as_deref().map(printable::bytes),
            kind: kind.map_or("file", |(_, kind)| kind),
            bytes: file.bytes(),
        }
    }

    fn describe(&self) -> String {
        let size = match self.bytes {
            0 => self.kind.into(),
            bytes => units::bytes(bytes),
        };
        let unnamed = || format!("({} without a path)", self.kind);
        format!("{size:>12}  {}", self.path.clone().unwrap_or_else(unnamed))
    }
}

impl Report {
    fn of(launch: &Launch, with_paths: bool) -> Self {
        let files = launch.files.as_ref();
        let count = |is: fn(&File) -> bool| Some(files?.iter().filter(|file| is(file)).count());
        Self {
            program: launch.path.as_deref().map(printable::bytes),
            id: launch.id(),
            is_run: launch.name.is_program(),
            device: launch.device.clone(),
            files: count(File::is_data),
            lookups: count(|file| file.handle.is_name()),
            bytes: launch.bytes,
            runs: launch.runs,
            idle_seconds: launch.idle_seconds,
            totals: launch.totals,
            pinned: launch.is_pinned,
            paths: (files.filter(|_| with_paths))
                .map(|all| all.iter().map(PathReport::of).collect()),
        }
    }

    fn row(&self) -> Vec<String> {
        let unknown = || String::from("-");
        let row = [
            Some(self.program.clone().unwrap_or_else(unknown)),
            Some(self.id.clone()),
            self.device.clone(),
            Some((self.files).map_or_else(unknown, |files| units::count(files as u64))),
            Some(units::bytes(self.bytes)),
            Some(units::count(self.runs.into())),
            Some(match self.idle_seconds {
                0 => "0 s".into(),
                seconds => savings::time(seconds as f64),
            }),
            Some(self.totals.saved_cell()),
            Some(self.totals.wasted_cell()),
            Some(if self.pinned { "yes" } else { "no" }.into()),
        ];
        row.into_iter().flatten().collect()
    }
}

/// The largest gain or loss first.
pub fn reports(mut launches: Vec<Launch>, with_paths: bool) -> Vec<Report> {
    launches.sort_by_key(|launch| (launch.totals.rank(), launch.idle_seconds));
    (launches.iter().map(|launch| Report::of(launch, with_paths))).collect()
}

/// A table, with each launch's paths under its row.
pub fn describe(reports: &[Report]) -> String {
    let has_devices = reports.iter().any(|report| report.device.is_some());
    let header = HEADER
        .into_iter()
        .filter(|it| has_devices || *it != "DEVICE");
    let table = output::table(&Vec::from_iter(header), reports.iter().map(Report::row));
    let mut rows = table.lines().map(String::from);
    let mut lines = Vec::from_iter(rows.next());
    for (row, report) in rows.zip(reports) {
        lines.push(row);
        lines.extend(report.paths.iter().flatten().map(PathReport::describe));
    }
    lines.join("\n")
}

pub fn run(module: &Module, options: &Options) -> Result<()> {
    let turn = module.take_turn()?;
    let found = select(
        module,
        &options.programs,
        &Root::open(Path::new("/"))?,
        Detail::Files,
    )?;
    // A pager must not hold up a save.
    drop(turn);
    let launches = found.into_iter().flat_map(|(_, launches)| launches);
    let reports = reports(launches.collect(), options.files);
    if options.json {
        reports.iter().try_for_each(output::json)?;
    } else if reports.is_empty() {
        output::line("No launch has been learned yet: that takes a run on cold caches.")?;
    } else {
        output::line(describe(&reports))?;
    }
    Ok(())
}
