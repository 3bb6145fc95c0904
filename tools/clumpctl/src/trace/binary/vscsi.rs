//! VMware's vscsi traces, as libCacheSim has them: little-endian records of one size.

use std::ops::Range;

use anyhow::{ensure, Context, Result};

use super::records::{ByteOrder, Records};
use crate::trace::parser::{is_scsi_read, Decoder, Format};
use crate::trace::requests::{sector_offset, Requests};
use crate::trace::source::Source;

/// A whole number of records of either version. The format has no magic number, so it is
/// recognised by the version in each of these.
pub const HEAD_BYTES: usize = 160;
const SECTOR: Range<usize> = 16..24;

/// Where a record's fields are.
pub struct Layout {
    version: u8,
    bytes: usize,
    /// The major half of the version field.
    version_at: usize,
    opcode: Range<usize>,
    size: Range<usize>,
}

const LAYOUTS: [Layout; 2] = [
    Layout {
        version: 2,
        bytes: 40,
        version_at: 3,
        opcode: 0..2,
        size: 8..12,
    },
    Layout {
        version: 1,
        bytes: 32,
        version_at: 15,
        opcode: 12..14,
        size: 4..8,
    },
];

/// The layout of a file that begins with `head`, if it is a vscsi trace.
pub fn layout_of(head: &[u8]) -> Option<Layout> {
    LAYOUTS.into_iter().find(|layout| {
        let mut records = head.chunks_exact(layout.bytes);
        records.len() > 0 && records.all(|record| record[layout.version_at] == layout.version)
    })
}

pub struct Vscsi<'a> {
    records: Records<'a>,
    layout: Layout,
}

impl<'a> Vscsi<'a> {
    pub fn new(source: Source<'a>, layout: Layout) -> Self {
        let records = Records::new(source, None);
        Self { records, layout }
    }

    fn decode(&self, out: &mut Requests) -> Result<()> {
        let layout = &self.layout;
        let number = |bytes: &Range<usize>| self.records.number(bytes.clone(), ByteOrder::Little);
        ensure!(
            number(&(layout.version_at..layout.version_at + 1)) == u64::from(layout.version),
            "it is not of vscsi version {}, as the first ones are",
            layout.version
        );
        if !u8::try_from(number(&layout.opcode)).is_ok_and(is_scsi_read) {
            out.others += 1;
            return Ok(());
        }
        let offset = sector_offset(number(&SECTOR))?;
        out.push_read("disk", offset, number(&layout.size))
    }
}

impl Decoder for Vscsi<'_> {
    fn format(&self) -> Format {
        Format::Vscsi
    }

    fn advance(&mut self, out: &mut Requests) -> Result<bool> {
        if !self.records.begin(self.layout.bytes, out)? {
            return Ok(false);
        }
        self.decode(out).with_context(|| self.records.place())?;
        Ok(true)
    }
}
