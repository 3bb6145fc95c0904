//! Cuts text into numbered lines of bounded length, ended by LF, CRLF or CR.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, ErrorKind};

use anyhow::{bail, ensure, Result};

use super::source::Source;

const MAX_LINE_BYTES: usize = 64 * 1024;

#[derive(Clone, Default)]
pub struct Line {
    pub number: u64,
    pub text: String,
    /// False if the input ended before the line did.
    pub terminated: bool,
}

pub struct Lines<'a> {
    source: BufReader<Source<'a>>,
    bytes: Vec<u8>,
    count: u64,
    after_carriage_return: bool,
}

impl<'a> Lines<'a> {
    pub fn new(source: Source<'a>) -> Self {
        let source = BufReader::with_capacity(MAX_LINE_BYTES, source);
        Self {
            source,
            bytes: Vec::new(),
            count: 0,
            after_carriage_return: false,
        }
    }

    /// Puts the next line that is not blank into `line`. False at the end.
    pub fn read(&mut self, line: &mut Line) -> Result<bool> {
        loop {
            self.count += 1;
            let terminated = self.read_bytes()?;
            // Only process names may be in another encoding, and they are not used.
            let text = std::str::from_utf8(&self.bytes)
                .map_or_else(|_| String::from_utf8_lossy(&self.bytes), Cow::from);
            // Joined files have byte-order marks in the middle; DOS ends a file with Ctrl-Z.
            let text = text.trim_matches([' ', '\u{feff}', '\u{1a}']);
            if !is_blank(text) {
                text.clone_into(&mut line.text);
                (line.number, line.terminated) = (self.count, terminated);
                return Ok(true);
            }
            if !terminated {
                return Ok(false);
            }
        }
    }

    /// Reads up to the next line end, and tells whether there was one.
    fn read_bytes(&mut self) -> Result<bool> {
        let number = self.count;
        self.bytes.clear();
        loop {
            let buffer = match self.source.fill_buf() {
                Ok([]) => return Ok(false),
                Ok(buffer) => buffer,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    bail!("line {number}: the compressed data is truncated ({error})")
                }
                Err(error) => bail!("line {number}: cannot read or unpack it: {error}"),
            };
            if std::mem::take(&mut self.after_carriage_return) && buffer[0] == b'\n' {
                self.source.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            ensure!(
                self.bytes.len() + length <= MAX_LINE_BYTES,
                "line {number}: too long (over {MAX_LINE_BYTES} bytes); is this a text trace?"
            );
            self.bytes.extend_from_slice(&buffer[..length]);
            if let Some(end) = end {
                self.after_carriage_return = buffer[end] == b'\r';
                self.source.consume(end + 1);
                return Ok(true);
            }
            self.source.consume(length);
        }
    }
}

/// Spreadsheets save an empty row as its separators.
fn is_blank(text: &str) -> bool {
    text.chars()
        .all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"'))
}
