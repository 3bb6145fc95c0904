//! blkparse's default output: `maj,min cpu seq time pid action RWBS sector + count [comm]`.

use anyhow::{bail, ensure, Result};

use super::sectors;
use crate::trace::fields::{quote, Fields};
use crate::trace::noise::starts_with;
use crate::trace::parser::{is_read_rwbs, Format, Parser};
use crate::trace::requests::{Request, Requests};
use crate::trace::stages::{Stage, Stages};

const ACTION: usize = 5;
const STAGES: [(&str, Stage); 4] = [
    ("Q", Stage::Queue),
    ("D", Stage::Dispatch),
    ("C", Stage::Complete),
    ("I", Stage::Insert),
];

#[derive(Default)]
struct Blkparse {
    stages: Stages,
    in_summary: bool,
}

pub fn from_event(fields: &Fields) -> Option<Box<dyn Parser>> {
    is_event(fields).then(|| Box::new(Blkparse::default()) as _)
}

fn is_event(fields: &Fields) -> bool {
    let action = fields.get(ACTION);
    fields.is_device(0)
        && [1, 2, 4].into_iter().all(|index| fields.is_integer(index))
        && fields.is_decimal(3)
        && (1..=2).contains(&action.len())
        && action.bytes().all(|letter| letter.is_ascii_alphabetic())
}

/// `CPU0 (sda):` and `Total (sda):`, or `java (4020)` with `blkparse -s`.
fn opens_summary(fields: &Fields) -> bool {
    let last = fields.get(fields.filled_len().saturating_sub(1));
    (last.starts_with('(') && last.trim_end_matches(':').ends_with(')'))
        || starts_with(fields.get(0), "throughput")
}

/// The read that an event describes, if it is one.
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
    sectors::read_at(fields, 8, is_read, fields.get(0), out)
}

impl Parser for Blkparse {
    fn format(&self) -> Format {
        Format::Blkparse
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        if !is_event(fields) {
            if fields.is_device(0) || !(self.in_summary || opens_summary(fields)) {
                bail!("expected `maj,min cpu seq time pid action RWBS sector + count [comm]`");
            }
            self.in_summary = true;
            return Ok(());
        }
        self.in_summary = false;
        let Some(&(_, stage)) = STAGES.iter().find(|(name, _)| fields.is(ACTION, name)) else {
            return Ok(());
        };
        self.stages
            .take(fields.get(0), stage, out, |out| read_of(fields, out))
    }

    fn finish(&mut self, out: &mut Requests) {
        self.stages.finish(out);
    }
}
