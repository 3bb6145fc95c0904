//! Streams a trace's events, and decides what a line that does not parse means.

use anyhow::{bail, ensure, Context, Error, Result};

use super::detect::{self, Detected};
use super::fields::{quote, Fields};
use super::lines::{Line, Lines};
use super::noise;
use super::options::TraceOptions;
use super::parser::{Format, Parser};
use super::requests::{Event, Requests, TooLarge};
use super::source::{self, Source};
use crate::progress;

/// Joined recordings may each end in a cut line; more than this many are not reported.
const MAX_WARNINGS: usize = 20;

#[derive(Debug)]
pub struct Summary {
    pub format: Format,
    pub reads: u64,
    pub pages: u64,
    pub openings: u64,
    pub lost_events: u64,
    pub warnings: Vec<String>,
}

/// Calls `each` for every event of the trace, in order, and prints any warnings.
pub fn read(options: &TraceOptions, each: impl FnMut(&Event) -> Result<()>) -> Result<Summary> {
    let name = options.name();
    let (raw, length) = source::open(&options.path).context(name.clone())?;
    let bar = progress::bytes(length, "reading");
    let summary = read_from(Box::new(bar.wrap_read(raw)), options, each);
    bar.finish_and_clear();
    let summary = summary.context(name.clone())?;
    for warning in &summary.warnings {
        eprintln!("clumpctl: warning: {name}: {warning}");
    }
    Ok(summary)
}

pub(super) fn read_from(
    raw: Source,
    options: &TraceOptions,
    mut each: impl FnMut(&Event) -> Result<()>,
) -> Result<Summary> {
    let mut lines = Lines::new(source::text(raw)?);
    let Some(Detected {
        parser,
        separator,
        titles,
        events,
    }) = detect::detect(&mut lines, options)?
    else {
        bail!("the trace is empty: it has no reads");
    };
    let mut reader = Reader {
        options,
        parser,
        titles,
        fields: Fields::new(separator),
        out: Requests::default(),
        broken: None,
        warnings: Vec::new(),
    };
    let (mut reads, mut pages, mut openings) = (0, 0, 0);
    let mut deliver = |out: &mut Requests| {
        out.ready.drain(..).try_for_each(|event| {
            match event {
                Event::Read(request) => {
                    reads += 1;
                    pages += u64::from(request.pages);
                }
                Event::Open(_) => openings += 1,
                Event::Pause(_) | Event::DropCaches => {}
            }
            each(&event)
        })
    };
    events.iter().try_for_each(|line| reader.take(line))?;
    let mut line = Line::default();
    while lines.read(&mut line)? {
        reader.take(&line)?;
        deliver(&mut reader.out)?;
    }
    reader.finish()?;
    deliver(&mut reader.out)?;

    let Reader {
        parser,
        out,
        warnings,
        ..
    } = reader;
    let format = parser.format();
    ensure!(
        reads > 0,
        "this {format} trace has no reads ({} writes or other requests){}",
        out.others,
        warnings
            .iter()
            .map(|warning| format!("; {warning}"))
            .collect::<String>()
    );
    Ok(Summary {
        format,
        reads,
        pages,
        openings,
        lost_events: out.lost,
        warnings,
    })
}

struct Reader<'a> {
    options: &'a TraceOptions,
    parser: Box<dyn Parser>,
    titles: Vec<String>,
    fields: Fields,
    out: Requests,
    /// A line that did not parse. The next one shows whether Ctrl-C is to blame.
    broken: Option<(u64, Error)>,
    warnings: Vec<String>,
}

impl Reader<'_> {
    fn take(&mut self, line: &Line) -> Result<()> {
        if let Some((number, error)) = self.broken.take() {
            if !noise::is_farewell(&line.text) {
                return Err(error);
            }
            self.warn_cut(number);
        }
        // The terminal echoes Ctrl-C wherever its cursor is.
        let text = line.text.strip_prefix("^C").unwrap_or(&line.text);
        let whole = text.strip_suffix("^C").unwrap_or(text);
        let is_interrupted = !line.terminated || whole.len() < text.len();
        if !noise::is_comment(whole) {
            let place = || format!("line {} ({})", line.number, quote(whole));
            self.fields.split(whole);
            match self.parser.parse(&self.fields, &mut self.out) {
                Ok(()) if is_interrupted && self.parser.last_field_matters() => self.warn(format!(
                    "line {} has no line end; it was read, but its last number may be cut short",
                    line.number
                )),
                Ok(()) => {}
                // Cutting a line makes no number larger.
                Err(error) if error.is::<TooLarge>() => return Err(error.context(place())),
                Err(_) if self.skip(line, whole)? => {}
                Err(_) if is_interrupted => self.warn_cut(line.number),
                Err(error) => self.broken = Some((line.number, error.context(place()))),
            }
        }
        Ok(())
    }

    /// Takes in a line that is no event, and tells whether it was a harmless one.
    fn skip(&mut self, line: &Line, text: &str) -> Result<bool> {
        if let Some(lost) = noise::lost_events(text) {
            self.out.lost = self.out.lost.saturating_add(lost);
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

    fn finish(&mut self) -> Result<()> {
        if let Some((_, error)) = self.broken.take() {
            return Err(error);
        }
        self.parser.finish(&mut self.out);
        if self.out.lost > 0 {
            self.warnings
                .push(format!("the tracer lost {} events", self.out.lost));
        }
        Ok(())
    }

    fn warn_cut(&mut self, number: u64) {
        self.warn(format!("line {number} is cut short, and was left out"));
    }

    fn warn(&mut self, warning: String) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(warning);
        }
    }
}
