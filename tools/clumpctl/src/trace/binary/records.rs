//! Cuts bytes into records, and reads numbers from them.

use std::io::{BufReader, Read};
use std::ops::Range;

use anyhow::{Context, Result};

use crate::trace::requests::Requests;
use crate::trace::source::{self, Source};

#[derive(Clone, Copy)]
pub enum ByteOrder {
    Little,
    Big,
}

pub struct Records<'a> {
    source: BufReader<Source<'a>>,
    /// What messages call the file, if it is not the one that the user named.
    prefix: String,
    /// Where the current record begins.
    start: u64,
    record: Vec<u8>,
}

impl<'a> Records<'a> {
    pub fn new(source: Source<'a>, name: Option<String>) -> Self {
        Self {
            source: BufReader::new(source),
            prefix: name.map_or_else(String::new, |name| format!("{name}: ")),
            start: 0,
            record: Vec::new(),
        }
    }

    /// Reads the first `length` bytes of the next record. False at the end.
    pub fn begin(&mut self, length: usize, out: &mut Requests) -> Result<bool> {
        self.start += self.record.len() as u64;
        self.record.clear();
        self.extend_to(length, out)
    }

    /// Reads on until the record has `length` bytes. False if the input ends before that.
    pub fn extend_to(&mut self, length: usize, out: &mut Requests) -> Result<bool> {
        let missing = length.saturating_sub(self.record.len());
        let mut rest = self.source.by_ref().take(missing as u64);
        let result = rest.read_to_end(&mut self.record);
        result.with_context(|| format!("{}: {}", self.place(), source::DAMAGED))?;
        if (1..length).contains(&self.record.len()) {
            out.warn(format!("{} is cut short, and was left out", self.place()));
        }
        Ok(self.record.len() >= length)
    }

    /// The number in these `bytes` of the record.
    pub fn number(&self, bytes: Range<usize>, order: ByteOrder) -> u64 {
        let append = |number: u64, byte: &u8| number << 8 | u64::from(*byte);
        match order {
            ByteOrder::Big => self.record[bytes].iter().fold(0, append),
            ByteOrder::Little => self.record[bytes].iter().rfold(0, append),
        }
    }

    /// The current record, for a message.
    pub fn place(&self) -> String {
        format!("{}the record at byte {}", self.prefix, self.start)
    }
}
