//! blktrace's own files: `blk_io_trace` and `blk_io_trace2` of Linux's `blktrace_api.h`, in the
//! byte order of the machine that was traced.
//!
//! blktrace writes `NAME.blktrace.CPU` for each CPU. Given one of them, all are merged by time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ffi::OsStr;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{bail, Context, Result};

use super::records::{ByteOrder, Records};
use crate::trace::parser::{Decoder, Format};
use crate::trace::requests::{sector_offset, Request, Requests};
use crate::trace::source::{self, Source};
use crate::trace::stages::{Stage, Stages};

/// The upper three bytes of a record's first word. The lowest is the version.
const MAGIC: u64 = 0x65_6174;
const FIRST_WORD: Range<usize> = 0..4;
const TIME: Range<usize> = 8..16;
const SECTOR: Range<usize> = 16..24;
const SIZE: Range<usize> = 24..28;

/// The categories in an action.
const READ: u64 = 1 << 16;
const PASSTHROUGH: u64 = 1 << 25;
const NOTE: u64 = 1 << 26;

/// Where the fields are that differ between versions.
struct Layout {
    bytes: usize,
    action: Range<usize>,
    device: Range<usize>,
    /// The length of the data that follows the record.
    extra: Range<usize>,
}

const VERSION_7: Layout = Layout {
    bytes: 48,
    action: 28..32,
    device: 36..40,
    extra: 46..48,
};
const VERSION_8: Layout = Layout {
    bytes: 64,
    action: 32..40,
    device: 40..44,
    extra: 50..52,
};

/// A request at one of its stages. The order of the fields is that of the merge.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Step {
    time: u64,
    file: usize,
    stage: Stage,
    device: u64,
    sector: u64,
    /// 0 unless it is a read.
    bytes_read: u64,
}

pub struct Blktrace<'a> {
    files: Vec<Records<'a>>,
    /// The files that have no step in `next`, and may have another.
    unread: Vec<usize>,
    next: BinaryHeap<Reverse<Step>>,
    stages: Stages,
    /// The device and time of the latest step.
    latest: Option<(u64, u64)>,
    is_out_of_order: bool,
}

/// Whether the file at `path`, which begins with `head`, is one of blktrace's.
pub fn is_start(head: &[u8], path: &Path) -> bool {
    match head {
        [0..=0x1f, b't', b'a', b'e', ..] | [b'e', b'a', b't', 0..=0x1f, _, ..] => head.contains(&0),
        // A CPU that saw no request.
        [] => name_without_cpu(path).is_some(),
        _ => false,
    }
}

/// `NAME.blktrace`, if `path` is one CPU's file.
fn name_without_cpu(path: &Path) -> Option<&OsStr> {
    path.extension()?.to_str()?.parse::<u32>().ok()?;
    let name = path.file_stem()?;
    (Path::new(name).extension()? == "blktrace").then_some(name)
}

fn files_of_other_cpus(path: &Path) -> Result<Vec<PathBuf>> {
    let Some(name) = name_without_cpu(path) else {
        return Ok(Vec::new());
    };
    let mut others = Vec::new();
    for entry in fs::read_dir(path.with_file_name("."))? {
        let other = path.with_file_name(entry?.file_name());
        if other != path && name_without_cpu(&other) == Some(name) {
            others.push(other);
        }
    }
    others.sort();
    Ok(others)
}

/// The next request's step in `records`, which is the file numbered `file`.
fn next_step(records: &mut Records, file: usize, out: &mut Requests) -> Result<Option<Step>> {
    while records.begin(FIRST_WORD.end, out)? {
        let order = [ByteOrder::Little, ByteOrder::Big]
            .into_iter()
            .find(|&order| records.number(FIRST_WORD, order) >> 8 == MAGIC)
            .with_context(|| format!("{} lacks blktrace's magic number", records.place()))?;
        let layout = match records.number(FIRST_WORD, order) & 0xff {
            7 => VERSION_7,
            8 => VERSION_8,
            other => bail!("blktrace version {other} is not known; versions 7 and 8 are"),
        };
        if !records.extend_to(layout.bytes, out)? {
            break;
        }
        let extra = records.number(layout.extra, order) as usize;
        if !records.extend_to(layout.bytes + extra, out)? {
            break;
        }
        let action = records.number(layout.action, order);
        let stage = match action & 0xff {
            _ if action & NOTE != 0 => continue,
            1 => Stage::Queue,
            7 => Stage::Dispatch,
            8 => Stage::Complete,
            12 => Stage::Insert,
            _ => continue,
        };
        let is_read = action & (READ | PASSTHROUGH) == READ;
        return Ok(Some(Step {
            time: records.number(TIME, order),
            file,
            stage,
            device: records.number(layout.device, order),
            sector: records.number(SECTOR, order),
            bytes_read: records.number(SIZE, order) * u64::from(is_read),
        }));
    }
    Ok(None)
}

impl Step {
    fn read(&self, device: &str, out: &mut Requests) -> Result<Option<Request>> {
        if self.bytes_read == 0 {
            return Ok(None);
        }
        out.locate(device, sector_offset(self.sector)?, self.bytes_read)
    }
}

impl<'a> Blktrace<'a> {
    /// `bytes` are those of the file at `path`.
    pub fn open(bytes: Source<'a>, path: &Path) -> Result<Self> {
        let mut files = vec![Records::new(bytes, None)];
        for other in files_of_other_cpus(path).context("cannot look for the other CPUs' files")? {
            let name = other.display().to_string();
            let bytes = source::open(&other).and_then(|(raw, _)| source::decompress(raw));
            files.push(Records::new(bytes.context(name.clone())?, Some(name)));
        }
        Ok(Self {
            unread: (0..files.len()).collect(),
            files,
            next: BinaryHeap::new(),
            stages: Stages::default(),
            latest: None,
            is_out_of_order: false,
        })
    }

    fn take(&mut self, step: &Step, out: &mut Requests) -> Result<()> {
        let latest = self.latest.replace((step.device, step.time));
        self.is_out_of_order |=
            latest.is_some_and(|(device, time)| device == step.device && time > step.time);
        let device = step.device.to_string();
        self.stages
            .take(&device, step.stage, out, |out| step.read(&device, out))
    }
}

impl Decoder for Blktrace<'_> {
    fn format(&self) -> Format {
        Format::Blktrace
    }

    fn advance(&mut self, out: &mut Requests) -> Result<bool> {
        while let Some(file) = self.unread.pop() {
            let step = next_step(&mut self.files[file], file, out)?;
            self.next.extend(step.map(Reverse));
        }
        let Some(Reverse(step)) = self.next.pop() else {
            self.stages.finish(out);
            if self.is_out_of_order {
                out.warn(
                    "the events are not in the order of time, as when the CPUs' files are joined; \
                     name one of those files, or sort them with `blkparse -d`"
                        .into(),
                );
            }
            return Ok(false);
        };
        self.unread.push(step.file);
        self.take(&step, out)
            .with_context(|| self.files[step.file].place())?;
        Ok(true)
    }
}
