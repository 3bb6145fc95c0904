//! Whether a kernel can take the module at all.

use std::fs::File;
use std::io;

use anyhow::{ensure, Context, Result};
use flate2::read::GzDecoder;

use super::{Finding, Machine};

const OLDEST_SERIES: (u32, u32) = (7, 2);
/// `clump/sys/mod.rs` refuses to compile without the former, or with the latter.
const NEEDED: [&str; 6] = [
    "RUST",
    "64BIT",
    "MEMCG",
    "BLK_CGROUP",
    "TRACEPOINTS",
    "EXPORTFS",
];
const FORBIDDEN: [&str; 2] = ["PREEMPT_RT", "PAGE_SIZE_64KB"];
const ANOTHER_KERNEL: &str = "boot a kernel that fits. On Debian 13: \
    sudo apt install linux-{image,headers}-$(dpkg --print-architecture)/trixie-backports \
    linux-base/trixie-backports";

pub struct Kernel {
    pub release: String,
    pub is_running: bool,
    config: Option<String>,
}

impl Kernel {
    /// The `chosen` one, or else the one that is running.
    pub fn find(machine: &Machine, chosen: Option<&str>) -> Result<Self> {
        let running = machine.read("/proc/sys/kernel/osrelease");
        let running = running.as_deref().map(str::trim);
        let release = chosen
            .or(running)
            .context("cannot tell which kernel runs without /proc; name one with --kernel")?;
        let is_running = running == Some(release);
        let installed = machine.list("/lib/modules");
        ensure!(
            is_running || installed.iter().any(|name| name == release),
            "no kernel {release} is installed; /lib/modules has [{}]",
            installed.join(", ")
        );
        let built_in = || {
            let file = File::open(machine.path("/proc/config.gz")).ok()?;
            io::read_to_string(GzDecoder::new(file)).ok()
        };
        let config = machine
            .read(format!("/lib/modules/{release}/build/.config"))
            .or_else(|| machine.read(format!("/boot/config-{release}")))
            .or_else(|| is_running.then(built_in)?);
        Ok(Self {
            release: release.into(),
            is_running,
            config,
        })
    }

    /// The value of `CONFIG_<name>`.
    pub fn setting(&self, name: &str) -> Option<&str> {
        let prefix = format!("CONFIG_{name}=");
        let mut lines = self.config.as_ref()?.lines();
        Some(
            lines
                .find_map(|line| line.strip_prefix(&prefix))?
                .trim_matches('"'),
        )
    }

    pub fn series(&self) -> Option<(u32, u32)> {
        let mut numbers = self.release.split(|letter: char| !letter.is_ascii_digit());
        Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
    }

    pub fn check(&self) -> Finding {
        let release = &self.release;
        let (major, minor) = OLDEST_SERIES;
        if self.series().is_some_and(|series| series < OLDEST_SERIES) {
            let detail = format!("{release} is older than {major}.{minor}");
            return Finding::failed(detail, ANOTHER_KERNEL);
        }
        if self.config.is_none() {
            return Finding::skipped(format!(
                "{release} has neither headers nor /boot/config-{release}"
            ));
        }
        let is_set = |name: &str| self.setting(name) == Some("y");
        let lacking = NEEDED.iter().filter(|name| !is_set(name));
        let unwanted = FORBIDDEN.iter().filter(|name| is_set(name));
        let faults = Vec::from_iter(
            (lacking.map(|name| format!("lacks CONFIG_{name}")))
                .chain(unwanted.map(|name| format!("has CONFIG_{name}"))),
        );
        if !faults.is_empty() {
            Finding::failed(format!("{release} {}", faults.join(", ")), ANOTHER_KERNEL)
        } else if !is_set("KPROBES") {
            let detail = format!("{release} lacks CONFIG_KPROBES, so launches are not prefetched");
            Finding::warning(detail, ANOTHER_KERNEL)
        } else {
            Finding::ok(format!("{release} has Rust and all else that clump needs"))
        }
    }
}
