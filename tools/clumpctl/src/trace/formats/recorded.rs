//! The format that `clumpctl record` writes: both directions, so that they stay in step.

use std::fmt;

use anyhow::{bail, ensure, Context, Result};

use super::{Format, Parser};
use crate::trace::fields::{quote, Fields};
use crate::trace::requests::{Request, Requests, Via, PAGE_BYTES};

pub const HEADER: &str =
    "clump trace version 1\n# time task parent device inode file_pages first pages kind";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// `read()` and its relatives.
    Read,
    /// A page fault that had to look the page up.
    Fault,
    /// Cached pages mapped around a fault.
    Map,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub microseconds: u64,
    pub task: u32,
    /// 0 if the task began before the recording.
    pub parent: u32,
    pub device: (u32, u32),
    pub inode: u64,
    pub file_pages: Option<u64>,
    pub first: u64,
    pub pages: u64,
    pub kind: Kind,
}

impl fmt::Display for Access {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            microseconds,
            task,
            parent,
            device: (major, minor),
            inode,
            first,
            pages,
            ..
        } = self;
        let (seconds, fraction) = (microseconds / 1_000_000, microseconds % 1_000_000);
        write!(
            formatter,
            "{seconds}.{fraction:06} {task} {parent} {major}:{minor} {inode} "
        )?;
        match self.file_pages {
            Some(file_pages) => write!(formatter, "{file_pages}")?,
            None => formatter.write_str("-")?,
        }
        let kind = match self.kind {
            Kind::Read => "read",
            Kind::Fault => "fault",
            Kind::Map => "map",
        };
        write!(formatter, " {first} {pages} {kind}")
    }
}

/// The line that reports events which the kernel had no room for.
pub fn lost_line(events: u64) -> String {
    format!("lost {events}")
}

struct Recorded;

pub fn from_header(header: &Fields) -> Result<Option<Box<dyn Parser>>> {
    if !(header.is(0, "clump") && header.is(1, "trace") && header.is(2, "version")) {
        return Ok(None);
    }
    let version = header.integer(3, "version")?;
    ensure!(
        version == 1,
        "trace version {version} is not known; this clumpctl reads version 1"
    );
    Ok(Some(Box::new(Recorded)))
}

impl Parser for Recorded {
    fn format(&self) -> Format {
        Format::Clump
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        if fields.is(0, "lost") {
            out.lost = out
                .lost
                .saturating_add(fields.integer(1, "count of lost events")?);
            return Ok(());
        }
        fields.expect_len(
            9,
            "time task parent device inode file_pages first pages kind",
        )?;
        let task_at = |index, what| {
            u32::try_from(fields.integer(index, what)?).with_context(|| format!("bad {what}"))
        };
        let (task, parent) = (task_at(1, "task")?, task_at(2, "parent")?);
        let via = match () {
            () if fields.is(8, "read") => Via::Read,
            () if fields.is(8, "fault") || fields.is(8, "map") => Via::Mapping,
            () => bail!(
                "the kind {} is not read, fault or map",
                quote(fields.get(8))
            ),
        };
        let file_bytes = (!fields.is(5, "-")).then(|| fields.bytes(5, PAGE_BYTES, "file size"));
        let file_end = file_bytes.transpose()?.map(|bytes| bytes / PAGE_BYTES);
        let name = format!("{} {}", fields.get(3), fields.integer(4, "inode")?);
        let offset = fields.bytes(6, PAGE_BYTES, "first page")?;
        if let Some(read) = out.locate(&name, offset, fields.bytes(7, PAGE_BYTES, "page count")?)? {
            let file_end = file_end.unwrap_or(read.file_end);
            ensure!(
                read.end() <= file_end,
                "the request ends beyond the file's {file_end} pages"
            );
            out.ready.push_back(Request {
                task,
                parent,
                file_end,
                via,
                ..read
            });
        }
        Ok(())
    }
}
