//! DiskSim's and Tencent's traces. Both are five numbers, so each is recognised only by a row that
//! could not be the other's.

use std::ops::Range;

use anyhow::{bail, ensure, Context, Result};

use crate::trace::fields::{quote, Fields};
use crate::trace::options::{TraceOptions, NAME_THE_COLUMNS};
use crate::trace::parser::{Format, Parser};
use crate::trace::requests::{Requests, SECTOR_BYTES};

/// Tencent's times are seconds since 1970.
const UNIX_TIMES: Range<u64> = 1_000_000_000..10_000_000_000;
/// DiskSim numbers the devices of one machine from 0. A larger number is some other column.
const DISKSIM_DEVICES: Range<u64> = 0..1 << 16;
/// The bit of DiskSim's flags.
const DISKSIM_READ: u32 = 1;

/// The position of each column but the time, which is the first.
struct Layout {
    format: Format,
    names: &'static str,
    device: usize,
    sector: usize,
    count: usize,
    operation: usize,
}

const DISKSIM: Layout = Layout {
    format: Format::Disksim,
    names: "time, device, sector, count, flags",
    device: 1,
    sector: 2,
    count: 3,
    operation: 4,
};
const TENCENT: Layout = Layout {
    format: Format::Tencent,
    names: "time, sector, count, op, volume",
    sector: 1,
    count: 2,
    operation: 3,
    device: 4,
};

struct FiveNumbers {
    layout: Layout,
    /// The user has said which format it is.
    is_named: bool,
    /// Whether every count so far is a multiple of 512, as sizes in bytes are.
    may_count_bytes: bool,
}

pub fn from_event(fields: &Fields, options: &TraceOptions) -> Option<Box<dyn Parser>> {
    if fields.filled_len() != 5 || !fields.is_decimal(0) || !fields.are_integers(1..4) {
        return None;
    }
    let is_in = |index, range: Range<u64>| {
        let number = fields.integer(index, "number");
        number.is_ok_and(|number| range.contains(&number))
    };
    let fits = |layout: &Layout| is_in(layout.operation, 0..2) && !is_in(layout.count, 0..1);
    let may_be_disksim = fits(&DISKSIM) && is_in(DISKSIM.device, DISKSIM_DEVICES);
    let may_be_tencent = fits(&TENCENT) && is_in(0, UNIX_TIMES);
    let layout = match (options.format, may_be_disksim, may_be_tencent) {
        (Some(Format::Disksim), ..) | (None, true, false) => DISKSIM,
        (Some(Format::Tencent), ..) | (None, false, true) => TENCENT,
        _ => return None,
    };
    Some(Box::new(FiveNumbers {
        layout,
        is_named: options.format.is_some(),
        may_count_bytes: true,
    }))
}

/// Whether Tencent's `op` in the field `index` is a read.
pub fn is_tencent_read(fields: &Fields, index: usize) -> Result<bool> {
    match fields.integer(index, "op")? {
        0 => Ok(true),
        1 => Ok(false),
        other => bail!("the op {other} is neither 0 (a read) nor 1 (a write)"),
    }
}

impl FiveNumbers {
    fn is_read(&self, fields: &Fields) -> Result<bool> {
        if self.layout.format == Format::Tencent {
            return is_tencent_read(fields, self.layout.operation);
        }
        let text = fields.get(self.layout.operation);
        let digits = text.trim_start_matches("0x").trim_end_matches(".0");
        let flags = u32::from_str_radix(digits, 16)
            .ok()
            .with_context(|| format!("the flags {} are not a number in hex", quote(text)))?;
        ensure!(
            self.is_named || flags <= DISKSIM_READ,
            "the last column is neither 0 nor 1; pass --format disksim if it holds DiskSim's \
             flags, or else {NAME_THE_COLUMNS}"
        );
        Ok(flags & DISKSIM_READ != 0)
    }
}

impl Parser for FiveNumbers {
    fn format(&self) -> Format {
        self.layout.format
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        let layout = &self.layout;
        fields.expect_len(5, layout.names)?;
        fields.expect_decimal(0, "time")?;
        let device = fields.integer(layout.device, "device")?.to_string();
        let offset = fields.bytes(layout.sector, SECTOR_BYTES, "sector")?;
        let size = fields.bytes(layout.count, SECTOR_BYTES, "sector count")?;
        out.push(self.is_read(fields)?, &device, offset, size)?;
        self.may_count_bytes &= (size / SECTOR_BYTES) % SECTOR_BYTES == 0;
        Ok(())
    }

    fn last_field_matters(&self) -> bool {
        true
    }

    fn finish(&mut self, out: &mut Requests) {
        let Layout { format, names, .. } = self.layout;
        if self.may_count_bytes && !self.is_named {
            out.warn(format!(
                "read as a {format} trace ({names}), but every count could be bytes, not sectors; \
                 pass --format {format} if it is one, or else {NAME_THE_COLUMNS}"
            ));
        }
    }
}
