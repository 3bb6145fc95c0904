//! Turns the lines of `trace_pipe` into the lines of a trace.

use std::time::Duration;

use rustc_hash::FxHashMap;
use rustix::fs::FileType;

use crate::sysfs;
use crate::trace::recorded::{Access, Action, FileId, Kind, Line};
use crate::trace::{MAX_REQUEST_PAGES, PAGE_BYTES};

/// Every line opens with the task's name, padded to this width. A name may hold anything.
const TASK_NAME_BYTES: usize = 16;
/// Exits are not traced, so past this many tasks all are forgotten.
const MAX_TASKS: usize = 1 << 18;
const MINOR_BITS: u32 = 20;

/// The kernel's flags of these names.
const CLONE_THREAD: u64 = 0x10000;
const FMODE_READ: u64 = 1;
const FMODE_EXEC: u64 = 1 << 5;
const FS_REQUIRES_DEV: u64 = 1;

#[derive(Default)]
struct Task {
    /// As the module sees them: a thread's are its leader and that one's parent.
    ancestors: [u32; 2],
    is_thread: bool,
    /// Inside `execve`, where any further file that is opened to be run is an interpreter.
    is_loading_program: bool,
    /// The latest event of the task's latest `read()`.
    reading: Option<Span>,
    waiting_since: Option<Duration>,
    /// For I/O, since its latest line.
    waited: Duration,
}

#[derive(Clone, Copy)]
struct Span {
    file: FileId,
    file_bytes: Option<u64>,
    first: u64,
    last: u64,
}

/// The arguments of the probe on openings.
struct OpenFile {
    file: FileId,
    /// Whether it is what the module heeds: a regular file on a disk, opened for reading.
    may_be_trigger: bool,
    is_to_run: bool,
}

#[derive(Default)]
pub struct Decoder {
    tasks: FxHashMap<u32, Task>,
    /// Lines that made no sense, which count as lost events.
    pub unreadable: u64,
}

impl Decoder {
    /// The trace's line for the kernel's `line`, if it needs one.
    pub fn decode(&mut self, line: &[u8]) -> Option<Line> {
        // The instance's own counters tell of lost events.
        if line.starts_with(b"CPU:") {
            return None;
        }
        let decoded = self.try_decode(line);
        self.unreadable += u64::from(decoded.is_none());
        decoded.flatten()
    }

    fn try_decode(&mut self, line: &[u8]) -> Option<Option<Line>> {
        let line = String::from_utf8_lossy(line.get(TASK_NAME_BYTES + 1..)?);
        let (context, event) = line.split_once(": ")?;
        let (event, arguments) = event.split_once(": ")?;
        let id = context.split(' ').next()?.parse().ok()?;
        let (seconds, fraction) = context.rsplit(' ').next()?.split_once('.')?;
        let time = Duration::from_secs(seconds.parse().ok()?)
            + Duration::from_micros(fraction.parse().ok()?);
        if self.tasks.len() >= MAX_TASKS {
            self.tasks.clear();
        }
        let task = self.tasks.entry(id).or_default();
        let span = || probe_span(arguments).or_else(|| tracepoint_span(arguments));
        let action = match event {
            "mm_filemap_get_pages" => task.access(span()?, Kind::Read),
            "mm_filemap_map_pages" => task.access(span()?, Kind::Map),
            "mm_filemap_fault" => task.access(span()?, Kind::Fault),
            "open" => task.open(&open_file(arguments)?),
            "exec_done" => {
                task.is_loading_program = false;
                None
            }
            "wait_begins" => {
                task.waiting_since = Some(time);
                None
            }
            "wait_ends" => {
                task.waited += time.saturating_sub(task.waiting_since.take().unwrap_or(time));
                None
            }
            "task_newtask" => {
                let flags = arguments.rsplit_once("clone_flags=")?.1.split(' ').next()?;
                let is_thread = u64::from_str_radix(flags, 16).ok()? & CLONE_THREAD != 0;
                let child = task.child(id, is_thread);
                self.tasks
                    .insert(argument(arguments, "pid")?.parse().ok()?, child);
                return Some(None);
            }
            "drop_caches" => return Some(Some(Line::Drop { time })),
            _ => return None,
        };
        Some(action.map(|(file, action)| Line::Task {
            time,
            task: id,
            ancestors: task.ancestors,
            waited: std::mem::take(&mut task.waited),
            file,
            action,
        }))
    }
}

impl Task {
    /// A new task that this one, whose ID is `id`, has started.
    fn child(&self, id: u32, is_thread: bool) -> Self {
        let [nearest, next] = self.ancestors;
        let ancestors = match (self.is_thread, is_thread) {
            (false, _) => [id, nearest],
            (true, false) => [id, next],
            (true, true) => self.ancestors,
        };
        Self {
            ancestors,
            is_thread,
            ..Self::default()
        }
    }

    /// `None` if it repeats an access, or lies beyond the end of the file.
    fn access(&mut self, span: Span, kind: Kind) -> Option<(FileId, Action)> {
        if kind == Kind::Read
            && self
                .reading
                .replace(span)
                .is_some_and(|before| span.continues(&before))
        {
            return None;
        }
        let file_pages = span.file_bytes.map(|bytes| bytes.div_ceil(PAGE_BYTES));
        let end = span
            .last
            .saturating_add(1)
            .min(file_pages.unwrap_or(u64::MAX));
        let pages = end.saturating_sub(span.first).min(MAX_REQUEST_PAGES);
        let access = Access {
            file_pages,
            first: span.first,
            pages,
            kind,
        };
        (pages > 0).then_some((span.file, Action::Access(access)))
    }

    fn open(&mut self, opened: &OpenFile) -> Option<(FileId, Action)> {
        // An `execve` that fails has no event for its end, but an ordinary opening shows it.
        let was_loading = std::mem::replace(&mut self.is_loading_program, opened.is_to_run);
        let action = if opened.is_to_run && !was_loading {
            Action::Exec
        } else {
            Action::Open
        };
        opened.may_be_trigger.then_some((opened.file, action))
    }
}

impl Span {
    /// A long `read()` fires once per batch of folios, each time with all that is left of it.
    fn continues(&self, before: &Span) -> bool {
        (self.file, self.last) == (before.file, before.last) && self.first > before.first
    }
}

fn argument<'a>(arguments: &'a str, name: &str) -> Option<&'a str> {
    arguments
        .split(' ')
        .find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}

fn number(arguments: &str, name: &str) -> Option<u64> {
    argument(arguments, name)?.parse().ok()
}

/// `device=266338304 inode=12`, from our probes.
fn probe_file(arguments: &str) -> Option<FileId> {
    let device = u32::try_from(number(arguments, "device")?).ok()?;
    Some(FileId {
        device: (device >> MINOR_BITS, device % (1 << MINOR_BITS)),
        inode: number(arguments, "inode")?,
    })
}

/// The file, and `type=33188 mode=1 flags=32768 fs_flags=1`.
fn open_file(arguments: &str) -> Option<OpenFile> {
    let has = |name, flag| Some(number(arguments, name)? & flag != 0);
    let file_type = FileType::from_raw_mode(number(arguments, "type")?.try_into().ok()?);
    Some(OpenFile {
        file: probe_file(arguments)?,
        may_be_trigger: file_type == FileType::RegularFile
            && has("mode", FMODE_READ)?
            && has("fs_flags", FS_REQUIRES_DEV)?,
        is_to_run: has("flags", FMODE_EXEC)?,
    })
}

/// A trace counts in pages of 4 KiB on any machine. This many of them make one of the kernel's.
fn parts_per_page() -> u64 {
    sysfs::page_bytes() / PAGE_BYTES
}

/// The file, and `size=5000 first=0 last=31`.
fn probe_span(arguments: &str) -> Option<Span> {
    Some(Span {
        file: probe_file(arguments)?,
        file_bytes: Some(number(arguments, "size")?),
        first: number(arguments, "first")?.checked_mul(parts_per_page())?,
        last: number(arguments, "last")?.saturating_mul(parts_per_page()) | (parts_per_page() - 1),
    })
}

/// `dev=254:0 ino=c ofs=0-131071`, from the plain tracepoints.
fn tracepoint_span(arguments: &str) -> Option<Span> {
    let (major, minor) = argument(arguments, "dev")?.split_once(':')?;
    let bytes = argument(arguments, "ofs")?;
    let (first, last) = bytes.split_once('-').unwrap_or((bytes, bytes));
    Some(Span {
        file: FileId {
            device: (major.parse().ok()?, minor.parse().ok()?),
            inode: u64::from_str_radix(argument(arguments, "ino")?, 16).ok()?,
        },
        file_bytes: None,
        first: first.parse::<u64>().ok()? / PAGE_BYTES,
        last: (last.parse::<u64>().ok()? / PAGE_BYTES) | (parts_per_page() - 1),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode_all(events: &[(&str, u32, &str)]) -> (Vec<String>, u64) {
        let mut decoder = Decoder::default();
        let accesses = events.iter().filter_map(|(name, task, event)| {
            let line = format!("{name:>16}-{task:<7} [001] .....    12.000345: {event}");
            Some(decoder.decode(line.as_bytes())?.to_string())
        });
        (accesses.collect(), decoder.unreadable)
    }

    #[test]
    fn a_read_is_clipped_to_its_file_and_knows_its_parent() {
        let fork = "task_newtask: pid=8 comm=sh clone_flags=1200000 oom_score_adj=0";
        let read = "mm_filemap_get_pages: (__probestub_mm_filemap_get_pages+0x4/0x10) \
                    device=266338305 inode=12 size=5000 first=0 last=31";
        let decoded = decode_all(&[("sh", 7, fork), ("a: b-1 [2]", 8, read)]);
        assert_eq!(
            decoded,
            (vec!["12.000345 8 7 0 0 254:1 12 2 0 2 read".into()], 0)
        );
    }

    #[test]
    fn the_batches_of_one_read_are_one_access() {
        let batch = |bytes| format!("mm_filemap_get_pages: dev=8:1 ino=1f ofs={bytes}");
        let (whole, rest) = (batch("0-409599"), batch("126976-409599"));
        let (accesses, _) = decode_all(&[("dd", 5, &whole), ("dd", 5, &rest), ("dd", 5, &whole)]);
        assert_eq!(accesses, ["12.000345 5 0 0 0 8:1 31 - 0 100 read"; 2]);
    }

    const REGULAR: u32 = 0o100644;

    fn open(inode: u32, file_type: u32, mode: u64, flags: u64, fs_flags: u64) -> String {
        format!(
            "open: (security_file_open+0x4/0x90) device=8388609 inode={inode} type={file_type} \
             mode={mode} flags={flags} fs_flags={fs_flags}"
        )
    }

    /// The events of one task, and what their lines say from the inode on.
    fn decode_openings(events: &[String]) -> Vec<String> {
        let events: Vec<_> = events
            .iter()
            .map(|event| ("sh", 5, event.as_str()))
            .collect();
        let (lines, unreadable) = decode_all(&events);
        assert_eq!(unreadable, 0);
        lines
            .iter()
            .map(|line| line.replace("12.000345 5 0 0 0 8:1 ", ""))
            .collect()
    }

    #[test]
    fn only_regular_files_on_disks_that_are_opened_for_reading_are_kept() {
        let lines = decode_openings(&[
            open(1, 0o040755, FMODE_READ, 0, FS_REQUIRES_DEV),
            open(2, REGULAR, 2, 1, FS_REQUIRES_DEV),
            open(3, REGULAR, FMODE_READ, 0, 8),
            open(4, REGULAR, FMODE_READ | 2, 2, FS_REQUIRES_DEV),
        ]);
        assert_eq!(lines, ["4 open"]);
    }

    #[test]
    fn an_interpreter_is_no_program() {
        let run = |inode| open(inode, REGULAR, FMODE_READ, FMODE_EXEC, FS_REQUIRES_DEV);
        let done = "exec_done: (__probestub_sched_process_exec+0x4/0x10)".into();
        let lines = decode_openings(&[run(1), run(2), done, run(3)]);
        assert_eq!(lines, ["1 exec", "2 open", "3 exec"]);
    }

    #[test]
    fn threads_descend_from_their_leader() {
        let new = |id, flags| {
            format!("task_newtask: pid={id} comm=a clone_flags={flags} oom_score_adj=0")
        };
        let fault = "mm_filemap_fault: dev=8:1 ino=2 ofs=0";
        let (lines, _) = decode_all(&[
            ("a", 1, &new(2, "1200000")),
            ("a", 2, &new(3, "3d0f00")),
            ("a", 3, &new(4, "3d0f00")),
            ("a", 4, &new(5, "4100")),
            ("a", 4, fault),
            ("a", 5, fault),
        ]);
        assert_eq!(
            lines,
            [
                "12.000345 4 2 1 0 8:1 2 - 0 1 fault",
                "12.000345 5 4 1 0 8:1 2 - 0 1 fault"
            ]
        );
    }

    #[test]
    fn a_tasks_waits_add_up_until_its_next_line() {
        let fault = "mm_filemap_fault: dev=8:1 ino=2 ofs=0";
        let (begins, ends) = (
            "wait_begins: (io_schedule)",
            "wait_ends: (a <- io_schedule)",
        );
        let mut decoder = Decoder::default();
        let events = [
            (5, 50, ends),
            (5, 100, begins),
            (6, 150, fault),
            (5, 300, ends),
            (5, 400, begins),
            (5, 430, ends),
            (5, 500, fault),
            (5, 600, fault),
        ];
        let waits = events.iter().filter_map(|(task, microseconds, event)| {
            let line = format!(
                "{:>16}-{task:<7} [001] ..... 1.{microseconds:06}: {event}",
                "a"
            );
            match decoder.decode(line.as_bytes())? {
                Line::Task { waited, .. } => Some(waited.as_micros()),
                Line::Drop { .. } => None,
            }
        });
        assert_eq!(waits.collect::<Vec<_>>(), [0, 230, 0]);
    }

    #[test]
    fn a_garbled_line_counts_as_lost() {
        let fault = "mm_filemap_fault: dev=8:1 ino=2 ofs=8192";
        let decoded = decode_all(&[("x", 5, "mm_filemap_fault: dev=8"), ("x", 5, fault)]);
        assert_eq!(
            decoded,
            (vec!["12.000345 5 0 0 0 8:1 2 - 2 1 fault".into()], 1)
        );
    }
}
