//! Streams a trace's events, whatever its format, and sums it up.

use anyhow::{ensure, Context, Result};

use super::binary::{self, Content};
use super::options::TraceOptions;
use super::parser::{Decoder, Format};
use super::requests::{Event, Requests};
use super::source::{self, Source};
use super::text::Text;
use crate::progress;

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

fn decoder<'a>(raw: Source<'a>, options: &'a TraceOptions) -> Result<Box<dyn Decoder + 'a>> {
    let decoder = match binary::detect(source::decompress(raw)?, &options.path)? {
        Content::Binary(decoder) => decoder,
        Content::Text(bytes) => Box::new(Text::open(source::decode(bytes)?, options)?),
    };
    let format = decoder.format();
    let wanted = options.format.unwrap_or(format);
    ensure!(wanted == format, "this is a {format} trace, not {wanted}");
    ensure!(
        options.offset_column.is_none() || format == Format::Csv,
        "this is a {format} trace, which has no columns to name"
    );
    ensure!(
        options.arc_unit.is_none() || format == Format::Arc,
        "this is a {format} trace, and --arc-unit is only for ARC's"
    );
    Ok(decoder)
}

pub(super) fn read_from<'a>(
    raw: Source<'a>,
    options: &'a TraceOptions,
    mut each: impl FnMut(&Event) -> Result<()>,
) -> Result<Summary> {
    let mut decoder = decoder(raw, options)?;
    let mut out = Requests::default();
    let (mut reads, mut pages, mut openings) = (0, 0, 0);
    let mut has_more = true;
    while has_more {
        has_more = decoder.advance(&mut out)?;
        while let Some(event) = out.ready.pop_front() {
            match event {
                Event::Read(request) => {
                    reads += 1;
                    pages += u64::from(request.pages);
                }
                Event::Open(_) => openings += 1,
                Event::Pause(_) | Event::DropCaches => {}
            }
            each(&event)?;
        }
    }

    let (format, mut warnings) = (decoder.format(), out.warnings);
    if out.lost > 0 {
        warnings.push(format!("the tracer lost {} events", out.lost));
    }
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
