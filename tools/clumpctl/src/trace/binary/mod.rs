//! The formats that are records, not lines.

mod blktrace;
mod records;
mod vscsi;

use std::path::Path;

use anyhow::{Context, Result};

use super::parser::Decoder;
use super::source::{self, Source};

pub enum Content<'a> {
    Binary(Box<dyn Decoder + 'a>),
    Text(Source<'a>),
}

/// Tells from their start what the unpacked `bytes` of the file at `path` are.
pub fn detect<'a>(bytes: Source<'a>, path: &Path) -> Result<Content<'a>> {
    let (head, bytes) = source::peek(bytes, vscsi::HEAD_BYTES).context(source::DAMAGED)?;
    Ok(if blktrace::is_start(&head, path) {
        Content::Binary(Box::new(blktrace::Blktrace::open(bytes, path)?))
    } else if let Some(layout) = vscsi::layout_of(&head) {
        Content::Binary(Box::new(vscsi::Vscsi::new(bytes, layout)))
    } else {
        Content::Text(bytes)
    })
}
