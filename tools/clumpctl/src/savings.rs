//! The time that prefetch has saved and the bytes that it has wasted, as the module estimates them.

use std::iter::Sum;
use std::ops::Add;

use anyhow::{Context, Result};
use serde::{Serialize, Serializer};

use crate::sysfs::{page_bytes, Device};
use crate::units;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Savings {
    pub gained_us: u64,
    pub lost_us: u64,
    pub fetched_bytes: u64,
    pub used_bytes: u64,
}

impl Savings {
    pub fn in_pages([gained_us, lost_us, fetched, used]: [u64; 4], page_bytes: u64) -> Self {
        Self {
            gained_us,
            lost_us,
            fetched_bytes: fetched.saturating_mul(page_bytes),
            used_bytes: used.saturating_mul(page_bytes),
        }
    }

    /// Negative for a loss.
    pub fn saved_seconds(self) -> f64 {
        (self.gained_us as f64 - self.lost_us as f64) / 1e6
    }

    pub fn wasted_bytes(self) -> u64 {
        self.fetched_bytes.saturating_sub(self.used_bytes)
    }

    pub fn is_nothing(&self) -> bool {
        *self == Self::default()
    }

    /// A figure that fell was reset, and has counted from 0 since.
    pub fn since(self, before: Self) -> Self {
        self.zip(before, |now, then| now.checked_sub(then).unwrap_or(now))
    }

    fn zip(self, other: Self, join: fn(u64, u64) -> u64) -> Self {
        Self {
            gained_us: join(self.gained_us, other.gained_us),
            lost_us: join(self.lost_us, other.lost_us),
            fetched_bytes: join(self.fetched_bytes, other.fetched_bytes),
            used_bytes: join(self.used_bytes, other.used_bytes),
        }
    }

    /// `1.2 s saved, 8.0 KiB wasted`, or `3.0 ms lost, 0 B wasted`.
    pub fn describe(self) -> String {
        let seconds = self.saved_seconds();
        let verb = if seconds < 0.0 { "lost" } else { "saved" };
        let (time, wasted) = (time(seconds.abs()), units::bytes(self.wasted_bytes()));
        format!("{time} {verb}, {wasted} wasted")
    }
}

/// In the largest unit that fits, with its sign.
pub fn time(seconds: f64) -> String {
    let units = [("d", 86400.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0)];
    let fitting = units.into_iter().find(|(_, size)| seconds.abs() >= *size);
    let (unit, size) = fitting.unwrap_or(("ms", 0.001));
    format!("{:.1} {unit}", seconds / size)
}

impl Add for Savings {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.zip(other, u64::saturating_add)
    }
}

impl Serialize for Savings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Figures {
            saved_seconds: f64,
            wasted_bytes: u64,
        }
        Figures {
            saved_seconds: self.saved_seconds(),
            wasted_bytes: self.wasted_bytes(),
        }
        .serialize(serializer)
    }
}

/// What was saved, and what would have been while `dry_run` was set.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Totals {
    #[serde(flatten)]
    pub real: Savings,
    #[serde(skip_serializing_if = "Savings::is_nothing")]
    pub dry_run: Savings,
}

impl Totals {
    pub fn of(device: &Device) -> Self {
        let with_prefix = |prefix| {
            let stats = ["gained_us", "lost_us", "prefetched", "prefetch_used"];
            let figures = stats.map(|stat| device.stat(&format!("{prefix}{stat}")));
            Savings::in_pages(figures, page_bytes())
        };
        Self {
            real: with_prefix(""),
            dry_run: with_prefix("dry_run_"),
        }
    }

    /// Takes the eight numbers that a line of `cgroups` or `launches` has for them.
    pub fn parse<'a>(words: &mut impl Iterator<Item = &'a str>) -> Result<Self> {
        let mut savings = || -> Result<_> {
            let mut number =
                || Ok::<_, anyhow::Error>(words.next().context("too few figures")?.parse()?);
            let figures = [number()?, number()?, number()?, number()?];
            Ok(Savings::in_pages(figures, page_bytes()))
        };
        Ok(Self {
            real: savings()?,
            dry_run: savings()?,
        })
    }

    pub fn since(self, before: Self) -> Self {
        Self {
            real: self.real.since(before.real),
            dry_run: self.dry_run.since(before.dry_run),
        }
    }

    /// The largest gain or loss comes first.
    pub fn rank(&self) -> impl Ord {
        let size = |savings: Savings| savings.gained_us.abs_diff(savings.lost_us);
        std::cmp::Reverse((size(self.real), size(self.dry_run)))
    }

    pub fn describe(self) -> String {
        match (self.real.is_nothing(), self.dry_run.is_nothing()) {
            (_, true) => self.real.describe(),
            (true, false) => format!("dry run: {}", self.dry_run.describe()),
            _ => format!(
                "{}; dry run: {}",
                self.real.describe(),
                self.dry_run.describe()
            ),
        }
    }

    /// For a table, with a dry run's in brackets.
    pub fn cell(self, show: impl Fn(Savings) -> String) -> String {
        match self.dry_run.is_nothing() {
            true => show(self.real),
            false => format!("{} ({})", show(self.real), show(self.dry_run)),
        }
    }

    pub fn saved_cell(self) -> String {
        self.cell(|savings| time(savings.saved_seconds()))
    }

    pub fn wasted_cell(self) -> String {
        self.cell(|savings| units::bytes(savings.wasted_bytes()))
    }
}

impl Sum for Totals {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, more| Self {
            real: sum.real + more.real,
            dry_run: sum.dry_run + more.dry_run,
        })
    }
}
