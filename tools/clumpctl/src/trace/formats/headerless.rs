//! ARC, SPC and MSR: fixed columns, told apart by their shape.

use anyhow::Result;

use crate::trace::fields::Fields;
use crate::trace::parser::{is_read_word, Format, Parser};
use crate::trace::requests::{Requests, SECTOR_BYTES};

pub fn from_event(fields: &Fields) -> Option<Box<dyn Parser>> {
    let integers = |indexes: &[usize]| indexes.iter().all(|&index| fields.is_integer(index));
    let has_operation = is_read_word(fields.get(3)).is_ok();
    match fields.filled_len() {
        4 if integers(&[0, 1, 2, 3]) => Some(Box::new(Arc)),
        7 if has_operation && !fields.is_integer(1) && integers(&[2, 4, 5]) => Some(Box::new(Msr)),
        5.. if has_operation && integers(&[0, 1, 2]) => Some(Box::new(Spc)),
        _ => None,
    }
}

struct Arc;

impl Parser for Arc {
    fn format(&self) -> Format {
        Format::Arc
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        fields.expect_len(4, "start, count, ignored, number")?;
        let offset = fields.bytes(0, SECTOR_BYTES, "start sector")?;
        out.push_read(
            "disk",
            offset,
            fields.bytes(1, SECTOR_BYTES, "sector count")?,
        )
    }
}

struct Spc;

impl Parser for Spc {
    fn format(&self) -> Format {
        Format::Spc
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        if fields.filled_len() < 5 {
            fields.expect_len(5, "device, LBA, size, op, time")?;
        }
        fields.integer(0, "device")?;
        let offset = fields.bytes(1, SECTOR_BYTES, "LBA")?;
        let size = fields.integer(2, "size")?;
        if is_read_word(fields.get(3))? {
            return out.push_read(fields.get(0), offset, size);
        }
        out.others += 1;
        Ok(())
    }
}

struct Msr;

impl Parser for Msr {
    fn format(&self) -> Format {
        Format::Msr
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        fields.expect_len(7, "time, host, disk, type, offset, size, response")?;
        let disk = fields.integer(2, "disk")?;
        let (offset, size) = (fields.integer(4, "offset")?, fields.integer(5, "size")?);
        if is_read_word(fields.get(3))? {
            return out.push_read(&format!("{} {disk}", fields.get(1)), offset, size);
        }
        out.others += 1;
        Ok(())
    }
}
