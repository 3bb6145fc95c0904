//! Turns the lines of `trace_pipe` into accesses.

use rustc_hash::FxHashMap;

use crate::trace::recorded::{Access, Kind};
use crate::trace::{MAX_REQUEST_PAGES, PAGE_BYTES};

/// Every line opens with the task's name, padded to this width. A name may hold anything.
const TASK_NAME_BYTES: usize = 16;
/// Exits are not traced, so past this many tasks all are forgotten.
const MAX_TASKS: usize = 1 << 18;
const MINOR_BITS: u32 = 20;

#[derive(Default)]
struct Task {
    parent: u32,
    /// The latest event of the task's latest `read()`.
    reading: Option<Span>,
}

#[derive(Clone, Copy)]
struct Span {
    device: (u32, u32),
    inode: u64,
    file_bytes: Option<u64>,
    first: u64,
    last: u64,
}

#[derive(Default)]
pub struct Decoder {
    tasks: FxHashMap<u32, Task>,
    /// Lines that made no sense, which count as lost events.
    pub unreadable: u64,
}

impl Decoder {
    /// The access that `line` reports, unless it reports something else or repeats one.
    pub fn decode(&mut self, line: &[u8]) -> Option<Access> {
        // The instance's own counters tell of lost events.
        if line.starts_with(b"CPU:") {
            return None;
        }
        let decoded = self.try_decode(line);
        self.unreadable += u64::from(decoded.is_none());
        decoded.flatten()
    }

    fn try_decode(&mut self, line: &[u8]) -> Option<Option<Access>> {
        let line = String::from_utf8_lossy(line.get(TASK_NAME_BYTES + 1..)?);
        let (context, event) = line.split_once(": ")?;
        let (event, arguments) = event.split_once(": ")?;
        let task = context.split(' ').next()?.parse().ok()?;
        let (seconds, fraction) = context.rsplit(' ').next()?.split_once('.')?;
        let microseconds =
            seconds.parse::<u64>().ok()? * 1_000_000 + fraction.parse::<u64>().ok()?;
        if self.tasks.len() >= MAX_TASKS {
            self.tasks.clear();
        }
        let kind = match event {
            "mm_filemap_get_pages" => Kind::Read,
            "mm_filemap_map_pages" => Kind::Map,
            "mm_filemap_fault" => Kind::Fault,
            "sched_process_fork" => {
                let child = arguments.rsplit_once("child_pid=")?.1.parse().ok()?;
                self.tasks.insert(
                    child,
                    Task {
                        parent: task,
                        reading: None,
                    },
                );
                return Some(None);
            }
            _ => return None,
        };
        let span = probe_span(arguments).or_else(|| tracepoint_span(arguments))?;
        let Task { parent, reading } = self.tasks.entry(task).or_default();
        if kind == Kind::Read
            && reading
                .replace(span)
                .is_some_and(|before| span.continues(&before))
        {
            return Some(None);
        }
        let Span {
            device,
            inode,
            first,
            ..
        } = span;
        let file_pages = span.file_bytes.map(|bytes| bytes.div_ceil(PAGE_BYTES));
        let end = span
            .last
            .saturating_add(1)
            .min(file_pages.unwrap_or(u64::MAX));
        let pages = end.saturating_sub(first).min(MAX_REQUEST_PAGES);
        let parent = *parent;
        let access = Access {
            microseconds,
            task,
            parent,
            device,
            inode,
            file_pages,
            first,
            pages,
            kind,
        };
        Some((pages > 0).then_some(access))
    }
}

impl Span {
    /// A long `read()` fires once per batch of folios, each time with all that is left of it.
    fn continues(&self, before: &Span) -> bool {
        (self.device, self.inode, self.last) == (before.device, before.inode, before.last)
            && self.first > before.first
    }
}

fn argument<'a>(arguments: &'a str, name: &str) -> Option<&'a str> {
    arguments
        .split(' ')
        .find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}

/// `device=266338304 inode=12 size=5000 first=0 last=31`, from our probes.
fn probe_span(arguments: &str) -> Option<Span> {
    let number = |name| argument(arguments, name)?.parse::<u64>().ok();
    let device = u32::try_from(number("device")?).ok()?;
    Some(Span {
        device: (device >> MINOR_BITS, device % (1 << MINOR_BITS)),
        inode: number("inode")?,
        file_bytes: Some(number("size")?),
        first: number("first")?,
        last: number("last")?,
    })
}

/// `dev=254:0 ino=c ofs=0-131071`, from the plain tracepoints.
fn tracepoint_span(arguments: &str) -> Option<Span> {
    let (major, minor) = argument(arguments, "dev")?.split_once(':')?;
    let bytes = argument(arguments, "ofs")?;
    let (first, last) = bytes.split_once('-').unwrap_or((bytes, bytes));
    Some(Span {
        device: (major.parse().ok()?, minor.parse().ok()?),
        inode: u64::from_str_radix(argument(arguments, "ino")?, 16).ok()?,
        file_bytes: None,
        first: first.parse::<u64>().ok()? / PAGE_BYTES,
        last: last.parse::<u64>().ok()? / PAGE_BYTES,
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
        let fork = "sched_process_fork: comm=sh pid=7 child_comm=sh child_pid=8";
        let read = "mm_filemap_get_pages: (__probestub_mm_filemap_get_pages+0x4/0x10) \
                    device=266338305 inode=12 size=5000 first=0 last=31";
        let decoded = decode_all(&[("sh", 7, fork), ("a: b-1 [2]", 8, read)]);
        assert_eq!(
            decoded,
            (vec!["12.000345 8 7 254:1 12 2 0 2 read".into()], 0)
        );
    }

    #[test]
    fn the_batches_of_one_read_are_one_access() {
        let batch = |bytes| format!("mm_filemap_get_pages: dev=8:1 ino=1f ofs={bytes}");
        let (whole, rest) = (batch("0-409599"), batch("126976-409599"));
        let (accesses, _) = decode_all(&[("dd", 5, &whole), ("dd", 5, &rest), ("dd", 5, &whole)]);
        assert_eq!(accesses, ["12.000345 5 0 8:1 31 - 0 100 read"; 2]);
    }

    #[test]
    fn a_garbled_line_counts_as_lost() {
        let fault = "mm_filemap_fault: dev=8:1 ino=2 ofs=8192";
        let decoded = decode_all(&[("x", 5, "mm_filemap_fault: dev=8"), ("x", 5, fault)]);
        assert_eq!(decoded, (vec!["12.000345 5 0 8:1 2 - 2 1 fault".into()], 1));
    }
}
