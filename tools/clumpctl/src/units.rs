//! Sizes, times and ratios, as people type and read them.

use std::time::Duration;

use anyhow::{bail, Context, Result};

/// Parses `32MiB`, `512k`, `1.5 GB` or a bare number of bytes. Every unit is a power of 1024.
pub fn parse_bytes(text: &str) -> Result<u64> {
    let unit_start = text.find(char::is_alphabetic).unwrap_or(text.len());
    let (number, unit) = text.split_at(unit_start);
    let shift = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        "t" | "tb" | "tib" => 40,
        _ => bail!("the unit {unit:?} is not one of KiB, MiB, GiB and TiB"),
    };
    let number = number
        .trim()
        .parse::<f64>()
        .ok()
        .filter(|number| *number >= 0.0);
    Ok((number.context("expected a size such as 32MiB")? * (1u64 << shift) as f64) as u64)
}

pub fn bytes(count: u64) -> String {
    let units = [("TiB", 40), ("GiB", 30), ("MiB", 20), ("KiB", 10)];
    match units.into_iter().find(|(_, shift)| count >> shift > 0) {
        Some((unit, shift)) => format!("{:.1} {unit}", count as f64 / (1u64 << shift) as f64),
        None => format!("{count} B"),
    }
}

/// `count` with commas between the thousands.
pub fn count(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

/// `1 file`, or `2,000 files`.
pub fn counted(number: impl Into<u64>, noun: &str) -> String {
    let number = number.into();
    format!(
        "{} {noun}{}",
        count(number),
        if number == 1 { "" } else { "s" }
    )
}

/// `None` where there is no whole to be a part of.
pub fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

pub fn percent(ratio: Option<f64>) -> String {
    ratio.map_or("-".into(), |ratio| format!("{:.1}%", ratio * 100.0))
}

/// Parses a positive number of seconds.
pub fn parse_seconds(text: &str) -> Result<Duration> {
    let seconds = text
        .trim_end_matches('s')
        .parse()
        .ok()
        .filter(|&seconds| seconds > 0.0);
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.context("expected a number of seconds above 0")
}

/// Parses `500us`, `0.5 ms` or `2s`. A bare number could mean any of these, so only 0 may be one.
pub fn parse_time(text: &str) -> Result<Duration> {
    let unit_start = text.find(char::is_alphabetic).unwrap_or(text.len());
    let (number, unit) = text.split_at(unit_start);
    let number: f64 = number
        .trim()
        .parse()
        .ok()
        .context("expected a time such as 500us")?;
    let per_second = match unit {
        "us" | "µs" => 1e6,
        "ms" => 1e3,
        "s" => 1.0,
        "" if number == 0.0 => 1.0,
        "" => bail!("give a unit: us, ms or s"),
        _ => bail!("the unit {unit:?} is not one of us, ms and s"),
    };
    Duration::try_from_secs_f64(number / per_second)
        .ok()
        .context("the time is negative or too long")
}

pub fn milliseconds(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_need_a_unit() {
        for text in ["500us", "500 µs", "0.5ms", ".0005s"] {
            assert_eq!(
                parse_time(text).unwrap(),
                Duration::from_micros(500),
                "{text}"
            );
        }
        assert_eq!(parse_time("0").unwrap(), Duration::ZERO);
        for text in ["", "ms", "5", "-1ms", "5 min", "infs"] {
            assert!(parse_time(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_are_read_in_any_spelling() {
        for text in ["32MiB", "32m", "32 MB", "32768k", "33554432", "0.03125GiB"] {
            assert_eq!(parse_bytes(text).unwrap(), 32 << 20, "{text}");
        }
        for text in ["", "MiB", "-1M", "32 pages", "1,5G"] {
            assert!(parse_bytes(text).is_err(), "{text}");
        }
    }
}
