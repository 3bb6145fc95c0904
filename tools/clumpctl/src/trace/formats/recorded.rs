//! The format that `clumpctl record` writes: both directions, so that they stay in step.

use std::fmt;
use std::time::Duration;

use anyhow::{bail, ensure, Context, Result};

use crate::trace::fields::{quote, Fields};
use crate::trace::parser::{Format, Parser};
use crate::trace::requests::{Event, Opening, Request, Requests, TooLarge, Via, PAGE_BYTES};

pub const HEADER: &str = "clump trace version 2\n\
    # time task parent grandparent waited device inode [file_pages first pages] kind";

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
pub struct FileId {
    pub device: (u32, u32),
    pub inode: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub file_pages: Option<u64>,
    pub first: u64,
    pub pages: u64,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Access(Access),
    Open,
    /// The opening of the file that `execve` was given.
    Exec,
}

/// A line with a time, which is on the monotonic clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Line {
    Task {
        time: Duration,
        task: u32,
        /// 0 for those that the recording did not see start it.
        ancestors: [u32; 2],
        /// How long the task slept for I/O since its previous line.
        waited: Duration,
        file: FileId,
        action: Action,
    },
    /// The page cache was dropped.
    Drop { time: Duration },
}

impl fmt::Display for Line {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (Self::Task { time, .. } | Self::Drop { time }) = self;
        write!(formatter, "{}.{:06} ", time.as_secs(), time.subsec_micros())?;
        let Self::Task {
            task,
            ancestors: [parent, grandparent],
            waited,
            file,
            action,
            ..
        } = self
        else {
            return formatter.write_str("drop");
        };
        let (waited, (major, minor), inode) = (waited.as_micros(), file.device, file.inode);
        write!(
            formatter,
            "{task} {parent} {grandparent} {waited} {major}:{minor} {inode} "
        )?;
        match action {
            Action::Access(access) => access.fmt(formatter),
            Action::Open => formatter.write_str("open"),
            Action::Exec => formatter.write_str("exec"),
        }
    }
}

impl fmt::Display for Access {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.file_pages {
            Some(file_pages) => write!(formatter, "{file_pages}")?,
            None => formatter.write_str("-")?,
        }
        let kind = match self.kind {
            Kind::Read => "read",
            Kind::Fault => "fault",
            Kind::Map => "map",
        };
        write!(formatter, " {} {} {kind}", self.first, self.pages)
    }
}

/// The line that reports events which the kernel had no room for.
pub fn lost_line(events: u64) -> String {
    format!("lost {events}")
}

pub fn from_header(header: &Fields) -> Result<Option<Box<dyn Parser>>> {
    if !(header.is(0, "clump") && header.is(1, "trace") && header.is(2, "version")) {
        return Ok(None);
    }
    match header.integer(3, "version")? {
        1 => Ok(Some(Box::new(Version1))),
        2 => Ok(Some(Box::new(Version2::default()))),
        other => bail!("trace version {other} is not known; this clumpctl reads versions 1 and 2"),
    }
}

/// Its times are not used, since they do not tell computing from waiting.
struct Version1;

impl Parser for Version1 {
    fn format(&self) -> Format {
        Format::Clump
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        if fields.is(0, "lost") {
            return count_lost(fields, out);
        }
        fields.expect_len(
            9,
            "time task parent device inode file_pages first pages kind",
        )?;
        let (task, parent) = (task_id(fields, 1, "task")?, task_id(fields, 2, "parent")?);
        let read = parse_read(fields, 3, task, [parent, 0], out)?;
        out.ready.extend(read);
        Ok(())
    }
}

#[derive(Default)]
struct Version2 {
    previous_time: Option<Duration>,
}

impl Parser for Version2 {
    fn format(&self) -> Format {
        Format::Clump
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        if fields.is(0, "lost") {
            return count_lost(fields, out);
        }
        let time = parse_time(fields.get(0))?;
        let (event, waited) = parse_event(fields, out)?;
        // The simulated disk's waits take the place of the recorded disk's.
        let previous = self.previous_time.replace(time).unwrap_or(time);
        let pause = time.saturating_sub(previous).saturating_sub(waited);
        if !pause.is_zero() {
            out.ready.push_back(Event::Pause(pause));
        }
        out.ready.extend(event);
        Ok(())
    }
}

/// A line of version 2 as its event, which a read of nothing lacks, and the wait before it.
fn parse_event(fields: &Fields, out: &mut Requests) -> Result<(Option<Event>, Duration)> {
    let kind = fields.filled_len().saturating_sub(1);
    let is_any = |words: &[&str]| words.iter().any(|word| fields.is(kind, word));
    let is_opening = is_any(&["open", "exec"]);
    if is_any(&["drop"]) {
        fields.expect_len(2, "time kind")?;
        return Ok((Some(Event::DropCaches), Duration::ZERO));
    } else if is_opening {
        fields.expect_len(8, "time task parent grandparent waited device inode kind")?;
    } else if is_any(&["read", "fault", "map"]) {
        fields.expect_len(
            11,
            "time task parent grandparent waited device inode file_pages first pages kind",
        )?;
    } else {
        bail!(
            "the kind {} is not read, fault, map, open, exec or drop",
            quote(fields.get(kind))
        );
    }
    let task = task_id(fields, 1, "task")?;
    let ancestors = [
        task_id(fields, 2, "parent")?,
        task_id(fields, 3, "grandparent")?,
    ];
    let waited = Duration::from_micros(fields.integer(4, "time waited")?);
    if !is_opening {
        return Ok((parse_read(fields, 5, task, ancestors, out)?, waited));
    }
    let opening = Opening {
        task,
        ancestors,
        file: out.file_number(&file_name(fields, 5)?)?,
        is_program: fields.is(kind, "exec"),
    };
    Ok((Some(Event::Open(opening)), waited))
}

/// Parses `device inode file_pages first pages kind`, which begin at the field `at`.
fn parse_read(
    fields: &Fields,
    at: usize,
    task: u32,
    ancestors: [u32; 2],
    out: &mut Requests,
) -> Result<Option<Event>> {
    let [file_pages, first, pages, kind] = [2, 3, 4, 5].map(|column| at + column);
    let via = match () {
        () if fields.is(kind, "read") => Via::Read,
        () if fields.is(kind, "fault") || fields.is(kind, "map") => Via::Mapping,
        () => bail!(
            "the kind {} is not read, fault or map",
            quote(fields.get(kind))
        ),
    };
    let file_bytes =
        (!fields.is(file_pages, "-")).then(|| fields.bytes(file_pages, PAGE_BYTES, "file size"));
    let file_end = file_bytes.transpose()?.map(|bytes| bytes / PAGE_BYTES);
    let name = file_name(fields, at)?;
    let offset = fields.bytes(first, PAGE_BYTES, "first page")?;
    let Some(read) = out.locate(
        &name,
        offset,
        fields.bytes(pages, PAGE_BYTES, "page count")?,
    )?
    else {
        return Ok(None);
    };
    let file_end = file_end.unwrap_or(read.file_end);
    ensure!(
        read.end() <= file_end,
        "the request ends beyond the file's {file_end} pages"
    );
    Ok(Some(Event::Read(Request {
        task,
        ancestors,
        file_end,
        via,
        ..read
    })))
}

fn file_name(fields: &Fields, device: usize) -> Result<String> {
    let inode = fields.integer(device + 1, "inode")?;
    Ok(format!("{} {inode}", fields.get(device)))
}

fn task_id(fields: &Fields, index: usize, what: &str) -> Result<u32> {
    u32::try_from(fields.integer(index, what)?).with_context(|| format!("bad {what}"))
}

fn parse_time(text: &str) -> Result<Duration> {
    let seconds = text.parse::<f64>().ok().filter(|seconds| *seconds >= 0.0);
    let seconds =
        seconds.with_context(|| format!("the time {} is not a number of seconds", quote(text)))?;
    // The bound keeps the simulator's sums of times from overflowing.
    ensure!(
        seconds <= u32::MAX.into(),
        TooLarge(format!("the time {}", quote(text)))
    );
    Ok(Duration::from_micros((seconds * 1e6).round() as u64))
}

fn count_lost(fields: &Fields, out: &mut Requests) -> Result<()> {
    let lost = fields.integer(1, "count of lost events")?;
    out.lost = out.lost.saturating_add(lost);
    Ok(())
}
