//! CSV whose header names its columns, and any table whose columns the flags name or number.

use anyhow::{anyhow, ensure, Context, Result};

use super::five_numbers::is_tencent_read;
use crate::trace::fields::{quote, Fields};
use crate::trace::options::TraceOptions;
use crate::trace::parser::{is_read_word, is_scsi_read, Format, Parser};
use crate::trace::requests::{Requests, SECTOR_BYTES};

/// A table's columns by name.
struct Layout<'a> {
    format: Format,
    offset: (&'a str, u64),
    size: (&'a str, u64),
    operation: Option<&'a str>,
    device: &'a [&'a str],
}

const KNOWN: [Layout; 6] = [
    Layout {
        format: Format::Cloudphysics,
        offset: ("lbn", SECTOR_BYTES),
        size: ("size", 1),
        operation: Some("op"),
        device: &[],
    },
    Layout {
        format: Format::Systor,
        offset: ("Offset", 1),
        size: ("Size", 1),
        operation: Some("IOType"),
        device: &["LUN"],
    },
    Layout {
        format: Format::Msr,
        offset: ("Offset", 1),
        size: ("Size", 1),
        operation: Some("Type"),
        device: &["Hostname", "DiskNumber"],
    },
    Layout {
        format: Format::Spc,
        offset: ("LBA", SECTOR_BYTES),
        size: ("Size", 1),
        operation: Some("Opcode"),
        device: &["ASU"],
    },
    Layout {
        format: Format::Alibaba,
        offset: ("offset", 1),
        size: ("length", 1),
        operation: Some("opcode"),
        device: &["device_id"],
    },
    Layout {
        format: Format::Tencent,
        offset: ("Offset", SECTOR_BYTES),
        size: ("Size", SECTOR_BYTES),
        operation: Some("IOType"),
        device: &["VolumeID"],
    },
];

pub fn from_header(header: &Fields) -> Result<Option<Box<dyn Parser>>> {
    let fits = |layout: &&Layout| layout.names().all(|name| header.position(name).is_some());
    KNOWN
        .iter()
        .find(fits)
        .map(|layout| layout.parser(header, &[], |name| column_named(header, name)))
        .transpose()
}

/// The parser that the column flags describe, if `header` has any of the columns that they name.
pub fn from_flags(header: &Fields, options: &TraceOptions) -> Result<Option<Box<dyn Parser>>> {
    let device = options.device_column.as_deref();
    let Some(layout) = Layout::of_flags(options, device.as_slice()) else {
        return Ok(None);
    };
    let named = layout.names().filter_map(|name| header.position(name));
    let are_numbers = layout
        .names()
        .all(|name| column_numbered(header, name).is_ok());
    (named.count() >= 2 && (!are_numbers || counts_its_columns(header)))
        .then(|| layout.parser(header, &options.read_ops, |name| column_named(header, name)))
        .transpose()
}

/// The parser for a table without a header, if the flags number its columns and `row` fits them.
pub fn from_numbers(row: &Fields, options: &TraceOptions) -> Option<Box<dyn Parser>> {
    let device = options.device_column.as_deref();
    let layout = Layout::of_flags(options, device.as_slice())?;
    let find = |number: &str| column_numbered(row, number);
    row.are_integers([find(layout.offset.0).ok()?, find(layout.size.0).ok()?])
        .then(|| layout.parser(row, &options.read_ops, find).ok())?
}

/// Whether `row` is `0,1,2…`, which a data frame writes as the header of columns without names.
fn counts_its_columns(row: &Fields) -> bool {
    let names = row.iter().skip_while(|name| name.is_empty());
    names
        .enumerate()
        .all(|(index, name)| name.parse() == Ok(index))
}

fn column_named(header: &Fields, name: &str) -> Result<usize> {
    let count = header
        .iter()
        .filter(|field| field.eq_ignore_ascii_case(name))
        .count();
    ensure!(
        count < 2,
        "the header has {count} columns named {}",
        quote(name)
    );
    header
        .position(name)
        .with_context(|| format!("the header has no column {}", quote(name)))
}

fn column_numbered(row: &Fields, number: &str) -> Result<usize> {
    let column = number.parse::<usize>()?.checked_sub(1);
    column
        .filter(|&column| column < row.filled_len())
        .with_context(|| format!("there is no column {number}"))
}

impl<'a> Layout<'a> {
    fn of_flags(options: &'a TraceOptions, device: &'a [&'a str]) -> Option<Self> {
        Some(Self {
            format: Format::Csv,
            offset: (options.offset_column.as_ref()?, options.offset_unit.bytes()),
            size: (options.size_column.as_ref()?, options.size_unit.bytes()),
            operation: options.op_column.as_deref(),
            device,
        })
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        let names = [self.offset.0, self.size.0]
            .into_iter()
            .chain(self.operation);
        names.chain(self.device.iter().copied())
    }

    /// The parser for rows as wide as `first`. `find` gives a column's position.
    fn parser(
        &self,
        first: &Fields,
        read_ops: &[String],
        find: impl Fn(&str) -> Result<usize> + Copy,
    ) -> Result<Box<dyn Parser>> {
        Ok(Box::new(Table {
            format: self.format,
            width: first.filled_len(),
            offset: (find(self.offset.0)?, self.offset.1),
            size: (find(self.size.0)?, self.size.1),
            operation: self.operation.map(find).transpose()?,
            device: self
                .device
                .iter()
                .copied()
                .map(find)
                .collect::<Result<_>>()?,
            read_ops: read_ops.to_vec(),
            device_name: String::new(),
        }))
    }
}

struct Table {
    format: Format,
    width: usize,
    /// A column, and the bytes in its unit.
    offset: (usize, u64),
    size: (usize, u64),
    operation: Option<usize>,
    device: Vec<usize>,
    read_ops: Vec<String>,
    device_name: String,
}

impl Table {
    fn is_read(&self, fields: &Fields) -> Result<bool> {
        let Some(column) = self.operation else {
            return Ok(true);
        };
        let operation = fields.get(column);
        match self.format {
            Format::Cloudphysics => {
                let digits = operation.trim_start_matches("0x").trim_start_matches("0X");
                let opcode = u8::from_str_radix(digits, 16).map_err(|_| {
                    anyhow!("the op {} is not a SCSI opcode in hex", quote(operation))
                })?;
                Ok(is_scsi_read(opcode))
            }
            Format::Tencent => is_tencent_read(fields, column),
            Format::Systor if operation.is_empty() => Ok(false),
            Format::Csv if self.read_ops.is_empty() => is_read_word(operation)
                .map_err(|error| anyhow!("{error}; name the reads with --read-ops")),
            Format::Csv => Ok(self
                .read_ops
                .iter()
                .any(|op| op.eq_ignore_ascii_case(operation))),
            _ => is_read_word(operation),
        }
    }
}

impl Parser for Table {
    fn format(&self) -> Format {
        self.format
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        if fields.len() < self.width || fields.filled_len() > self.width {
            fields.expect_len(self.width, "as in the header or the first row")?;
        }
        let is_read = self.is_read(fields)?;
        // A flush has neither position nor length.
        let is_placeless = !is_read && fields.get(self.offset.0).is_empty();
        if !is_placeless {
            let offset = fields.bytes(self.offset.0, self.offset.1, "offset")?;
            let size = fields.bytes(self.size.0, self.size.1, "size")?;
            if is_read {
                "disk ".clone_into(&mut self.device_name);
                self.device_name
                    .extend(self.device.iter().flat_map(|&at| [fields.get(at), " "]));
                return out.push_read(&self.device_name, offset, size);
            }
        }
        out.others += 1;
        Ok(())
    }

    fn last_field_matters(&self) -> bool {
        let last = self.width - 1;
        self.offset.0 == last || self.size.0 == last || self.device.contains(&last)
    }
}
