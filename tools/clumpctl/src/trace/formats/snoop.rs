//! iosnoop and biosnoop. A process name may hold spaces, so columns are counted from the right.

use anyhow::{ensure, Result};

use crate::trace::fields::{quote, Fields};
use crate::trace::parser::{is_read_rwbs, Format, Parser};
use crate::trace::requests::{Requests, SECTOR_BYTES};

/// Each column is given by its distance from the end of the line; the last field is 1.
struct Snoop {
    format: Format,
    task: usize,
    kind: usize,
    device: usize,
    sector: usize,
    bytes: usize,
}

const IOSNOOP: Snoop = Snoop {
    format: Format::Iosnoop,
    task: 6,
    kind: 5,
    device: 4,
    sector: 3,
    bytes: 2,
};
const BIOSNOOP: Snoop = Snoop {
    format: Format::Biosnoop,
    task: 6,
    device: 5,
    kind: 4,
    sector: 3,
    bytes: 2,
};
const BIOSNOOP_WITH_QUEUE_TIME: Snoop = Snoop {
    format: Format::Biosnoop,
    task: 7,
    device: 6,
    kind: 5,
    sector: 4,
    bytes: 3,
};

pub fn from_header(header: &Fields) -> Option<Box<dyn Parser>> {
    let from_end = |name| Some(header.filled_len() - header.position(name)?);
    let snoop = |format, kind, device, sector| {
        Some(Snoop {
            format,
            task: from_end("PID")?,
            kind: from_end(kind)?,
            device: from_end(device)?,
            sector: from_end(sector)?,
            bytes: from_end("BYTES")?,
        })
    };
    let parser = snoop(Format::Iosnoop, "TYPE", "DEV", "BLOCK")
        .or_else(|| snoop(Format::Biosnoop, "T", "DISK", "SECTOR"))?;
    Some(Box::new(parser))
}

/// For output that lost its header to `grep` or `tail`.
pub fn from_event(fields: &Fields) -> Option<Box<dyn Parser>> {
    let last = fields.filled_len().checked_sub(1)?;
    let ends_in_latency = fields.is_decimal(last) && fields.get(last).contains('.');
    let fits = |snoop: &Snoop| {
        let device = || fields.get(last + 1 - snoop.device);
        snoop.read_of(fields).is_ok()
            && match snoop.format {
                Format::Iosnoop => device().contains(','),
                _ => fields.is_decimal(0) && device().starts_with(char::is_alphabetic),
            }
    };
    let parser = [IOSNOOP, BIOSNOOP, BIOSNOOP_WITH_QUEUE_TIME]
        .into_iter()
        .find(fits)?;
    ends_in_latency.then(|| Box::new(parser) as _)
}

impl Snoop {
    /// The device, offset and size of a read; `None` for any other request.
    fn read_of<'a>(&self, fields: &'a Fields) -> Result<Option<(&'a str, u64, u64)>> {
        let count = fields.filled_len();
        let needed = self
            .task
            .max(self.kind)
            .max(self.device)
            .max(self.sector)
            .max(self.bytes);
        ensure!(
            count >= needed,
            "expected at least {needed} fields, found {count}"
        );
        let task = fields.get(count - self.task);
        // The tracers print these for a request that began before they did.
        let is_unknown = task == "?" || task == "-1";
        ensure!(
            is_unknown || fields.is_integer(count - self.task),
            "{} stands where the PID belongs: a column is missing or extra",
            quote(task)
        );
        let size = fields.integer(count - self.bytes, "size")?;
        if !is_read_rwbs(fields.get(count - self.kind))? || size == 0 {
            // A flush has the sector 2^64 - 1, or -1.
            fields.expect_decimal(count - self.sector, "sector")?;
            return Ok(None);
        }
        let offset = fields.bytes(count - self.sector, SECTOR_BYTES, "sector")?;
        Ok(Some((fields.get(count - self.device), offset, size)))
    }
}

impl Parser for Snoop {
    fn format(&self) -> Format {
        self.format
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        match self.read_of(fields)? {
            Some((device, offset, size)) => out.push_read(device, offset, size)?,
            None => out.others += 1,
        }
        Ok(())
    }
}
