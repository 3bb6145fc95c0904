// SPDX-License-Identifier: GPL-2.0

//! The knobs: their names, defaults and valid values.

use core::fmt;

/// What the chain learns from, and when it predicts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// CluMP as published: learn from every access, fetch CN1 after a miss.
    Paper,
    /// Learn from first touches, and run ahead as far as measured accuracy justifies.
    Adaptive,
}

/// How several steps are predicted (Oly and Reed, ICS 2002).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strategy {
    /// Follow CN1.
    Greedy,
    /// Take the likeliest whole path.
    Path,
    /// Take the likeliest chunk of each step, over all paths.
    Amortized,
}

/// A value for each knob. [`Settings::set`] is the checked way to change one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// Whether to learn and predict at all.
    pub enabled: bool,
    /// See [`Policy`].
    pub policy: Policy,
    /// See [`Strategy`].
    pub strategy: Strategy,
    /// Pages per chunk.
    pub chunk_size: u32,
    /// Chunks per cluster.
    pub cluster_size: u32,
    /// Pages fetched from the start of a predicted chunk.
    pub window_size: u32,
    /// The most steps to run ahead.
    pub depth: u32,
    /// Cap on the model's memory.
    pub max_model_kb: u32,
    /// Cap on prefetch bandwidth, which the host enforces; 0 is none.
    pub max_rate_kbps: u32,
    /// Whether to learn and replay bursts.
    pub launch_prefetch: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            enabled: true,
            policy: Policy::Adaptive,
            strategy: Strategy::Greedy,
            chunk_size: 1,
            cluster_size: 64,
            window_size: 1,
            depth: 512,
            max_model_kb: 16384,
            max_rate_kbps: 0,
            launch_prefetch: true,
        }
    }
}

/// Names one field of [`Settings`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Knob {
    Enabled,
    Policy,
    Strategy,
    ChunkSize,
    ClusterSize,
    WindowSize,
    Depth,
    MaxModelKb,
    MaxRateKbps,
    LaunchPrefetch,
}

enum Values {
    Words(&'static [&'static str]),
    Numbers(u32, u32),
    PowersOfTwo(u32),
}

/// A value that a knob does not take. It displays as what the knob does take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BadValue(pub Knob);

impl fmt::Display for BadValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} must be", self.0.name())?;
        match self.0.values() {
            Values::Words(words) => {
                f.write_str(" one of:")?;
                words.iter().try_for_each(|word| write!(f, " {word}"))
            }
            Values::Numbers(least, most) => write!(f, " a number from {least} to {most}"),
            Values::PowersOfTwo(most) => write!(f, " a power of two from 1 to {most}"),
        }
    }
}

impl core::error::Error for BadValue {}

impl Knob {
    /// Every knob.
    pub const ALL: [Self; 10] = [
        Self::Enabled,
        Self::Policy,
        Self::Strategy,
        Self::ChunkSize,
        Self::ClusterSize,
        Self::WindowSize,
        Self::Depth,
        Self::MaxModelKb,
        Self::MaxRateKbps,
        Self::LaunchPrefetch,
    ];

    /// Its name as a sysfs file and as a module parameter.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Enabled => "enabled",
            Self::Policy => "policy",
            Self::Strategy => "strategy",
            Self::ChunkSize => "chunk_size",
            Self::ClusterSize => "cluster_size",
            Self::WindowSize => "window_size",
            Self::Depth => "depth",
            Self::MaxModelKb => "max_model_kb",
            Self::MaxRateKbps => "max_rate_kbps",
            Self::LaunchPrefetch => "launch_prefetch",
        }
    }

    fn values(self) -> Values {
        match self {
            Self::Enabled | Self::LaunchPrefetch => Values::Numbers(0, 1),
            Self::Policy => Values::Words(&["paper", "adaptive"]),
            Self::Strategy => Values::Words(&["greedy", "path", "amortized"]),
            Self::ChunkSize => Values::PowersOfTwo(512),
            Self::ClusterSize => Values::PowersOfTwo(4096),
            Self::WindowSize => Values::Numbers(1, 2048),
            Self::Depth => Values::Numbers(1, 4096),
            Self::MaxModelKb => Values::Numbers(64, 524_288),
            Self::MaxRateKbps => Values::Numbers(0, u32::MAX),
        }
    }

    /// The number that `text` stands for; for a word, its position among the choices.
    pub fn parse(self, text: &str) -> Result<u32, BadValue> {
        let text = text.trim_ascii();
        let number = text.parse::<u32>().ok();
        match self.values() {
            Values::Words(words) => words
                .iter()
                .position(|word| *word == text)
                .map(|at| at as u32),
            Values::Numbers(least, most) => number.filter(|n| (least..=most).contains(n)),
            Values::PowersOfTwo(most) => number.filter(|n| n.is_power_of_two() && *n <= most),
        }
        .ok_or(BadValue(self))
    }
}

impl Settings {
    /// Sets `knob` from text as a user writes it. A bad value changes nothing.
    pub fn set(&mut self, knob: Knob, text: &str) -> Result<(), BadValue> {
        let value = knob.parse(text)?;
        match knob {
            Knob::Enabled => self.enabled = value != 0,
            Knob::Policy if value == Policy::Paper as u32 => self.policy = Policy::Paper,
            Knob::Policy => self.policy = Policy::Adaptive,
            Knob::Strategy if value == Strategy::Greedy as u32 => self.strategy = Strategy::Greedy,
            Knob::Strategy if value == Strategy::Path as u32 => self.strategy = Strategy::Path,
            Knob::Strategy => self.strategy = Strategy::Amortized,
            Knob::ChunkSize => self.chunk_size = value,
            Knob::ClusterSize => self.cluster_size = value,
            Knob::WindowSize => self.window_size = value,
            Knob::Depth => self.depth = value,
            Knob::MaxModelKb => self.max_model_kb = value,
            Knob::MaxRateKbps => self.max_rate_kbps = value,
            Knob::LaunchPrefetch => self.launch_prefetch = value != 0,
        }
        Ok(())
    }

    /// Writes the value of `knob` as sysfs shows it: a number, or the choices with one in brackets.
    pub fn show(&self, knob: Knob, out: &mut dyn fmt::Write) -> fmt::Result {
        let value = match knob {
            Knob::Enabled => self.enabled.into(),
            Knob::Policy => self.policy as u32,
            Knob::Strategy => self.strategy as u32,
            Knob::ChunkSize => self.chunk_size,
            Knob::ClusterSize => self.cluster_size,
            Knob::WindowSize => self.window_size,
            Knob::Depth => self.depth,
            Knob::MaxModelKb => self.max_model_kb,
            Knob::MaxRateKbps => self.max_rate_kbps,
            Knob::LaunchPrefetch => self.launch_prefetch.into(),
        };
        let Values::Words(words) = knob.values() else {
            return write!(out, "{value}");
        };
        words.iter().enumerate().try_for_each(|(at, word)| {
            let space = if at == 0 { "" } else { " " };
            if at == value as usize {
                write!(out, "{space}[{word}]")
            } else {
                write!(out, "{space}{word}")
            }
        })
    }

    pub(crate) fn max_model_bytes(&self) -> usize {
        (self.max_model_kb as usize).saturating_mul(1024)
    }

    pub(crate) fn learns_bursts(&self) -> bool {
        self.enabled && self.launch_prefetch && self.policy == Policy::Adaptive
    }

    pub(crate) fn chunk_shift(&self) -> u32 {
        self.chunk_size.checked_ilog2().unwrap_or(0)
    }

    /// The pages to fetch for a chunk that stands for `extent_len` chunks.
    pub(crate) fn window_pages(&self, extent_len: u8) -> u32 {
        let before_last = u32::from(extent_len.saturating_sub(1)).wrapping_shl(self.chunk_shift());
        before_last.saturating_add(self.window_size)
    }
}
