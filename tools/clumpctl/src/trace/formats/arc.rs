//! The traces of the ARC paper: `start count ignored number`.
//!
//! Any four numbers have that shape, and the files do not say what they count. So the parser looks
//! for signs of a misreading, and warns of them.

use anyhow::Result;

use crate::trace::fields::Fields;
use crate::trace::options::{TraceOptions, Unit, NAME_THE_COLUMNS};
use crate::trace::parser::{Format, Parser};
use crate::trace::requests::Requests;

struct Arc {
    /// What the user has said that starts and counts are in.
    unit: Option<Unit>,
    /// The user has said that it is an ARC trace.
    is_named: bool,
    last_number: Option<u64>,
    is_misnumbered: bool,
    largest_count: u64,
}

pub fn from_event(fields: &Fields, options: &TraceOptions) -> Option<Box<dyn Parser>> {
    (fields.filled_len() == 4 && fields.are_integers(0..4)).then(|| {
        Box::new(Arc {
            unit: options.arc_unit,
            is_named: options.format.is_some() || options.arc_unit.is_some(),
            last_number: None,
            is_misnumbered: false,
            largest_count: 0,
        }) as _
    })
}

impl Arc {
    /// Requests are numbered one by one. A file begins with `0 0`, and some have that throughout.
    fn check_number(&mut self, fields: &Fields) {
        let number = fields.get(3).parse::<u64>().ok();
        let is_in_order = match number {
            Some(0) => fields.is(2, "0"),
            Some(number) => self.last_number.is_none_or(|last| last == number - 1),
            None => fields.is_integer(3),
        };
        self.is_misnumbered |= !is_in_order;
        self.last_number = number;
    }
}

impl Parser for Arc {
    fn format(&self) -> Format {
        Format::Arc
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        fields.expect_len(4, "start, count, ignored, number")?;
        let unit = self.unit.unwrap_or(Unit::Sectors).bytes();
        let offset = fields.bytes(0, unit, "start")?;
        let size = fields.bytes(1, unit, "count")?;
        out.push_read("disk", offset, size)?;
        self.check_number(fields);
        self.largest_count = self.largest_count.max(size / unit);
        Ok(())
    }

    fn finish(&mut self, out: &mut Requests) {
        if self.is_misnumbered && !self.is_named {
            out.warn(format!(
                "read as an ARC trace (start, count, ignored, number), but the last column does \
                 not number the requests; pass --format arc if it is one, or else {NAME_THE_COLUMNS}"
            ));
        } else if self.largest_count == 1 && self.unit.is_none() {
            out.warn(
                "every request was read as one sector; pass --arc-unit pages if the file counts \
                 pages, as ARC's OLTP trace does, or else --arc-unit sectors"
                    .into(),
            );
        }
    }
}
