//! A device's `launches` file.

use anyhow::{Context, Result};
use clump_model::{Trigger, TriggerName};

use super::Launch;
use crate::savings::Totals;
use crate::sysfs::{page_bytes, Device, Module};

/// Its launches, without their files.
pub fn read(module: &Module, device: &Device) -> Result<Vec<Launch>> {
    let bad_line = || format!("bad line in {}'s launches", device.name);
    let text = module.read_table(device, "launches")?;
    (text
        .lines()
        .map(|line| parse(line, device).with_context(bad_line)))
    .collect()
}

fn parse(line: &str, device: &Device) -> Result<Launch> {
    let mut words = line.split(' ');
    let mut number = |radix| {
        let word = words.next().context("too few figures")?;
        anyhow::Ok(u64::from_str_radix(word, radix)?)
    };
    let chunk_bytes = device.number("chunk_size").unwrap_or(1) * page_bytes();
    Ok(Launch {
        device: Some(device.name.clone()),
        trigger: Trigger(number(16)?),
        name: TriggerName(number(16)?.try_into()?),
        is_pinned: number(10)? != 0,
        bytes: number(10)?.saturating_mul(chunk_bytes),
        runs: number(10)?.try_into()?,
        idle_seconds: number(10)? / 1000,
        totals: Totals::parse(&mut words)?,
        path: (words.next().filter(|path| *path != "-").map(unescape)).transpose()?,
        files: None,
    })
}

/// A backslash is followed by a byte in three octal digits.
fn unescape(text: &str) -> Result<Vec<u8>> {
    let mut pieces = text.split('\\');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(3).context("a short escape")?;
        bytes.push(u8::from_str_radix(digits, 8)?);
        bytes.extend(rest.bytes());
    }
    Ok(bytes)
}
