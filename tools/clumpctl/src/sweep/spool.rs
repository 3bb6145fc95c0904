//! A parsed trace in a nameless temporary file, so that many runs can replay one pipe.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};

use crate::trace::{self, Request, Summary, TraceOptions, Via};

const WORDS: usize = 4;
const RECORD_BYTES: usize = WORDS * 8;
const RECORDS_PER_READ: u64 = 4096;

pub struct Spool {
    file: File,
    pub summary: Summary,
}

impl Spool {
    pub fn fill(options: &TraceOptions) -> Result<Self> {
        let failure = || {
            format!(
                "cannot keep the trace in {}; set TMPDIR",
                std::env::temp_dir().display()
            )
        };
        let mut writer = BufWriter::new(tempfile::tempfile().with_context(failure)?);
        let summary = trace::read(options, |request| {
            writer
                .write_all(encode(request).map(u64::to_ne_bytes).as_flattened())
                .with_context(failure)
        })?;
        let file = writer
            .into_inner()
            .map_err(io::Error::from)
            .with_context(failure)?;
        Ok(Self { file, summary })
    }

    /// Calls `each` for every request. Any number of threads may do so at once.
    pub fn replay(&self, mut each: impl FnMut(&Request)) -> io::Result<()> {
        let mut buffer = Vec::new();
        for done in (0..self.summary.reads).step_by(RECORDS_PER_READ as usize) {
            let count = (self.summary.reads - done).min(RECORDS_PER_READ);
            buffer.resize(count as usize * RECORD_BYTES, 0);
            self.file
                .read_exact_at(&mut buffer, done * RECORD_BYTES as u64)?;
            for record in buffer.chunks_exact(RECORD_BYTES) {
                let word = |index: usize| {
                    u64::from_ne_bytes(std::array::from_fn(|byte| record[index * 8 + byte]))
                };
                each(&decode(std::array::from_fn(word)));
            }
        }
        Ok(())
    }
}

/// A page index has 52 bits, which leaves the lowest bit of its word for `via`.
fn encode(request: &Request) -> [u64; WORDS] {
    let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
    [
        pair(request.task, request.parent),
        pair(request.file, request.pages),
        request.first << 1 | u64::from(request.via == Via::Mapping),
        request.file_end,
    ]
}

fn decode([tasks, extent, place, file_end]: [u64; WORDS]) -> Request {
    Request {
        task: (tasks >> 32) as u32,
        parent: tasks as u32,
        file: (extent >> 32) as u32,
        pages: extent as u32,
        first: place >> 1,
        via: if place & 1 == 1 {
            Via::Mapping
        } else {
            Via::Read
        },
        file_end,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_field_survives() {
        let read = Request::new(u32::MAX, (1 << 52) - 9, 8);
        let mapped = Request {
            task: 7,
            parent: u32::MAX,
            via: Via::Mapping,
            ..read
        };
        assert_eq!(
            [read, mapped].map(|request| decode(encode(&request))),
            [read, mapped]
        );
    }
}
