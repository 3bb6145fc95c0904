//! CSV whose header names its columns: the known ones, and any other through flags.

use anyhow::{anyhow, ensure, Context, Result};

use crate::trace::fields::{quote, Fields};
use crate::trace::options::TraceOptions;
use crate::trace::parser::{is_read_word, Format, Parser};
use crate::trace::requests::{Requests, SECTOR_BYTES};

/// READ(6), READ(10), READ(12) and READ(16).
const SCSI_READS: [u8; 4] = [0x08, 0x28, 0xa8, 0x88];

/// A table's columns by name.
struct Layout<'a> {
    format: Format,
    offset: (&'a str, u64),
    size: (&'a str, u64),
    operation: Option<&'a str>,
    device: &'a [&'a str],
}

const KNOWN: [Layout; 4] = [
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
];

pub fn from_header(header: &Fields) -> Result<Option<Box<dyn Parser>>> {
    let fits = |layout: &&Layout| layout.names().all(|name| header.position(name).is_some());
    KNOWN
        .iter()
        .find(fits)
        .map(|layout| layout.parser(header, &[]))
        .transpose()
}

/// The parser that the column flags describe, if `header` has any of the columns that they name.
pub fn from_flags(header: &Fields, options: &TraceOptions) -> Result<Option<Box<dyn Parser>>> {
    let (Some(offset), Some(size)) = (&options.offset_column, &options.size_column) else {
        return Ok(None);
    };
    let device = options.device_column.as_deref();
    let layout = Layout {
        format: Format::Csv,
        offset: (offset, options.offset_unit.bytes()),
        size: (size, options.size_unit.bytes()),
        operation: options.op_column.as_deref(),
        device: device.as_slice(),
    };
    let is_header = layout
        .names()
        .filter(|name| header.position(name).is_some())
        .count()
        >= 2;
    is_header
        .then(|| layout.parser(header, &options.read_ops))
        .transpose()
}

impl Layout<'_> {
    fn names(&self) -> impl Iterator<Item = &str> {
        let names = [self.offset.0, self.size.0]
            .into_iter()
            .chain(self.operation);
        names.chain(self.device.iter().copied())
    }

    fn parser(&self, header: &Fields, read_ops: &[String]) -> Result<Box<dyn Parser>> {
        let find = |name: &str| {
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
        };
        Ok(Box::new(Table {
            format: self.format,
            width: header.filled_len(),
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
        let Some(operation) = self.operation.map(|column| fields.get(column)) else {
            return Ok(true);
        };
        match self.format {
            Format::Cloudphysics => {
                let digits = operation.trim_start_matches("0x").trim_start_matches("0X");
                let opcode = u8::from_str_radix(digits, 16).map_err(|_| {
                    anyhow!("the op {} is not a SCSI opcode in hex", quote(operation))
                })?;
                Ok(SCSI_READS.contains(&opcode))
            }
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
            fields.expect_len(self.width, "as in the header")?;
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
