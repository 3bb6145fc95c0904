//! What every format is turned into.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use anyhow::{ensure, Context, Result};
use rustc_hash::FxHashMap;

pub const PAGE_BYTES: u64 = 4096;
pub const SECTOR_BYTES: u64 = 512;
/// No device takes more than 1 GiB at once, so a larger size is a misread column.
pub const MAX_REQUEST_PAGES: u64 = (1 << 30) / PAGE_BYTES;
/// One past the last page that a 64-bit byte offset can name.
const END_OF_ANY_FILE: u64 = u64::MAX / PAGE_BYTES + 1;
/// Joined recordings may each end in a cut line; more than this many are not reported.
const MAX_WARNINGS: usize = 20;

/// The error for a number that no real request has. It holds the number's description.
#[derive(Debug)]
pub struct TooLarge(pub String);

impl fmt::Display for TooLarge {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} is too large", self.0)
    }
}

impl std::error::Error for TooLarge {}

/// Where `sector` begins, in bytes.
pub fn sector_offset(sector: u64) -> Result<u64> {
    let offset = sector.checked_mul(SECTOR_BYTES);
    offset.ok_or_else(|| TooLarge(format!("the sector {sector}")).into())
}

/// How a task reached its pages. Linux reads ahead differently for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via {
    Read,
    Mapping,
}

/// One step of a trace. Only a recording of version 2 has any but reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Read(Request),
    Open(Opening),
    /// Time that passes whatever the disk does: the tasks compute, or are idle.
    Pause(Duration),
    /// The page cache is emptied.
    DropCaches,
}

/// A regular file is opened for reading, or to be run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opening {
    pub task: u32,
    pub ancestors: [u32; 2],
    pub file: u32,
    /// Whether it is the file that `execve` was given.
    pub is_program: bool,
}

/// One read of consecutive pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// 0 in a block trace, which is one stream.
    pub task: u32,
    /// The tasks that `task` came from, nearest first; 0 is none.
    pub ancestors: [u32; 2],
    /// A file, or a device of a block trace, numbered from 0 in order of appearance.
    pub file: u32,
    pub first: u64,
    /// At least 1.
    pub pages: u32,
    /// One past the file's last page.
    pub file_end: u64,
    pub via: Via,
}

impl Request {
    /// A `read()` by the only task, in a file of unknown size.
    pub fn new(file: u32, first: u64, pages: u32) -> Self {
        let (task, ancestors, file_end, via) = (0, [0; 2], END_OF_ANY_FILE, Via::Read);
        Self {
            task,
            ancestors,
            file,
            first,
            pages,
            file_end,
            via,
        }
    }

    /// One past the last page.
    pub fn end(&self) -> u64 {
        self.first + u64::from(self.pages)
    }
}

/// Where a format leaves what it has parsed.
#[derive(Default)]
pub struct Requests {
    pub ready: VecDeque<Event>,
    /// Writes, flushes, discards and reads of nothing.
    pub others: u64,
    /// Events that the tracer says it lost.
    pub lost: u64,
    pub warnings: Vec<String>,
    file_numbers: FxHashMap<Box<str>, u32>,
}

impl Requests {
    /// The read of `size` bytes at `offset` of the file or device `name`; `None` if it is empty.
    pub fn locate(&mut self, name: &str, offset: u64, size: u64) -> Result<Option<Request>> {
        if size == 0 {
            self.others += 1;
            return Ok(None);
        }
        ensure!(
            size <= MAX_REQUEST_PAGES * PAGE_BYTES,
            TooLarge(format!("a request of {size} bytes, over 1 GiB,"))
        );
        let last_byte = offset
            .checked_add(size - 1)
            .ok_or_else(|| TooLarge("a request that ends beyond 2^64 bytes".into()))?;
        let first = offset / PAGE_BYTES;
        let pages = u32::try_from(last_byte / PAGE_BYTES - first + 1)?;
        Ok(Some(Request::new(self.file_number(name)?, first, pages)))
    }

    pub fn push_read(&mut self, name: &str, offset: u64, size: u64) -> Result<()> {
        let request = self.locate(name, offset, size)?;
        self.ready.extend(request.map(Event::Read));
        Ok(())
    }

    pub fn push(&mut self, is_read: bool, name: &str, offset: u64, size: u64) -> Result<()> {
        if is_read {
            return self.push_read(name, offset, size);
        }
        self.others += 1;
        Ok(())
    }

    pub fn warn(&mut self, warning: String) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(warning);
        }
    }

    pub fn file_number(&mut self, name: &str) -> Result<u32> {
        if let Some(&number) = self.file_numbers.get(name) {
            return Ok(number);
        }
        let number = u32::try_from(self.file_numbers.len()).context("too many files")?;
        self.file_numbers.insert(name.into(), number);
        Ok(number)
    }
}
