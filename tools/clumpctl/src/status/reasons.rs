//! Why a device is idle, held back or left alone, in plain words.

use crate::sysfs::{Device, ROOT};
use crate::units;

const SHARED_SECTORS: &str = "its sectors are shared with a partition, another device, a file, a \
    filesystem or a direct writer, so a prefetched page could go stale.";

pub fn no_devices(is_disabled: bool) -> String {
    if is_disabled {
        return format!("No devices: clump is switched off. Write 1 to {ROOT}/enabled.");
    }
    "No devices yet: a device appears at its first buffered read or uncached lookup.".into()
}

pub fn of(device: &Device) -> Vec<String> {
    let switch_on = format!("Write 1 to {ROOT}/devices/{}/enabled", device.name);
    vec![match device.state.as_str() {
        "active" => return idle(device).into_iter().chain(hindrances(device)).collect(),
        "disabled" => {
            format!("Idle: it is switched off; its model is kept. {switch_on} to resume.")
        }
        "removable" => format!("Left alone: its medium is removable. {switch_on} to serve it."),
        "fuse" => format!(
            "Left alone: a program answers for this FUSE filesystem. {switch_on} to serve it."
        ),
        "network" if device.filesystem.starts_with("nfs") => {
            format!("Left alone: prefetch on a network filesystem loads its server. {switch_on} to serve it.")
        }
        "network" => "Left alone: a server answers for it, and only NFS can be switched on.".into(),
        "shared" => format!("Left alone: {SHARED_SECTORS}"),
        "unsupported" => format!(
            "Left alone: {} is not served. ext2, ext3, ext4, XFS, btrfs, f2fs, EROFS, \
             squashfs and raw devices are.",
            device.filesystem
        ),
        other => format!("The state {other:?} is newer than this clumpctl."),
    }]
}

fn idle(device: &Device) -> Option<String> {
    let has = |stat| device.stat(stat) > 0;
    let reason = if device.number("dry_run") == Some(1) {
        "Dry run: it learns and predicts, but reads nothing."
    } else if has("prefetched") || has("prefetched_metadata") || has("prefetched_lookups") {
        return None;
    } else if !has("hits") && !has("misses") {
        "Idle: no read has been counted yet. Direct I/O bypasses the page cache and is not seen."
    } else if !has("misses") {
        "Idle: every read was already cached, so there was nothing to prefetch."
    } else {
        "Learning: nothing is prefetched until reads that missed the cache come round again."
    };
    Some(reason.into())
}

fn hindrances(device: &Device) -> Vec<String> {
    let counted = [
        (
            "backoffs",
            "times prefetch held back because memory was short.",
        ),
        (
            "dropped",
            "predictions or updates were dropped, for want of memory or queue room.",
        ),
        (
            "unwatched",
            "missed pages were not learned, since their readers hardly waited for the disk.",
        ),
        (
            "excluded",
            "missed pages were not learned, since their cgroup, program or path is excluded.",
        ),
        (
            "skipped_files",
            "misses were on swap files or files without a handle, which are left alone.",
        ),
        (
            "dax_openings",
            "openings were of DAX files, which are left alone: they bypass the page cache.",
        ),
    ];
    let mut reasons: Vec<_> = counted
        .into_iter()
        .filter(|(stat, _)| device.stat(stat) > 0)
        .map(|(stat, words)| format!("{} {words}", units::count(device.stat(stat))))
        .collect();
    if device.stat("skipped_raw") > 0 {
        reasons.push(format!(
            "Reads of the raw device have been left alone: {SHARED_SECTORS}"
        ));
    }
    let cap = device.number("max_model_kb").map(|kib| kib << 10);
    if cap.is_some_and(|cap| device.stat("model_bytes") >= cap / 20 * 19) {
        reasons.push(
            "The model is full and forgets its oldest parts; max_model_kb sets its size.".into(),
        );
    }
    if let Some(rate @ 1..) = device.number("max_rate_kbps") {
        reasons.push(format!(
            "max_rate_kbps caps prefetch at {}/s.",
            units::bytes(rate << 10)
        ));
    }
    if device.uuid.is_none() {
        reasons.push("It has no UUID, so its model cannot be saved.".into());
    }
    reasons
}
