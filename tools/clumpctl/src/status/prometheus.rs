//! The text format of node_exporter's textfile collector.

use crate::sysfs::Device;

/// A stat's file, and the name and help of its metric. Counters end in `_total`.
#[rustfmt::skip]
const METRICS: [(&str, &str, &str); 23] = [
    ("hits", "hit_pages_total", "Pages asked for that were cached or on their way."),
    ("misses", "miss_pages_total", "Pages that a reader had to ask the disk for."),
    ("first_touches", "first_touch_pages_total", "Pages first used since they were read."),
    ("unwatched", "unwatched_pages_total", "Missed pages that fell between samples."),
    ("prefetched", "prefetched_pages_total", "Pages of files that prefetch read."),
    ("prefetch_used", "prefetch_used_pages_total", "Prefetched pages that were used."),
    ("prefetch_unused", "prefetch_unused_pages", "Prefetched pages not used, or not yet."),
    ("prefetched_metadata", "prefetched_metadata_pages_total", "Pages of metadata prefetched."),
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

pub fn render(devices: &[Device]) -> String {
    let mut lines = Vec::new();
    lines.extend(head("devices", "Devices that the module knows."));
    lines.push(format!("clump_devices {}", devices.len()));

    lines.extend(head(
        "device_info",
        "A device's state and settings, as labels.",
    ));
    for device in devices {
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
            let value = device.stats.get(stat)?;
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
