//! The live view: each device's rates since the last refresh.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::{value_parser, Args};
use console::Term;
use serde::Serialize;

use super::programs;
use crate::savings::{self, Totals};
use crate::sysfs::{page_bytes, Device, Module};
use crate::{output, units};

const HEADER: [&str; 10] = [
    "DEVICE", "STATE", "HIT/s", "MISS/s", "HIT%", "FETCH/s", "USED/s", "ACC%", "MODEL", "SAVED/s",
];

#[derive(Args)]
pub struct Options {
    /// Seconds between refreshes
    #[arg(short, long, value_name = "SECONDS", default_value = "1")]
    #[arg(value_parser = units::parse_seconds)]
    interval: Duration,

    /// Stop after this many refreshes [default: at Ctrl-C]
    #[arg(short = 'n', long, value_parser = value_parser!(u64).range(1..))]
    count: Option<u64>,

    /// List programs instead of devices. Needs root
    #[arg(short, long)]
    programs: bool,

    /// Print one JSON object per line, device or program, and refresh
    #[arg(long)]
    json: bool,
}

/// What a device did in one interval. Counts are in pages.
#[derive(Serialize)]
struct Activity<'a> {
    device: &'a str,
    state: &'a str,
    seconds: f64,
    hits: u64,
    misses: u64,
    prefetched: u64,
    prefetch_used: u64,
    /// Since the device appeared: a page is often used in a later interval than its fetch.
    accuracy: Option<f64>,
    model_bytes: u64,
    #[serde(flatten)]
    savings: Totals,
}

pub fn run(module: &Module, options: &Options) -> Result<()> {
    if options.programs {
        let read = || programs::read(module);
        return refresh(options, read, |now, before, seconds| {
            let activities = programs::activities(now, before, seconds);
            show(
                options,
                &programs::HEADER,
                &activities,
                programs::Activity::row,
            )
        });
    }
    let read = || module.devices();
    refresh(options, read, |now, before, seconds| {
        let earlier = |device: &Device| before.iter().find(|old| old.name == device.name);
        let activity = |device| Activity::new(device, earlier(device), seconds);
        let mut activities = Vec::from_iter(now.iter().map(activity));
        activities.sort_by_key(|activity| std::cmp::Reverse(activity.hits + activity.misses));
        show(options, &HEADER, &activities, Activity::row)
    })
}

/// Gives `compare` each reading, the one before it, and the seconds between them.
fn refresh<T>(
    options: &Options,
    read: impl Fn() -> Result<Vec<T>>,
    compare: impl Fn(&[T], &[T], f64) -> Result<()>,
) -> Result<()> {
    let (mut before, mut then) = (read()?, Instant::now());
    for _ in 0..options.count.unwrap_or(u64::MAX) {
        thread::sleep(options.interval);
        let (reading, now) = (read()?, Instant::now());
        compare(&reading, &before, (now - then).as_secs_f64())?;
        (before, then) = (reading, now);
    }
    Ok(())
}

fn show<A: Serialize>(
    options: &Options,
    header: &[&str],
    activities: &[A],
    row: impl Fn(&A) -> Vec<String>,
) -> Result<()> {
    if options.json {
        return Ok(activities.iter().try_for_each(output::json)?);
    }
    let (terminal, mut fitting) = (Term::stdout(), usize::MAX);
    if let Some((height, _)) = terminal.size_checked() {
        fitting = usize::from(height).saturating_sub(3);
        terminal.clear_screen()?;
    }
    let rows = activities.iter().take(fitting).map(row);
    Ok(output::line(output::table(header, rows) + "\n")?)
}

impl<'a> Activity<'a> {
    fn new(device: &'a Device, before: Option<&Device>, seconds: f64) -> Self {
        // A counter that fell was reset, and has counted from 0 since.
        let gain = |stat| {
            let now = device.stat(stat);
            now.checked_sub(before.map_or(0, |before| before.stat(stat)))
                .unwrap_or(now)
        };
        Self {
            device: &device.name,
            state: &device.state,
            seconds,
            hits: gain("hits"),
            misses: gain("misses"),
            prefetched: gain("prefetched"),
            prefetch_used: gain("prefetch_used"),
            accuracy: super::accuracy(device),
            model_bytes: device.stat("model_bytes"),
            savings: Totals::of(device).since(before.map(Totals::of).unwrap_or_default()),
        }
    }

    fn row(&self) -> Vec<String> {
        let rate = |pages| units::bytes((pages as f64 * page_bytes() as f64 / self.seconds) as u64);
        vec![
            self.device.into(),
            self.state.into(),
            rate(self.hits),
            rate(self.misses),
            units::percent(units::ratio(self.hits, self.hits + self.misses)),
            rate(self.prefetched),
            rate(self.prefetch_used),
            units::percent(self.accuracy),
            units::bytes(self.model_bytes),
            (self.savings).cell(|it| savings::time(it.saved_seconds() / self.seconds)),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn device(hits: u64) -> Device {
        Device {
            name: "vda".into(),
            state: "active".into(),
            filesystem: "ext4".into(),
            uuid: None,
            settings: [].into(),
            stats: [("hits".into(), hits)].into(),
        }
    }

    #[test]
    fn rates_are_per_second_and_survive_a_reset() {
        let now = device(612);
        assert_eq!(
            Activity::new(&now, Some(&device(100)), 2.0).row()[2],
            "1.0 MiB"
        );
        assert_eq!(Activity::new(&now, Some(&device(9000)), 2.0).hits, 612);
    }
}
