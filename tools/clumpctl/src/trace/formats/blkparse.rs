//! blkparse's default output: `maj,min cpu seq time pid action RWBS sector + count [comm]`.
//!
//! One request shows as several actions. Q (queued) counts, or D (dispatched) in a trace without Q.

use anyhow::{bail, ensure, Result};

use crate::trace::fields::{quote, Fields};
use crate::trace::noise::starts_with;
use crate::trace::parser::{is_read_rwbs, Format, Parser};
use crate::trace::requests::{Event, Request, Requests, SECTOR_BYTES};

/// A trace may open with the D of requests queued before it began, but not with this many.
const DISPATCHES_BEFORE_ANY_QUEUE: usize = 16384;
const ACTION: usize = 5;

#[derive(Default)]
struct Blkparse {
    counted: Option<Action>,
    /// Dispatches from before it is known which action counts; `None` for one that is no read.
    held: Vec<Option<Request>>,
    in_summary: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Queue,
    Dispatch,
}

pub fn from_event(fields: &Fields) -> Option<Box<dyn Parser>> {
    is_event(fields).then(|| Box::new(Blkparse::default()) as _)
}

fn is_event(fields: &Fields) -> bool {
    let action = fields.get(ACTION);
    starts_with_device(fields)
        && [1, 2, 4].into_iter().all(|index| fields.is_integer(index))
        && fields.is_decimal(3)
        && (1..=2).contains(&action.len())
        && action.bytes().all(|letter| letter.is_ascii_alphabetic())
}

fn starts_with_device(fields: &Fields) -> bool {
    fields.is_decimal(0) && fields.get(0).contains(',')
}

/// `CPU0 (sda):` and `Total (sda):`, or `java (4020)` with `blkparse -s`.
fn opens_summary(fields: &Fields) -> bool {
    let last = fields.get(fields.filled_len().saturating_sub(1));
    (last.starts_with('(') && last.trim_end_matches(':').ends_with(')'))
        || starts_with(fields.get(0), "throughput")
}

impl Blkparse {
    /// The read that a Q or D event describes, if it is one.
    fn read_of(fields: &Fields, out: &mut Requests) -> Result<Option<Request>> {
        let is_read = is_read_rwbs(fields.get(6))?;
        let has_name = fields.iter().skip(7).any(|field| field.starts_with('['));
        ensure!(has_name, "the line ends before the process name");
        if !fields.is(8, "+") {
            // A flush has only the name; a SCSI command has a byte count and its bytes.
            let is_placeless = [7, 8]
                .iter()
                .any(|&at| fields.get(at).starts_with(['[', '(']));
            ensure!(
                is_placeless,
                "expected `sector + count`, found {}",
                quote(fields.get(7))
            );
            return Ok(None);
        }
        let size = fields.bytes(9, SECTOR_BYTES, "sector count")?;
        if !is_read || size == 0 {
            return Ok(None);
        }
        out.locate(
            fields.get(0),
            fields.bytes(7, SECTOR_BYTES, "sector")?,
            size,
        )
    }

    fn emit(read: Option<Request>, out: &mut Requests) {
        match read {
            Some(request) => out.ready.push_back(Event::Read(request)),
            None => out.others += 1,
        }
    }
}

impl Parser for Blkparse {
    fn format(&self) -> Format {
        Format::Blkparse
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        if !is_event(fields) {
            if starts_with_device(fields) || !(self.in_summary || opens_summary(fields)) {
                bail!("expected `maj,min cpu seq time pid action RWBS sector + count [comm]`");
            }
            self.in_summary = true;
            return Ok(());
        }
        self.in_summary = false;
        if fields.is(ACTION, "Q") {
            Self::emit(Self::read_of(fields, out)?, out);
            self.counted = Some(Action::Queue);
            self.held.clear();
        } else if fields.is(ACTION, "D") && self.counted != Some(Action::Queue) {
            self.held.push(Self::read_of(fields, out)?);
            if self.counted.is_some() || self.held.len() == DISPATCHES_BEFORE_ANY_QUEUE {
                self.counted = Some(Action::Dispatch);
                self.finish(out);
            }
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut Requests) {
        self.held.drain(..).for_each(|read| Self::emit(read, out));
    }
}
