//! One parser for each family of text formats.

mod arc;
mod blkparse;
mod fio;
mod five_numbers;
mod ftrace;
mod headerless;
pub mod recorded;
mod sectors;
mod snoop;
mod table;

use anyhow::Result;

use super::fields::Fields;
use super::options::TraceOptions;
use super::parser::Parser;

/// The parser for the lines below `fields`, if that is a header or a version line.
pub fn from_header(fields: &Fields, options: &TraceOptions) -> Result<Option<Box<dyn Parser>>> {
    if options.offset_column.is_some() {
        return table::from_flags(fields, options);
    }
    let recognisers = [
        recorded::from_header,
        fio::from_header,
        table::from_header,
        snoop::from_header,
    ];
    recognisers
        .iter()
        .find_map(|recognise| recognise(fields).transpose())
        .transpose()
}

/// The parser for a format that needs no header, if `fields` has the shape of its events.
pub fn from_event(fields: &Fields, options: &TraceOptions) -> Option<Box<dyn Parser>> {
    if options.offset_column.is_some() {
        return table::from_numbers(fields, options);
    }
    blkparse::from_event(fields)
        .or_else(|| arc::from_event(fields, options))
        .or_else(|| five_numbers::from_event(fields, options))
        .or_else(|| headerless::from_event(fields))
        .or_else(|| snoop::from_event(fields))
        .or_else(|| ftrace::from_event(fields))
}
