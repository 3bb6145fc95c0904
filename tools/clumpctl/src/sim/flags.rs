//! The flags that describe the simulated machine and set the model's knobs.

use std::time::Duration;

use anyhow::{ensure, Context, Result};
use clap::builder::PossibleValuesParser;
use clap::{value_parser, Args};
use clump_model::{BadValue, Knob, Settings};

use super::disk::DiskSpec;
use super::readahead::Limits;
use super::simulation::Machine;
use crate::trace::PAGE_BYTES;
use crate::units;

const MACHINE: &str = "The simulated machine";
const DISK: &str = "A disk that takes time (by default, every page arrives at once)";
const KNOBS: &str = "The module's knobs (by default, the module's defaults)";
const MAX_LATENCY: Duration = Duration::from_secs(10);
pub const STRATEGIES: [&str; 3] = ["greedy", "path", "amortized"];

#[derive(Args)]
pub struct MachineFlags {
    /// The size of the page cache
    #[arg(short, long, value_name = "SIZE", default_value = "32MiB")]
    #[arg(value_parser = parse_cache_pages, help_heading = MACHINE)]
    cache: u32,

    /// The disk's queue/read_ahead_kb; 0 turns readahead off
    #[arg(long, value_name = "KIB", default_value_t = 128)]
    #[arg(value_parser = value_parser!(u32).range(..=1 << 20), help_heading = MACHINE)]
    read_ahead_kb: u32,

    /// The disk's queue/max_sectors_kb, up to which a large read widens readahead
    #[arg(long, value_name = "KIB", default_value_t = 4096)]
    #[arg(value_parser = value_parser!(u32).range(4..=1 << 20), help_heading = MACHINE)]
    max_sectors_kb: u32,
}

impl MachineFlags {
    pub fn machine(&self) -> Machine {
        let pages = |kib: u32| u64::from(kib) * 1024 / PAGE_BYTES;
        let limits = Limits {
            window: pages(self.read_ahead_kb),
            request: pages(self.max_sectors_kb),
        };
        Machine {
            cache_pages: self.cache,
            limits,
            disk: None,
        }
    }
}

fn parse_cache_pages(text: &str) -> Result<u32> {
    let pages = units::parse_bytes(text)? / PAGE_BYTES;
    ensure!(
        pages > 0,
        "the cache must hold a page of 4 KiB; give a unit, as in 32MiB"
    );
    u32::try_from(pages)
        .ok()
        .context("the cache must be below 16 TiB")
}

#[derive(Args)]
pub struct DiskFlags {
    /// The time that each request takes, such as 500us or 8ms; adds the waits to the report
    #[arg(long, value_name = "TIME", value_parser = parse_latency, help_heading = DISK)]
    latency: Option<Duration>,

    /// The requests that the disk serves at once
    #[arg(long, value_name = "N", default_value_t = 32, requires = "latency")]
    #[arg(value_parser = value_parser!(u32).range(1..=1 << 16), help_heading = DISK)]
    queue_depth: u32,

    /// What the disk transfers in a second, such as 200MiB [default: no limit]
    #[arg(long, value_name = "SIZE", requires = "latency")]
    #[arg(value_parser = parse_bandwidth, help_heading = DISK)]
    bandwidth: Option<u64>,
}

impl DiskFlags {
    pub fn disk(&self) -> Option<DiskSpec> {
        Some(DiskSpec {
            latency: self.latency?,
            queue_depth: self.queue_depth,
            bytes_per_second: self.bandwidth,
        })
    }
}

fn parse_latency(text: &str) -> Result<Duration> {
    let latency = units::parse_time(text)?;
    ensure!(
        latency <= MAX_LATENCY,
        "the latency must be at most {MAX_LATENCY:?}"
    );
    Ok(latency)
}

fn parse_bandwidth(text: &str) -> Result<u64> {
    let bytes = units::parse_bytes(text.strip_suffix("/s").unwrap_or(text))?;
    ensure!(
        bytes >= PAGE_BYTES,
        "the disk must transfer 4 KiB a second; give a unit, as in 200MiB"
    );
    Ok(bytes)
}

/// Takes just the values that the module takes.
pub fn knob_parser(knob: Knob) -> impl Fn(&str) -> Result<u32, BadValue> + Clone {
    move |text| knob.parse(text)
}

/// The knobs that `sweep` varies.
#[derive(Args)]
pub struct SizeFlags {
    /// Pages per chunk
    #[arg(long, value_name = "N", value_parser = knob_parser(Knob::ChunkSize), help_heading = KNOBS)]
    pub chunk_size: Option<u32>,

    /// Chunks per cluster
    #[arg(long, value_name = "N", value_parser = knob_parser(Knob::ClusterSize), help_heading = KNOBS)]
    pub cluster_size: Option<u32>,

    /// Pages fetched from the start of a predicted chunk; raise it with the chunk size
    #[arg(long, value_name = "N", value_parser = knob_parser(Knob::WindowSize), help_heading = KNOBS)]
    pub window_size: Option<u32>,
}

impl SizeFlags {
    pub fn apply(&self, base: Settings) -> Settings {
        Settings {
            chunk_size: self.chunk_size.unwrap_or(base.chunk_size),
            cluster_size: self.cluster_size.unwrap_or(base.cluster_size),
            window_size: self.window_size.unwrap_or(base.window_size),
            ..base
        }
    }
}

/// The other knobs that a simulation obeys.
#[derive(Args)]
pub struct TuningFlags {
    /// How adaptive predicts several steps
    #[arg(long, value_parser = PossibleValuesParser::new(STRATEGIES), help_heading = KNOBS)]
    strategy: Option<String>,

    /// The most steps that adaptive runs ahead
    #[arg(long, value_name = "N", value_parser = knob_parser(Knob::Depth), help_heading = KNOBS)]
    depth: Option<u32>,

    /// The cap on the model's memory
    #[arg(long, value_name = "KIB", value_parser = knob_parser(Knob::MaxModelKb), help_heading = KNOBS)]
    max_model_kb: Option<u32>,
}

impl TuningFlags {
    /// The knobs that the user set, with their values as sysfs takes them.
    pub fn given(&self) -> impl Iterator<Item = (Knob, String)> {
        let values = [
            (Knob::Strategy, self.strategy.clone()),
            (Knob::Depth, self.depth.map(|depth| depth.to_string())),
            (
                Knob::MaxModelKb,
                self.max_model_kb.map(|kib| kib.to_string()),
            ),
        ];
        values
            .into_iter()
            .filter_map(|(knob, value)| Some((knob, value?)))
    }

    pub fn settings(&self) -> Result<Settings> {
        let mut settings = Settings::default();
        self.given()
            .try_for_each(|(knob, value)| settings.set(knob, &value))?;
        Ok(settings)
    }
}
