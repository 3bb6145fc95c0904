//! One parser for each family of formats.

mod blkparse;
mod fio;
mod headerless;
pub mod recorded;
mod snoop;
mod table;

use std::fmt;

use anyhow::{bail, Result};
use clap::ValueEnum;

use super::fields::{quote, Fields};
use super::options::TraceOptions;
use super::requests::Requests;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Clump,
    Iosnoop,
    Biosnoop,
    Blkparse,
    Fio,
    Msr,
    Spc,
    Arc,
    Cloudphysics,
    Systor,
    Csv,
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

pub trait Parser {
    fn format(&self) -> Format;

    /// Parses one line. On an error, `out` has gained no request.
    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()>;

    /// Whether a line that is cut inside its last field still parses, as another request.
    fn last_field_matters(&self) -> bool {
        false
    }

    /// Gives up any requests that were held back.
    fn finish(&mut self, _out: &mut Requests) {}
}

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

/// Whether an operation that is spelled out, or given by its initial, is a read.
fn is_read_word(operation: &str) -> Result<bool> {
    let is_any = |words: &[&str]| {
        words
            .iter()
            .any(|word| operation.eq_ignore_ascii_case(word))
    };
    if is_any(&["r", "read"]) {
        return Ok(true);
    }
    if is_any(&["w", "write", "d", "discard", "trim", "f", "flush", "sync"]) {
        return Ok(false);
    }
    bail!(
        "the operation {} is neither a read nor a write",
        quote(operation)
    )
}

/// Whether the block layer's RWBS flags, such as `RA` or `FWS`, describe a read.
fn is_read_rwbs(flags: &str) -> Result<bool> {
    let letters = flags.bytes().map(|letter| letter.to_ascii_uppercase());
    if flags.is_empty()
        || !letters
            .clone()
            .all(|letter| b"RWDEFNASMBUZCOPVL".contains(&letter))
    {
        return is_read_word(flags);
    }
    // The operation comes first, after a preflush. A later R is a zone reset, or in "discard".
    Ok(letters.into_iter().find(|&letter| letter != b'F') == Some(b'R'))
}
