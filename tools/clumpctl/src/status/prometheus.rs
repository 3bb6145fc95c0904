//! The text format of node_exporter's textfile collector.

use super::Status;
use crate::savings::Totals;

/// A stat's file, and the name and help of its metric. Counters end in `_total`.
#[rustfmt::skip]
const METRICS: [(&str, &str, &str); 31] = [
    ("hits", "hit_pages_total", "Pages asked for that were cached or on their way."),
    ("misses", "miss_pages_total", "Pages that a reader had to ask the disk for."),
    ("first_touches", "first_touch_pages_total", "Pages first used since they were read."),
    ("unwatched", "unwatched_pages_total", "Missed pages that fell between samples."),
    ("prefetched", "prefetched_pages_total", "Pages of files that prefetch read."),
    ("prefetch_used", "prefetch_used_pages_total", "Prefetched pages that were used."),
    ("prefetch_unused", "prefetch_unused_pages", "Prefetched pages not used, or not yet."),
    ("prefetched_metadata", "prefetched_metadata_pages_total", "Pages of metadata prefetched."),
    ("prefetched_lookups", "prefetched_lookups_total", "Lookups and listings that prefetch waited for."),
    ("gained_us", "gained_seconds_total", "Time that readers would have spent on what was prefetched."),
    ("lost_us", "lost_seconds_total", "Time that readers have lost to prefetch and learning."),
    ("dry_run_gained_us", "dry_run_gained_seconds_total", "Time that dry runs would have gained."),
    ("dry_run_lost_us", "dry_run_lost_seconds_total", "Time that dry runs would have lost."),
    ("dry_run_prefetched", "dry_run_prefetched_pages_total", "Pages that dry runs would have read."),
    ("dry_run_prefetch_used", "dry_run_prefetch_used_pages_total", "Those that would have been used."),
    ("excluded", "excluded_pages_total", "Missed pages of excluded cgroups, programs and paths."),
    ("dropped", "dropped_total", "Predictions and updates given up."),
    ("backoffs", "backoffs_total", "Times that prefetch held back for want of memory."),
    ("skipped_files", "skipped_file_misses_total", "Misses on files that are left alone."),
    ("skipped_raw", "skipped_raw_misses_total", "Misses on a raw device that is left alone."),
    ("dax_openings", "dax_openings_total", "Openings of DAX files, which are left alone."),
    ("accounts", "accounts", "Accounts that are open: one for each user of each cgroup."),
    ("clusters", "clusters", "Clusters in the model."),
    ("model_bytes", "model_bytes", "Memory that the model holds."),
    ("bursts", "bursts", "Bursts known."),
    ("burst_bytes", "burst_bytes", "Memory that bursts hold."),
    ("evictions", "evictions_total", "Clusters, and kilobytes of bursts, given up for room."),
    ("burst_overflows", "burst_overflows_total", "Kilobytes cut off bursts for want of room."),
    ("stream_overflows", "stream_overflows_total", "Busy tasks that lost their place in the chain."),
    ("first_use_overflows", "first_use_overflows_total", "Groups of pages forgotten before use."),
    ("launches", "launches_total", "Times that a trigger file set off its burst."),
];

type Figure = fn(&Totals) -> f64;

/// Each exists for a device, and with the prefix `cgroup_` for its cgroups. They can fall.
#[rustfmt::skip]
const SAVINGS: [(&str, Figure, &str); 4] = [
    ("saved_seconds", |it| it.real.saved_seconds(), "Estimated time saved; a loss is negative."),
    ("wasted_bytes", |it| it.real.wasted_bytes() as f64, "Prefetched data not used, or not yet."),
    ("dry_run_saved_seconds", |it| it.dry_run.saved_seconds(), "Time that dry runs would have saved."),
    ("dry_run_wasted_bytes", |it| it.dry_run.wasted_bytes() as f64, "Data that they would have wasted."),
];

fn savings(statuses: &[Status]) -> Vec<String> {
    let mut lines = Vec::new();
    for (name, figure, help) in SAVINGS {
        let mut of_cgroups = Vec::from(head(&format!("cgroup_{name}"), help));
        lines.extend(head(name, help));
        for status in statuses {
            let device = label("device", &status.device.name);
            lines.push(format!(
                "clump_{name}{{{device}}} {}",
                figure(&status.totals)
            ));
            of_cgroups.extend(status.cgroups.iter().map(|it| {
                let (cgroup, value) = (label("cgroup", &it.cgroup), figure(&it.totals));
                format!("clump_cgroup_{name}{{{device},{cgroup}}} {value}")
            }));
        }
        lines.extend(of_cgroups);
    }
    lines
}

pub fn render(statuses: &[Status]) -> String {
    let devices = Vec::from_iter(statuses.iter().map(|status| status.device));
    let mut lines = savings(statuses);
    lines.extend(head("devices", "Devices that the module knows."));
    lines.push(format!("clump_devices {}", devices.len()));

    lines.extend(head(
        "device_info",
        "A device's state and settings, as labels.",
    ));
    for device in &devices {
        let labels = [
            label("device", &device.name),
            label("state", &device.state),
            label("filesystem", &device.filesystem),
        ];
        let settings = device
            .settings
            .iter()
            .map(|(knob, value)| label(knob, &value.to_string()));
        let labels: Vec<_> = labels.into_iter().chain(settings).collect();
        lines.push(format!("clump_device_info{{{}}} 1", labels.join(",")));
    }

    for (stat, name, help) in METRICS {
        lines.extend(head(name, help));
        lines.extend(devices.iter().filter_map(|device| {
            let value = match *device.stats.get(stat)? {
                us if stat.ends_with("_us") => (us as f64 / 1e6).to_string(),
                count => count.to_string(),
            };
            Some(format!(
                "clump_{name}{{{}}} {value}",
                label("device", &device.name)
            ))
        }));
    }
    lines.join("\n")
}

fn head(name: &str, help: &str) -> [String; 2] {
    let kind = if name.ends_with("_total") {
        "counter"
    } else {
        "gauge"
    };
    [
        format!("# HELP clump_{name} {help}"),
        format!("# TYPE clump_{name} {kind}"),
    ]
}

fn label(name: &str, value: &str) -> String {
    let escaped = value
        .replace('\\', r"\\")
        .replace('"', "\\\"")
        .replace('\n', r"\n");
    format!("{name}=\"{escaped}\"")
}
