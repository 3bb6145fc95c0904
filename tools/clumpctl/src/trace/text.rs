//! Feeds a text trace's lines to its parser, and decides what a line that does not parse means.

use std::vec;

use anyhow::{ensure, Context, Error, Result};

use super::detect;
use super::fields::{quote, Fields};
use super::lines::{Line, Lines};
use super::noise;
use super::options::TraceOptions;
use super::parser::{Decoder, Format, Parser};
use super::requests::{Requests, TooLarge};
use super::source::Source;

pub struct Text<'a> {
    /// The lines that detection has read, which come before `lines`.
    first_lines: vec::IntoIter<Line>,
    lines: Lines<'a>,
    line: Line,
    reader: LineReader<'a>,
}

impl<'a> Text<'a> {
    pub fn open(source: Source<'a>, options: &'a TraceOptions) -> Result<Self> {
        let mut lines = Lines::new(source);
        let detected = detect::detect(&mut lines, options)?;
        let detected = detected.context("the trace is empty: it has no reads")?;
        Ok(Self {
            first_lines: detected.events.into_iter(),
            lines,
            line: Line::default(),
            reader: LineReader {
                options,
                parser: detected.parser,
                titles: detected.titles,
                fields: Fields::new(detected.separator),
                broken: None,
            },
        })
    }
}

impl Decoder for Text<'_> {
    fn format(&self) -> Format {
        self.reader.parser.format()
    }

    fn advance(&mut self, out: &mut Requests) -> Result<bool> {
        if let Some(line) = self.first_lines.next() {
            self.line = line;
        } else if !self.lines.read(&mut self.line)? {
            self.reader.finish(out)?;
            return Ok(false);
        }
        self.reader.take(&self.line, out)?;
        Ok(true)
    }
}

struct LineReader<'a> {
    options: &'a TraceOptions,
    parser: Box<dyn Parser>,
    titles: Vec<String>,
    fields: Fields,
    /// A line that did not parse. The next one shows whether Ctrl-C is to blame.
    broken: Option<(u64, Error)>,
}

impl LineReader<'_> {
    fn take(&mut self, line: &Line, out: &mut Requests) -> Result<()> {
        if let Some((number, error)) = self.broken.take() {
            if !noise::is_farewell(&line.text) {
                return Err(error);
            }
            warn_cut(number, out);
        }
        // The terminal echoes Ctrl-C wherever its cursor is.
        let text = line.text.strip_prefix("^C").unwrap_or(&line.text);
        let whole = text.strip_suffix("^C").unwrap_or(text);
        let is_interrupted = !line.terminated || whole.len() < text.len();
        if !noise::is_comment(whole) {
            let place = || format!("line {} ({})", line.number, quote(whole));
            self.fields.split(whole);
            match self.parser.parse(&self.fields, out) {
                Ok(()) if is_interrupted && self.parser.last_field_matters() => out.warn(format!(
                    "line {} has no line end; it was read, but its last number may be cut short",
                    line.number
                )),
                Ok(()) => {}
                // Cutting a line makes no number larger.
                Err(error) if error.is::<TooLarge>() => return Err(error.context(place())),
                Err(_) if self.skip(line, whole, out)? => {}
                Err(_) if is_interrupted => warn_cut(line.number, out),
                Err(error) => self.broken = Some((line.number, error.context(place()))),
            }
        }
        Ok(())
    }

    /// Takes in a line that is no event, and tells whether it was a harmless one.
    fn skip(&mut self, line: &Line, text: &str, out: &mut Requests) -> Result<bool> {
        if let Some(lost) = noise::lost_events(text) {
            out.lost = out.lost.saturating_add(lost);
            return Ok(true);
        }
        if noise::is_banner(text) || self.titles.iter().any(|title| title == text) {
            return Ok(true);
        }
        let Some((parser, separator)) = detect::header(line, self.options)? else {
            return Ok(false);
        };
        let (was, is) = (self.parser.format(), parser.format());
        ensure!(
            was == is,
            "line {}: a header of {is} in a trace of {was}",
            line.number
        );
        // A repeated header may have other columns than the first.
        (self.parser, self.fields) = (parser, Fields::new(separator));
        Ok(true)
    }

    fn finish(&mut self, out: &mut Requests) -> Result<()> {
        if let Some((_, error)) = self.broken.take() {
            return Err(error);
        }
        self.parser.finish(out);
        Ok(())
    }
}

fn warn_cut(number: u64, out: &mut Requests) {
    out.warn(format!("line {number} is cut short, and was left out"));
}
