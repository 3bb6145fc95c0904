//! Traces as users have them, streamed as page requests and the events between them.
//!
//! Bytes flow one way: `source` (decompress, decode) → `lines` → `fields` → one of `formats`,
//! which `detect` chooses from the first lines and `text` drives. Records go from `source` to
//! `binary` instead. `reader` counts and delivers what comes of either.

mod binary;
mod detect;
mod fields;
mod formats;
mod lines;
mod noise;
mod options;
mod parser;
mod reader;
mod requests;
mod source;
mod spool;
mod stages;
#[cfg(test)]
mod tests;
mod text;

pub use formats::recorded;
pub use options::TraceOptions;
pub use reader::{read, Summary};
pub use requests::{Event, Opening, Request, Via, MAX_REQUEST_PAGES, PAGE_BYTES};
pub use spool::Spool;
