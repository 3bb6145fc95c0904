//! SPC, MSR, Alibaba and FIU: fixed columns, told apart by where the operation is spelled out.

use anyhow::Result;

use crate::trace::fields::Fields;
use crate::trace::parser::{is_read_word, Format, Parser};
use crate::trace::requests::{Requests, SECTOR_BYTES};

pub fn from_event(fields: &Fields) -> Option<Box<dyn Parser>> {
    let is_operation = |index| is_read_word(fields.get(index)).is_ok();
    let count = fields.filled_len();
    match count {
        7 if is_operation(3) && !fields.is_integer(1) && fields.are_integers([2, 4, 5]) => {
            Some(Box::new(Msr))
        }
        5 if is_operation(1) && fields.are_integers([0, 2, 3, 4]) => Some(Box::new(Alibaba)),
        5.. if is_operation(3) && fields.are_integers(0..3) => Some(Box::new(Spc)),
        Fiu::FIELDS..
            if is_operation(count - 4)
                && fields.are_integers([0, 1, count - 6, count - 5, count - 3, count - 2]) =>
        {
            Some(Box::new(Fiu))
        }
        _ => None,
    }
}

struct Spc;

impl Parser for Spc {
    fn format(&self) -> Format {
        Format::Spc
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        fields.expect_at_least(5, "device, LBA, size, op, time")?;
        fields.integer(0, "device")?;
        let offset = fields.bytes(1, SECTOR_BYTES, "LBA")?;
        let size = fields.integer(2, "size")?;
        out.push(is_read_word(fields.get(3))?, fields.get(0), offset, size)
    }
}

struct Msr;

impl Parser for Msr {
    fn format(&self) -> Format {
        Format::Msr
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        fields.expect_len(7, "time, host, disk, type, offset, size, response")?;
        let disk = format!("{} {}", fields.get(1), fields.integer(2, "disk")?);
        let (offset, size) = (fields.integer(4, "offset")?, fields.integer(5, "size")?);
        out.push(is_read_word(fields.get(3))?, &disk, offset, size)
    }
}

struct Alibaba;

impl Parser for Alibaba {
    fn format(&self) -> Format {
        Format::Alibaba
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        fields.expect_len(5, "device, op, offset, size, time")?;
        fields.integer(0, "device")?;
        let (offset, size) = (fields.integer(2, "offset")?, fields.integer(3, "size")?);
        out.push(is_read_word(fields.get(1))?, fields.get(0), offset, size)
    }
}

struct Fiu;

impl Fiu {
    const FIELDS: usize = 9;
}

impl Parser for Fiu {
    fn format(&self) -> Format {
        Format::Fiu
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        let layout = "time, pid, comm, sector, count, op, major, minor, hash";
        fields.expect_at_least(Self::FIELDS, layout)?;
        // A process name may hold spaces, so columns are counted from the right.
        let [sector, count, operation, major, minor] =
            [6, 5, 4, 3, 2].map(|from_end| fields.filled_len() - from_end);
        let is_read = is_read_word(fields.get(operation))?;
        let (major, minor) = (
            fields.integer(major, "major")?,
            fields.integer(minor, "minor")?,
        );
        let offset = fields.bytes(sector, SECTOR_BYTES, "sector")?;
        let size = fields.bytes(count, SECTOR_BYTES, "sector count")?;
        out.push(is_read, &format!("{major},{minor}"), offset, size)
    }
}
