//! What the parsers of all formats have in common.

use std::fmt;

use anyhow::{bail, Result};
use clap::ValueEnum;

use super::fields::{quote, Fields};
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
    Blktrace,
    #[value(alias = "perf", alias = "trace-cmd")]
    Ftrace,
    Alibaba,
    Tencent,
    Fiu,
    Disksim,
    Vscsi,
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// A trace that is read a line or a record at a time.
pub trait Decoder {
    fn format(&self) -> Format;

    /// Reads on. False at the end, when `out` has gained all that was held back.
    fn advance(&mut self, out: &mut Requests) -> Result<bool>;
}

/// A text format.
pub trait Parser {
    fn format(&self) -> Format;

    /// Parses one line. On an error, `out` has gained no request.
    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()>;

    /// Whether a line that is cut inside its last field still parses, as another request.
    fn last_field_matters(&self) -> bool {
        false
    }

    /// Gives up any requests that were held back, and warns of doubts about the whole trace.
    fn finish(&mut self, _out: &mut Requests) {}
}

/// Whether an operation that is spelled out, or given by its initial, is a read.
pub fn is_read_word(operation: &str) -> Result<bool> {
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

/// Whether `opcode` is READ(6), READ(10), READ(12) or READ(16).
pub fn is_scsi_read(opcode: u8) -> bool {
    matches!(opcode, 0x08 | 0x28 | 0xa8 | 0x88)
}

/// Whether the block layer's RWBS flags, such as `RA` or `FWS`, describe a read.
pub fn is_read_rwbs(flags: &str) -> Result<bool> {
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
