//! Traces as users have them, streamed as page requests.
//!
//! Bytes flow one way: `source` (decompress, decode) → `lines` → `fields` → one of `formats`,
//! which `detect` chooses from the first lines. `reader` drives them.

mod detect;
mod fields;
mod formats;
mod lines;
mod noise;
mod options;
mod reader;
mod requests;
mod source;
#[cfg(test)]
mod tests;

pub use formats::recorded;
pub use options::TraceOptions;
pub use reader::{read, Summary};
pub use requests::{Request, Via, MAX_REQUEST_PAGES, PAGE_BYTES};
