//! `clumpctl status` and `clumpctl top`: what the module is doing.

mod cgroups;
mod programs;
mod prometheus;
mod reasons;
pub mod top;

use anyhow::{ensure, Result};
use clap::Args;
use serde::Serialize;

use self::cgroups::{Cgroup, Names};
use crate::savings::Totals;
use crate::sysfs::{page_bytes, Device, Module, Value};
use crate::{output, units};

/// The cgroups that the text shows for a device. JSON and metrics have all.
const CGROUPS_SHOWN: usize = 10;

#[derive(Args)]
pub struct Options {
    /// Show only these devices, such as vda1 [default: all]
    #[arg(value_name = "DEVICE")]
    devices: Vec<String>,

    /// Print one JSON object per line and device
    #[arg(long)]
    json: bool,

    /// Print the text format of node_exporter's textfile collector
    #[arg(long, conflicts_with = "json")]
    prometheus: bool,
}

#[derive(Serialize)]
struct Status<'a> {
    #[serde(flatten)]
    device: &'a Device,
    #[serde(flatten)]
    totals: Totals,
    cgroups: Vec<Cgroup>,
    hit_rate: Option<f64>,
    accuracy: Option<f64>,
    reasons: Vec<String>,
}

pub fn run(module: &Module, options: &Options) -> Result<()> {
    let devices = select(module.devices()?, &options.devices)?;
    let names = Names::read();
    let status_of = |device| {
        Ok(Status {
            device,
            totals: Totals::of(device),
            cgroups: cgroups::of(module, device, &names)?,
            hit_rate: hit_rate(device),
            accuracy: accuracy(device),
            reasons: reasons::of(device),
        })
    };
    let statuses = devices.iter().map(status_of).collect::<Result<Vec<_>>>()?;
    if options.prometheus {
        return Ok(output::line(prometheus::render(&statuses))?);
    }
    if devices.is_empty() && !options.json {
        let is_disabled = module.setting("enabled")? == Value::Number(0);
        output::line(reasons::no_devices(is_disabled))?;
    }
    for (index, status) in statuses.into_iter().enumerate() {
        if options.json {
            output::json(&status)?;
        } else {
            output::line(format!(
                "{}{}",
                if index > 0 { "\n" } else { "" },
                describe(&status)
            ))?;
        }
    }
    Ok(())
}

fn select(mut devices: Vec<Device>, names: &[String]) -> Result<Vec<Device>> {
    let names: Vec<_> = names
        .iter()
        .map(|name| name.trim_start_matches("/dev/"))
        .collect();
    for name in &names {
        ensure!(
            devices.iter().any(|device| device.name == *name),
            "the module has no device {name}: a device appears at its first buffered read"
        );
    }
    devices.retain(|device| names.is_empty() || names.contains(&device.name.as_str()));
    Ok(devices)
}

fn hit_rate(device: &Device) -> Option<f64> {
    units::ratio(
        device.stat("hits"),
        device.stat("hits") + device.stat("misses"),
    )
}

/// The share of prefetched pages that were used.
fn accuracy(device: &Device) -> Option<f64> {
    units::ratio(device.stat("prefetch_used"), device.stat("prefetched"))
}

fn describe_savings(status: &Status) -> Vec<String> {
    let mut lines = vec![format!("  in all    {}", status.totals.describe())];
    let shown = status.cgroups.iter().take(CGROUPS_SHOWN);
    lines.extend(shown.map(|it| format!("  cgroup    {}: {}", it.cgroup, it.totals.describe())));
    if let Some(more @ 1..) = status.cgroups.len().checked_sub(CGROUPS_SHOWN) {
        lines.push(format!("            and {more} more, which --json has"));
    }
    lines
}

/// Its use cannot be seen, so it is no part of the hit rate or the accuracy.
fn describe_metadata(device: &Device) -> Option<String> {
    let (pages, lookups) = (
        device.stat("prefetched_metadata"),
        device.stat("prefetched_lookups"),
    );
    let size = units::bytes(pages.saturating_mul(page_bytes()));
    let counted = units::counted(lookups, "lookup");
    (pages > 0 || lookups > 0).then(|| format!("  metadata  {size} and {counted} prefetched"))
}

fn describe(status: &Status) -> String {
    let device = status.device;
    let count = |stat| units::count(device.stat(stat));
    let size = |stat| units::bytes(device.stat(stat).saturating_mul(page_bytes()));
    let uuid = device
        .uuid
        .as_ref()
        .map_or(String::new(), |uuid| format!(", {uuid}"));
    let mut lines = vec![format!(
        "{}: {} ({}{uuid})",
        device.name, device.state, device.filesystem
    )];
    if device.is_served() {
        let settings = device
            .settings
            .iter()
            .map(|(knob, value)| format!("{knob}={value}"));
        let settings: Vec<_> = settings.collect();
        let (first, second) = settings.split_at(settings.len() / 2);
        lines.extend(describe_savings(status));
        lines.extend(describe_metadata(device));
        lines.extend([
            format!(
                "  hit rate  {}: {} pages hit, {} missed",
                units::percent(status.hit_rate),
                count("hits"),
                count("misses")
            ),
            format!(
                "  accuracy  {}: {} prefetched, {} of it used",
                units::percent(status.accuracy),
                size("prefetched"),
                size("prefetch_used")
            ),
            format!(
                "  memory    {} of {}: {}, {}",
                units::bytes(device.stat("model_bytes")),
                units::bytes(device.number("max_model_kb").unwrap_or(0) << 10),
                units::counted(device.stat("clusters"), "cluster"),
                units::counted(device.stat("bursts"), "burst")
            ),
            format!(
                "  settings  {}\n            {}",
                first.join(" "),
                second.join(" ")
            ),
        ]);
    }
    lines.extend(status.reasons.iter().map(|reason| format!("  {reason}")));
    lines.join("\n")
}
