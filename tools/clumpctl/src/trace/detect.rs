//! Finds a trace's format and separator from its first lines.

use anyhow::{anyhow, bail, Context, Error, Result};

use super::fields::{quote, Fields, Separator};
use super::formats;
use super::lines::{Line, Lines};
use super::noise;
use super::options::{TraceOptions, NAME_THE_COLUMNS};
use super::parser::{Format, Parser};

/// How far into a file its header or first event may be.
const MAX_PREAMBLE_LINES: usize = 200;

pub struct Detected {
    pub parser: Box<dyn Parser>,
    pub separator: Separator,
    /// Titles above the events; a joined file repeats them.
    pub titles: Vec<String>,
    /// Lines that were read while looking, and are still to be parsed.
    pub events: Vec<Line>,
}

/// Reads up to the first header or event. `None` if the input holds nothing but banners.
pub fn detect(lines: &mut Lines, options: &TraceOptions) -> Result<Option<Detected>> {
    let mut unknown: Vec<Line> = Vec::new();
    // A tracer's standard error is not buffered, so its notes of lost events may come first.
    let mut notes = Vec::new();
    let mut line = Line::default();
    while unknown.len() + notes.len() < MAX_PREAMBLE_LINES && lines.read(&mut line)? {
        let found = header(&line, options)?;
        if let Some((parser, separator)) = found {
            let titles = unknown.into_iter().map(|title| title.text).collect();
            return Ok(Some(Detected {
                parser,
                separator,
                titles,
                events: notes,
            }));
        }
        if noise::is_banner(&line.text) {
            continue;
        }
        if noise::lost_events(&line.text).is_some() {
            notes.push(line.clone());
            continue;
        }
        if let Some((parser, fields)) = event(&line, options) {
            // A header that is not known may give these columns another meaning.
            let is_guess = options.format.is_none() && options.offset_column.is_none();
            let is_header = |above: &&Line| is_guess && heads(above, &fields);
            if let Some(header) = unknown.last().filter(is_header) {
                return Err(unknown_header(header));
            }
            // What looks like a broken event is parsed, to name its fault, and is not skipped.
            let (mut events, titles): (Vec<_>, Vec<_>) = unknown
                .into_iter()
                .partition(|above| noise::looks_like_data(&above.text));
            events.extend(notes);
            events.push(line);
            let titles = titles.into_iter().map(|title| title.text).collect();
            return Ok(Some(Detected {
                parser,
                separator: fields.separator,
                titles,
                events,
            }));
        }
        unknown.push(line.clone());
    }
    if unknown.is_empty() {
        return Ok(None);
    }
    Err(explain(&unknown, options))
}

/// The parser and separator for what follows `line`, if it is a header.
pub fn header(line: &Line, options: &TraceOptions) -> Result<Option<(Box<dyn Parser>, Separator)>> {
    // Some tools write their header as a comment.
    let text = line.text.trim_start_matches('#');
    for separator in Separator::ALL {
        let found = formats::from_header(&Fields::of(text, separator), options)
            .with_context(|| format!("line {}", line.number))?;
        let Some(parser) = found else { continue };
        if let Some(wanted) = options.format.filter(|&wanted| wanted != parser.format()) {
            bail!(
                "line {}: this is a header of {}, not of {wanted}",
                line.number,
                parser.format()
            );
        }
        return Ok(Some((parser, separator)));
    }
    Ok(None)
}

fn event(line: &Line, options: &TraceOptions) -> Option<(Box<dyn Parser>, Fields)> {
    // A tab is white space too, and a file may mix it with spaces.
    let separators = [Separator::Spaces].into_iter().chain(Separator::ALL);
    separators
        .map(|separator| Fields::of(&line.text, separator))
        .find_map(|fields| {
            let parser = formats::from_event(&fields, options)?;
            options
                .format
                .is_none_or(|wanted| wanted == parser.format())
                .then_some((parser, fields))
        })
}

/// Whether `line` names the columns of `row`, and is not merely a title of as many words.
fn heads(line: &Line, row: &Fields) -> bool {
    let is_prose = row.separator == Separator::Spaces && !line.text.contains('\t');
    let names = Fields::of(&line.text, row.separator);
    !is_prose
        && row.filled_len() >= 2
        && names.filled_len() == row.filled_len()
        && !(0..names.len()).any(|index| names.is_decimal(index))
}

fn unknown_header(header: &Line) -> Error {
    anyhow!(
        "line {}: the header {} is not a known one; name its columns with --offset-column and \
         --size-column, and if need be --op-column, --device-column and --offset-unit",
        header.number,
        quote(&header.text)
    )
}

/// Says why none of `lines` was recognised.
fn explain(lines: &[Line], options: &TraceOptions) -> Error {
    let heads_next = |pair: &&[Line]| {
        let row = |separator| Fields::of(&pair[1].text, separator);
        Separator::ALL
            .into_iter()
            .any(|separator| heads(&pair[0], &row(separator)))
    };
    let header = lines.windows(2).find(heads_next).map(|pair| &pair[0]);
    let data = lines.iter().find(|line| noise::looks_like_data(&line.text));
    let Line { number, text, .. } = header.or(data).unwrap_or(&lines[0]);
    if text.contains('\0') {
        return anyhow!("line {number}: this is binary data, not a text trace");
    }
    let text = quote(text);
    match (
        &options.offset_column,
        &options.size_column,
        header,
        options.format,
    ) {
        (Some(offset), Some(size), ..) => {
            anyhow!(
                "line {number}: {text} is no header with the columns {offset:?} and {size:?}, nor \
                 a row with whole numbers in columns of those numbers"
            )
        }
        (.., Some(header), _) => unknown_header(header),
        (.., Some(Format::Csv)) => anyhow!("line {number}: {text} is no header of a CSV file"),
        (.., Some(format)) => anyhow!("line {number}: {text} is not in the format {format}"),
        _ if data.is_some() => anyhow!(
            "line {number}: {text} is in no known trace format, or fits several; name one with \
             --format, or else {NAME_THE_COLUMNS}"
        ),
        _ => anyhow!("line {number}: {text} is in no known trace format; --help lists them"),
    }
}
