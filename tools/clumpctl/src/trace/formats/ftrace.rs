//! The block layer's tracepoints, as ftrace, trace-cmd and `perf script` print them:
//! `… time: [block:]event: maj,min RWBS [bytes] [(command)] sector + count [priority] [comm]`.
//!
//! What comes before the event differs with each tool and its options, and is not used.

use anyhow::{ensure, Context, Result};

use super::sectors;
use crate::trace::fields::{quote, Fields};
use crate::trace::parser::{is_read_rwbs, Format, Parser};
use crate::trace::requests::{Request, Requests};
use crate::trace::stages::{Stage, Stages};

const STAGES: [(&str, Stage); 6] = [
    ("block_bio_queue", Stage::Queue),
    ("block_io_start", Stage::Start),
    ("block_rq_issue", Stage::Dispatch),
    ("block_rq_complete", Stage::Complete),
    ("block_bio_complete", Stage::Complete),
    ("block_rq_insert", Stage::Insert),
];

#[derive(Default)]
struct Ftrace {
    stages: Stages,
}

pub fn from_event(fields: &Fields) -> Option<Box<dyn Parser>> {
    (block_event(fields).is_some() || is_other_event(fields))
        .then(|| Box::new(Ftrace::default()) as _)
}

/// The first field after the event's name, and the event's stage.
fn block_event(fields: &Fields) -> Option<(usize, Stage)> {
    fields.iter().enumerate().find_map(|(index, field)| {
        let name = field.strip_suffix(':')?.rsplit(':').next()?;
        let mut stages = STAGES.iter();
        let (_, stage) = stages.find(|(known, _)| name.eq_ignore_ascii_case(known))?;
        Some((index + 1, *stage))
    })
}

/// Whether a time is followed by an event's name and something more.
fn is_other_event(fields: &Fields) -> bool {
    let is_time = |field: &str| {
        let seconds = field.strip_suffix(':').filter(|time| time.contains('.'));
        seconds.is_some_and(|seconds| seconds.parse::<f64>().is_ok())
    };
    let time = fields.iter().position(is_time);
    // The reader counts perf's note of lost events, once that has failed to parse.
    time.is_some_and(|time| {
        time > 0 && time + 2 < fields.filled_len() && !fields.is(time + 1, "PERF_RECORD_LOST")
    })
}

/// ftrace's `=> function`, or perf's `address function (file)`.
fn is_stack_frame(fields: &Fields) -> bool {
    let last = fields.get(fields.filled_len().saturating_sub(1));
    fields.is(0, "=>") || (u64::from_str_radix(fields.get(0), 16).is_ok() && last.ends_with(')'))
}

/// The read that the arguments from the field `device` on describe, if it is one.
fn read_of(fields: &Fields, device: usize, out: &mut Requests) -> Result<Option<Request>> {
    let is_read = is_read_rwbs(fields.get(device + 1))?;
    let plus = (device + 3..fields.len())
        .find(|&index| fields.is(index, "+"))
        .context("expected `sector + count`")?;
    let is_whole = fields.iter().skip(plus).any(|field| field.starts_with('['));
    ensure!(is_whole, "the line ends before the process name");
    sectors::read_at(fields, plus, is_read, fields.get(device), out)
}

impl Parser for Ftrace {
    fn format(&self) -> Format {
        Format::Ftrace
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        let Some((device, stage)) = block_event(fields) else {
            ensure!(
                is_other_event(fields) || is_stack_frame(fields),
                "expected `task [cpu] time: event: arguments`"
            );
            return Ok(());
        };
        ensure!(
            fields.is_device(device),
            "expected the device as `maj,min`, found {}",
            quote(fields.get(device))
        );
        let read = |out: &mut Requests| read_of(fields, device, out);
        self.stages.take(fields.get(device), stage, out, read)
    }

    fn finish(&mut self, out: &mut Requests) {
        self.stages.finish(out);
    }
}
