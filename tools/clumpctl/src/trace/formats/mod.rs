//! One parser for each family of formats.

mod blkparse;
mod fio;
mod headerless;
pub mod recorded;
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
    for recognise in [recorded::from_header, fio::from_header, table::from_header] {
        if let Some(parser) = recognise(fields)? {
            return Ok(Some(parser));
        }
    }
    Ok(snoop::from_header(fields))
}

/// The parser for a format that needs no header, if `fields` has the shape of its events.
pub fn from_event(fields: &Fields) -> Option<Box<dyn Parser>> {
    [
        blkparse::from_event,
        headerless::from_event,
        snoop::from_event,
    ]
    .iter()
    .find_map(|recognise| recognise(fields))
}
