//! Splits a line into trimmed fields, and reads numbers from them.

use std::ops::Range;

use anyhow::{anyhow, bail, ensure, Result};
use csv_core::{ReadFieldResult, ReaderBuilder};

use super::requests::TooLarge;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Separator {
    /// Any run of white space.
    Spaces,
    /// One character, with CSV's quoting.
    Char(u8),
}

impl Separator {
    /// In the order in which detection tries them.
    pub const ALL: [Self; 5] = [
        Self::Char(b','),
        Self::Char(b';'),
        Self::Char(b'|'),
        Self::Char(b'\t'),
        Self::Spaces,
    ];
}

pub struct Fields {
    pub separator: Separator,
    text: String,
    spans: Vec<Range<usize>>,
    unquoter: Option<Box<csv_core::Reader>>,
}

impl Fields {
    pub fn new(separator: Separator) -> Self {
        Self {
            separator,
            text: String::new(),
            spans: Vec::new(),
            unquoter: None,
        }
    }

    pub fn of(line: &str, separator: Separator) -> Self {
        let mut fields = Self::new(separator);
        fields.split(line);
        fields
    }

    /// Replaces the fields with those of `line`, reusing the memory.
    pub fn split(&mut self, line: &str) {
        self.text.clear();
        self.spans.clear();
        match self.separator {
            Separator::Spaces if line.is_ascii() => {
                self.split_ascii(line, |byte| byte <= b' ', false)
            }
            Separator::Spaces => line.split_whitespace().for_each(|field| self.push(field)),
            Separator::Char(separator) if line.contains('"') => self.split_quoted(line, separator),
            Separator::Char(separator) if is_bare(line) => {
                self.split_ascii(line, |byte| byte == separator, true)
            }
            Separator::Char(separator) => {
                line.split(char::from(separator))
                    .for_each(|field| self.push(field.trim()));
            }
        }
    }

    /// The fast way, for a line with nothing to trim or unquote.
    fn split_ascii(&mut self, line: &str, is_separator: impl Fn(u8) -> bool, keep_empty: bool) {
        self.text.push_str(line);
        let mut start = 0;
        for field in line.as_bytes().split(|&byte| is_separator(byte)) {
            if keep_empty || !field.is_empty() {
                self.spans.push(start..start + field.len());
            }
            start += field.len() + 1;
        }
    }

    fn split_quoted(&mut self, line: &str, separator: u8) {
        let build = || Box::new(ReaderBuilder::new().delimiter(separator).build());
        let mut unquoter = self.unquoter.take().unwrap_or_else(build);
        unquoter.reset();
        let (mut rest, mut field, mut length) = (line.as_bytes(), vec![0; line.len() + 1], 0);
        loop {
            let (result, taken, written) = unquoter.read_field(rest, &mut field[length..]);
            rest = &rest[taken..];
            length += written;
            match result {
                ReadFieldResult::InputEmpty => {}
                ReadFieldResult::Field { .. } => {
                    // A quote after a space is no quote in CSV, but it is meant as one.
                    self.push(
                        String::from_utf8_lossy(&field[..length])
                            .trim()
                            .trim_matches('"'),
                    );
                    length = 0;
                }
                ReadFieldResult::OutputFull | ReadFieldResult::End => break,
            }
        }
        self.unquoter = Some(unquoter);
    }

    fn push(&mut self, field: &str) {
        let start = self.text.len();
        self.text.push_str(field);
        self.spans.push(start..self.text.len());
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// The number of fields without the empty ones that a spreadsheet pads a row with.
    pub fn filled_len(&self) -> usize {
        self.spans
            .iter()
            .rposition(|span| !span.is_empty())
            .map_or(0, |last| last + 1)
    }

    /// The field at `index`; empty if there is none.
    pub fn get(&self, index: usize) -> &str {
        self.spans
            .get(index)
            .map_or("", |span| &self.text[span.clone()])
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.filled_len()).map(|index| self.get(index))
    }

    pub fn is(&self, index: usize, word: &str) -> bool {
        self.get(index).eq_ignore_ascii_case(word)
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.iter()
            .position(|field| field.eq_ignore_ascii_case(name))
    }

    /// The fields in `range`, with a space between each two.
    pub fn joined(&self, range: Range<usize>) -> String {
        range
            .map(|index| self.get(index))
            .collect::<Vec<_>>()
            .join(" ")
    }

    pub fn expect_len(&self, count: usize, layout: &str) -> Result<()> {
        let found = self.filled_len();
        ensure!(
            found == count,
            "expected {count} fields ({layout}), found {found}"
        );
        Ok(())
    }

    pub fn expect_at_least(&self, count: usize, layout: &str) -> Result<()> {
        if self.filled_len() < count {
            self.expect_len(count, layout)?;
        }
        Ok(())
    }

    /// The same fields, with the one at `index` cut in two after `length` bytes.
    pub fn with_cut(&self, index: usize, length: usize) -> Self {
        let mut fields = Self::new(self.separator);
        for (at, field) in self.iter().enumerate() {
            match field.split_at_checked(length).filter(|_| at == index) {
                Some(halves) => <[_; 2]>::from(halves)
                    .iter()
                    .for_each(|half| fields.push(half)),
                None => fields.push(field),
            }
        }
        fields
    }

    /// Whether the field is `major,minor`.
    pub fn is_device(&self, index: usize) -> bool {
        self.is_decimal(index) && self.get(index).contains(',')
    }

    pub fn are_integers(&self, indexes: impl IntoIterator<Item = usize>) -> bool {
        indexes.into_iter().all(|index| self.is_integer(index))
    }

    pub fn is_integer(&self, index: usize) -> bool {
        parse_integer(self.get(index)).is_some()
    }

    /// Whether the field is a number, with a decimal point or comma or without.
    pub fn is_decimal(&self, index: usize) -> bool {
        let field = self.get(index);
        field.bytes().any(|byte| byte.is_ascii_digit())
            && field
                .bytes()
                .all(|byte| byte.is_ascii_digit() || b".,-+eE".contains(&byte))
    }

    /// The field as a whole number; `what` names it in an error.
    pub fn integer(&self, index: usize, what: &str) -> Result<u64> {
        let field = self.get(index);
        parse_integer(field).ok_or_else(|| match field {
            "" => anyhow!("the {what} is missing"),
            _ if field.bytes().all(|byte| byte.is_ascii_digit()) => {
                TooLarge(format!("the {what} {}", quote(field))).into()
            }
            _ => anyhow!(
                "the {what} {} is not a plain whole number of 0 or more",
                quote(field)
            ),
        })
    }

    /// The field, which counts units of `unit` bytes, in bytes.
    pub fn bytes(&self, index: usize, unit: u64, what: &str) -> Result<u64> {
        let count = self.integer(index, what)?;
        count
            .checked_mul(unit)
            .ok_or_else(|| TooLarge(format!("the {what} {count}")).into())
    }

    pub fn expect_decimal(&self, index: usize, what: &str) -> Result<()> {
        match self.get(index) {
            _ if self.is_decimal(index) => Ok(()),
            "" => bail!("the {what} is missing"),
            field => bail!("the {what} {} is not a number", quote(field)),
        }
    }
}

fn is_bare(line: &str) -> bool {
    line.bytes().all(|byte| byte.is_ascii_graphic())
}

/// Data frames write `8.0` for 8. `8.000` is refused, as it may mean eight thousand.
fn parse_integer(field: &str) -> Option<u64> {
    field
        .parse()
        .ok()
        .or_else(|| field.strip_suffix(".0")?.parse().ok())
}

/// `text` for an error message: quoted, escaped and short.
pub fn quote(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((cut, _)) => format!("{:?}...", &text[..cut]),
        None => format!("{text:?}"),
    }
}
