//! A parsed trace in a nameless temporary file, so that many runs can replay one pipe.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::time::Duration;

use anyhow::{Context, Result};

use super::{Event, Opening, Request, Summary, TraceOptions, Via};

const WORDS: usize = 5;
const RECORD_BYTES: usize = WORDS * 8;
const RECORDS_PER_READ: u64 = 4096;

/// What a record is.
const READ: u32 = 0;
const MAPPED_READ: u32 = 1;
const OPEN: u32 = 2;
const EXEC: u32 = 3;
const PAUSE: u32 = 4;
const DROP_CACHES: u32 = 5;

pub struct Spool {
    file: File,
    records: u64,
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
        let mut records = 0;
        let summary = super::read(options, |event| {
            records += 1;
            writer
                .write_all(encode(event).map(u64::to_ne_bytes).as_flattened())
                .with_context(failure)
        })?;
        let file = writer
            .into_inner()
            .map_err(io::Error::from)
            .with_context(failure)?;
        Ok(Self {
            file,
            records,
            summary,
        })
    }

    /// Calls `each` for every event. Any number of threads may do so at once.
    pub fn replay(&self, mut each: impl FnMut(&Event)) -> io::Result<()> {
        let mut buffer = Vec::new();
        for done in (0..self.records).step_by(RECORDS_PER_READ as usize) {
            let count = (self.records - done).min(RECORDS_PER_READ);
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

fn pair(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

fn halves(word: u64) -> [u32; 2] {
    [(word >> 32) as u32, word as u32]
}

fn encode(event: &Event) -> [u64; WORDS] {
    match *event {
        Event::Read(read) => {
            let kind = if read.via == Via::Read {
                READ
            } else {
                MAPPED_READ
            };
            [
                pair(kind, read.task),
                pair(read.ancestors[0], read.ancestors[1]),
                pair(read.file, read.pages),
                read.first,
                read.file_end,
            ]
        }
        Event::Open(opening) => [
            pair(if opening.is_program { EXEC } else { OPEN }, opening.task),
            pair(opening.ancestors[0], opening.ancestors[1]),
            pair(opening.file, 0),
            0,
            0,
        ],
        Event::Pause(time) => [pair(PAUSE, time.subsec_nanos()), time.as_secs(), 0, 0, 0],
        Event::DropCaches => [pair(DROP_CACHES, 0), 0, 0, 0, 0],
    }
}

fn decode([head, second, extent, first, file_end]: [u64; WORDS]) -> Event {
    let [file, pages] = halves(extent);
    match halves(head) {
        [kind @ (READ | MAPPED_READ), task] => Event::Read(Request {
            task,
            ancestors: halves(second),
            file,
            first,
            pages,
            file_end,
            via: if kind == READ {
                Via::Read
            } else {
                Via::Mapping
            },
        }),
        [kind @ (OPEN | EXEC), task] => Event::Open(Opening {
            task,
            ancestors: halves(second),
            file,
            is_program: kind == EXEC,
        }),
        [PAUSE, nanoseconds] => Event::Pause(Duration::new(second, nanoseconds)),
        _ => Event::DropCaches,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_field_survives() {
        let read = Request::new(u32::MAX, (1 << 52) - 9, 8);
        let (task, ancestors) = (7, [u32::MAX, 3]);
        let open = |is_program| {
            Event::Open(Opening {
                task,
                ancestors,
                file: 9,
                is_program,
            })
        };
        let events = [
            Event::Read(read),
            Event::Read(Request {
                task,
                ancestors,
                via: Via::Mapping,
                ..read
            }),
            open(false),
            open(true),
            Event::Pause(Duration::new(5_000_000_000, 999_999_999)),
            Event::DropCaches,
        ];
        assert_eq!(events.map(|event| decode(encode(&event))), events);
    }
}
