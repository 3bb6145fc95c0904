//! iosnoop and biosnoop. A process name may hold spaces, so columns are counted from the right.

use anyhow::{bail, ensure, Result};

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

/// bcc pads BYTES to this width, and puts no space after it.
const BYTES_WIDTH: usize = 7;
/// A time that leaves no space before it has this many digits before its point.
const WIDE_TIME_DIGITS: usize = 4;

/// biosnoop's columns, with `optional` ones between BYTES and LAT: P, QUE or both.
const fn biosnoop(optional: usize) -> Snoop {
    Snoop {
        format: Format::Biosnoop,
        task: 6 + optional,
        device: 5 + optional,
        kind: 4 + optional,
        sector: 3 + optional,
        bytes: 2 + optional,
    }
}

pub fn from_header(header: &Fields) -> Result<Option<Box<dyn Parser>>> {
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
        .or_else(|| snoop(Format::Biosnoop, "T", "DISK", "SECTOR"));
    let has = |name| header.position(name).is_some();
    ensure!(
        !["COMM", "PID", "LAT(ms)"].into_iter().all(has) || has("SECTOR") || has("BLOCK"),
        "this biosnoop trace has no sectors, so it does not say what was read; bpftrace's \
         biosnoop prints none, and bcc's does"
    );
    Ok(parser.map(|parser| Box::new(parser) as _))
}

/// For output that lost its header to `grep` or `tail`.
pub fn from_event(fields: &Fields) -> Option<Box<dyn Parser>> {
    let last = fields.filled_len().checked_sub(1)?;
    let ends_in_latency = fields.is_decimal(last) && fields.get(last).contains('.');
    let fits = |snoop: &Snoop| {
        let Ok(parted) = snoop.part_size(fields) else {
            return false;
        };
        let fields = parted.as_ref().unwrap_or(fields);
        let device = || fields.get(fields.filled_len() - snoop.device);
        snoop.read_of(fields).is_ok()
            && match snoop.format {
                Format::Iosnoop => device().contains(','),
                _ => fields.is_decimal(0) && device().starts_with(char::is_alphabetic),
            }
    };
    let parser = [IOSNOOP, biosnoop(0), biosnoop(1), biosnoop(2)]
        .into_iter()
        .find(fits)?;
    ends_in_latency.then(|| Box::new(parser) as _)
}

impl Snoop {
    /// The fields with the size cut from the next column, if it has run into that.
    fn part_size(&self, fields: &Fields) -> Result<Option<Fields>> {
        let Some(index) = (fields.filled_len() + 1).checked_sub(self.bytes) else {
            return Ok(None);
        };
        let field = fields.get(index);
        let digits = field.bytes().take_while(u8::is_ascii_digit).count();
        if self.format != Format::Biosnoop || digits < BYTES_WIDTH {
            return Ok(None);
        }
        if matches!(&field[digits..], "R" | "S" | "r" | "s" | "?") {
            return Ok(Some(fields.with_cut(index, digits)));
        }
        if !field[digits..].starts_with('.') || digits < BYTES_WIDTH + WIDE_TIME_DIGITS {
            return Ok(None);
        }
        // A size is whole sectors, and a time has no leading zero.
        let is_cut = |&length: &usize| {
            let (size, time) = field.split_at(length);
            size.parse().is_ok_and(|size: u64| size % SECTOR_BYTES == 0) && !time.starts_with('0')
        };
        let cuts = (BYTES_WIDTH..=digits - WIDE_TIME_DIGITS).filter(is_cut);
        let [length] = cuts.collect::<Vec<_>>()[..] else {
            bail!(
                "the size and the time have run together as {}; put a space between them",
                quote(field)
            );
        };
        Ok(Some(fields.with_cut(index, length)))
    }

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
        let parted = self.part_size(fields)?;
        match self.read_of(parted.as_ref().unwrap_or(fields))? {
            Some((device, offset, size)) => out.push_read(device, offset, size)?,
            None => out.others += 1,
        }
        Ok(())
    }
}
