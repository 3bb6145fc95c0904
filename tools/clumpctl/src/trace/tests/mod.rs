//! Every sample holds the same three reads among its other lines.

use std::io::Write;
use std::time::Duration;

use anyhow::Result;

use super::options::Unit;
use super::parser::Format;
use super::reader::read_from;
use super::{Event, Opening, Request, Summary, TraceOptions, Via};

/// File, first page and pages. The second read is not aligned.
const READS: [(u32, u64, u32); 3] = [(0, 1, 2), (0, 12, 2), (0, 1000, 32)];

macro_rules! sample {
    ($name:literal) => {
        include_str!(concat!("../../../tests/traces/", $name))
    };
}

mod binary;
mod columns;
mod tracers;

const SAMPLES: [(Format, &str); 19] = [
    (Format::Alibaba, sample!("alibaba.csv")),
    (Format::Disksim, sample!("disksim.txt")),
    (Format::Fiu, sample!("fiu.txt")),
    (Format::Ftrace, sample!("ftrace.txt")),
    (Format::Ftrace, sample!("perf-script.txt")),
    (Format::Ftrace, sample!("trace-cmd.txt")),
    (Format::Tencent, sample!("tencent.csv")),
    (Format::Arc, sample!("arc.lis")),
    (Format::Biosnoop, sample!("biosnoop.txt")),
    (Format::Blkparse, sample!("blkparse.txt")),
    (Format::Cloudphysics, sample!("cloudphysics.csv")),
    (Format::Clump, sample!("recorded.txt")),
    (Format::Clump, sample!("recorded-v2.txt")),
    (Format::Fio, sample!("fio-v2.iolog")),
    (Format::Fio, sample!("fio-v3.iolog")),
    (Format::Iosnoop, sample!("iosnoop.txt")),
    (Format::Msr, sample!("msr.csv")),
    (Format::Spc, sample!("spc.csv")),
    (Format::Systor, sample!("systor.csv")),
];

type Reads = Vec<(u32, u64, u32)>;

fn parse_with(bytes: impl AsRef<[u8]>, options: &TraceOptions) -> Result<(Reads, Summary)> {
    let mut reads = Vec::new();
    let summary = read_from(Box::new(bytes.as_ref()), options, |event| {
        if let Event::Read(request) = event {
            reads.push((request.file, request.first, request.pages));
        }
        Ok(())
    })?;
    Ok((reads, summary))
}

fn parse(bytes: impl AsRef<[u8]>) -> Result<(Reads, Summary)> {
    parse_with(bytes, &TraceOptions::default())
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, words: &[&str]) {
    let message = format!("{:#}", parse(bytes).unwrap_err());
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[track_caller]
fn assert_warned(bytes: impl AsRef<[u8]>, words: &str) {
    let warnings = parse(bytes).unwrap().1.warnings;
    assert!(
        warnings.len() == 1 && warnings[0].contains(words),
        "{warnings:?}"
    );
}

/// The reads of a trace that gives no warning.
#[track_caller]
fn sure_reads(bytes: impl AsRef<[u8]>, options: &TraceOptions) -> Reads {
    let (reads, summary) = parse_with(bytes, options).unwrap();
    assert_eq!(summary.warnings, [""; 0]);
    reads
}

#[track_caller]
fn assert_every_sample_survives(change: impl Fn(&str) -> Vec<u8>) {
    for (format, sample) in SAMPLES {
        let (reads, summary) =
            parse(change(sample)).unwrap_or_else(|error| panic!("{format}: {error:#}"));
        assert_eq!((summary.format, &reads[..]), (format, &READS[..]));
        assert_eq!(summary.warnings, [""; 0], "{format}");
    }
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_format_is_detected_and_read() {
    assert_every_sample_survives(|text| text.into());
}

#[test]
fn encodings_and_compression_change_nothing() {
    assert_every_sample_survives(|text| format!("\u{feff}{text}").into());
    assert_every_sample_survives(|text| utf16(&format!("\u{feff}{text}"), u16::to_le_bytes));
    assert_every_sample_survives(|text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes));
    assert_every_sample_survives(|text| gzip(&utf16(text, u16::to_le_bytes)));
    assert_every_sample_survives(|text| text.as_bytes().chunks(50).flat_map(gzip).collect());
    assert_every_sample_survives(|text| zstd::encode_all(text.as_bytes(), 1).unwrap());
}

#[test]
fn line_ends_banners_and_letter_case_change_nothing() {
    for line_end in ["\r\n", "\r", "\n\n", " \t\n,,,\n", "\n# a note\n"] {
        assert_every_sample_survives(|text| text.replace('\n', line_end).into());
    }
    assert_every_sample_survives(|text| {
        format!("Trace of disk 2, taken at boot\n\n{text}^C\n").into()
    });
    assert_every_sample_survives(|text| text.to_uppercase().into());
    assert_every_sample_survives(|text| text.to_lowercase().into());
}

#[test]
fn another_separator_changes_nothing() {
    for separator in [";", "\t", " | ", ", ", " "] {
        for sample in [
            sample!("cloudphysics.csv"),
            sample!("msr.csv"),
            sample!("spc.csv"),
        ] {
            assert_eq!(
                parse(sample.replace(',', separator)).unwrap().0,
                READS,
                "{separator:?}"
            );
        }
        assert_eq!(
            parse(sample!("arc.lis").replace(' ', separator)).unwrap().0,
            READS
        );
    }
    let quoted = sample!("systor.csv")
        .lines()
        .map(|line| format!("\"{}\"\n", line.replace(',', "\",\"")));
    assert_eq!(parse(quoted.collect::<String>()).unwrap().0, READS);
}

#[test]
fn joined_files_repeat_their_titles_and_headers() {
    for (format, sample) in SAMPLES {
        let (reads, _) = parse(format!("\u{feff}My trace\n{sample}").repeat(2)).unwrap();
        assert_eq!(reads, READS.repeat(2), "{format}");
    }
}

#[test]
fn snoop_output_is_read_without_its_header() {
    for sample in [sample!("iosnoop.txt"), sample!("biosnoop.txt")] {
        let events = sample
            .lines()
            .filter(|line| line.contains(" R"))
            .collect::<Vec<_>>()
            .join("\n");
        assert_eq!(parse(events).unwrap().0, READS);
    }
}

#[test]
fn devices_have_their_own_pages() {
    let (reads, _) = parse("3,8,4096,R,0.1\n5,8,4096,R,0.2\n3,8,0,R,0.3\n3,8,1,r,0.4\n").unwrap();
    assert_eq!(reads, [(0, 1, 1), (1, 1, 1), (0, 1, 1)]);
}

#[test]
fn blkparse_counts_dispatches_only_without_queue_events() {
    let lines = sample!("blkparse.txt")
        .lines()
        .filter(|line| !line.contains(" Q "));
    let (reads, _) = parse(lines.collect::<Vec<_>>().join("\n")).unwrap();
    assert_eq!(reads, [(0, 7, 1), (0, 1, 2)]);
}

#[test]
fn a_cut_anywhere_in_the_last_line_is_never_misread_in_silence() {
    for (format, sample) in SAMPLES {
        let last_read = sample
            .lines()
            .rfind(|line| {
                line.contains("8000") || line.contains("4096000") || line.contains(" 1000 ")
            })
            .unwrap();
        let start = sample.rfind(last_read).unwrap();
        for cut in 1..last_read.len() {
            let (reads, summary) =
                parse(&sample[..start + cut]).unwrap_or_else(|error| panic!("{format}: {error:#}"));
            let is_blank = last_read[..cut].trim().is_empty();
            assert_eq!(reads[..2], READS[..2]);
            assert!(
                reads == READS || is_blank || summary.warnings.len() == 1,
                "{format}: {:?}",
                &last_read[..cut]
            );
        }
    }
}

#[test]
fn ctrl_c_may_follow_the_cut() {
    for ending in ["^C\n", "\n^C\n", "\nEnding tracing...\n"] {
        let (reads, summary) = parse(format!("8 16 0 0\n96 1{ending}")).unwrap();
        assert_eq!(reads.len(), 1);
        assert_eq!(summary.warnings, ["line 2 is cut short, and was left out"]);
    }
}

#[test]
fn lost_events_are_added_up() {
    let (_, summary) = parse(format!(
        "{}Possibly lost 7 samples\n",
        sample!("biosnoop.txt")
    ))
    .unwrap();
    assert_eq!(summary.lost_events, 7);
    let (_, summary) = parse(format!("{}lost 3\nlost 4\n", sample!("recorded.txt"))).unwrap();
    assert_eq!(summary.warnings, ["the tracer lost 7 events"]);
}

fn events(text: &str) -> Vec<Event> {
    let mut events = Vec::new();
    let keep = |event: &Event| {
        events.push(*event);
        Ok(())
    };
    read_from(Box::new(text.as_bytes()), &TraceOptions::default(), keep).unwrap();
    events
}

#[test]
fn a_recording_has_openings_drops_and_the_time_that_was_not_waited() {
    let pause = |microseconds| Event::Pause(Duration::from_micros(microseconds));
    let open = |task, ancestors, file, is_program| {
        Event::Open(Opening {
            task,
            ancestors,
            file,
            is_program,
        })
    };
    let read = |task, ancestors, first, via| {
        Event::Read(Request {
            task,
            ancestors,
            file_end: 2000,
            via,
            ..Request::new(0, first, 2)
        })
    };
    assert_eq!(
        events(sample!("recorded-v2.txt")),
        [
            open(411, [1, 0], 0, true),
            pause(620 - 500),
            read(411, [1, 0], 1, Via::Read),
            open(520, [411, 1], 1, false),
            read(520, [411, 1], 12, Via::Mapping),
            pause(3_000_000),
            Event::DropCaches,
            pause(200),
            Event::Read(Request {
                task: 521,
                ..Request::new(0, 1000, 32)
            }),
        ]
    );
}

#[test]
fn the_two_versions_of_a_recording_may_be_joined() {
    let (old, new) = (sample!("recorded.txt"), sample!("recorded-v2.txt"));
    assert_eq!(events(old).len(), READS.len());
    assert_eq!(parse([old, new, old].concat()).unwrap().0, READS.repeat(3));
}

#[test]
fn a_broken_line_of_a_recording_is_named_with_its_cause() {
    for (line, cause) in [
        ("1.0 7 0 0 0 8:1 2 close", "the kind \"close\" is not"),
        ("1.0 7 0 8:1 2 9 0 1 read", "expected 11 fields"),
        ("1.0 7 0 0 8:1 2 open", "expected 8 fields"),
        ("1.0 7 drop", "expected 2 fields"),
        ("drop", "the time \"drop\" is not"),
        ("-1.0 drop", "the time \"-1.0\" is not"),
        ("1e30 drop", "too large"),
        ("1.0 7 0 0 0.5 8:1 2 exec", "time waited"),
        ("1.0 7 0 4294967296 0 8:1 2 exec", "bad grandparent"),
        ("1.0 7 0 0 0 8:1 2 9 8 2 read", "beyond the file's 9 pages"),
    ] {
        assert_refused(
            format!("clump trace version 2\n{line}\n"),
            &["line 2", cause],
        );
    }
}

#[test]
fn a_broken_line_is_named_with_its_cause() {
    assert_refused(
        "8 16 0 0\r\n\r\n9x 16 0 1\r\n8 16 0 2\r\n",
        &["line 3", "\"9x\"", "whole number"],
    );
    assert_refused("8 16 0\n8 16 0 1\n", &["line 1", "expected 4 fields"]);
    assert_refused("8 16 0 0\n8 16\n", &["line 2", "found 2"]);
    assert_refused("8 16 0 0\nsome words\n8 16 0 0\n", &["line 2"]);
    assert_refused("0,8,512,R,0.1\n0,8,512,X,0.2\n", &["line 2", "\"X\""]);
    assert_refused("0,8,512,R,0.1\n0,-8,512,R,0.2\n", &["line 2", "\"-8\""]);
    assert_refused("op;size;lbn\n28;4.096;8\n", &["line 2", "\"4.096\""]);
    assert_refused("op,size,lbn\n28,4,096,8\n", &["line 2", "found 4"]);
    assert_refused("op,size,lbn,size\n", &["line 1", "2 columns named"]);
    assert_refused("fio version 4 iolog\n", &["line 1", "version 4"]);
    assert_refused("clump trace version 3\n", &["line 1", "version 3"]);
    assert_refused(
        [sample!("fio-v2.iolog"), sample!("systor.csv")].concat(),
        &["systor in a trace of fio"],
    );
    assert_refused("0,8,512,R,0.1\n#N/A,8,512,R,0.2\n", &["line 2", "#N/A"]);
    assert_refused("Dear diary\n", &["line 1", "no known trace format"]);
    assert_refused(b"\x7fELF\0\0\0\0\n", &["binary"]);
    assert_refused(b"\xfd7zXZ\0", &["xz -dc"]);
}

#[test]
fn truncated_compression_is_an_error() {
    let text = sample!("arc.lis").repeat(50);
    for packed in [
        gzip(text.as_bytes()),
        zstd::encode_all(text.as_bytes(), 1).unwrap(),
    ] {
        assert_refused(&packed[..packed.len() - 9], &["truncated"]);
    }
}

#[test]
fn absurd_sizes_are_refused() {
    assert_refused("0 99999999999 0 0\n", &["line 1", "1 GiB"]);
    assert_refused(
        "0 8 0 0\n99999999999999999999999 8 0 0\n",
        &["line 2", "too large"],
    );
    assert_refused(
        "1,h,0,Read,18446744073709551615,512,1\n",
        &["line 1", "2^64"],
    );
    assert_refused("0 8 0 0\n0 99999999999 0 1", &["line 2", "1 GiB"]);
    let endless = read_from(
        Box::new(std::io::repeat(b'7')),
        &TraceOptions::default(),
        |_| Ok(()),
    );
    assert!(endless
        .unwrap_err()
        .to_string()
        .contains("line 1: too long"));
}

#[test]
fn a_trace_without_reads_says_so() {
    assert_refused("", &["no reads"]);
    assert_refused("version,time,op,size,lbn\n", &["no reads"]);
    assert_refused("0,8,512,W,0.1\n0,8,512,w,0.2\n", &["no reads", "2 writes"]);
}

#[test]
fn an_unknown_header_needs_column_flags() {
    let table = "disk,sector,length,kind,at\n0,8,8192,R,1\n0,0,512,W,2\n1,16,1,R,3\n";
    assert_refused(table, &["line 1", "--offset-column"]);
    assert_refused("a,b,c,d\n1,2,3,4\n", &["line 1", "--offset-column"]);

    let mut options = TraceOptions {
        offset_column: Some("Sector".into()),
        offset_unit: Unit::Sectors,
        size_column: Some("length".into()),
        op_column: Some("kind".into()),
        device_column: Some("disk".into()),
        ..TraceOptions::default()
    };
    assert_eq!(
        parse_with(table, &options).unwrap().0,
        [(0, 1, 2), (1, 2, 1)]
    );
    options.read_ops = vec!["w".into()];
    assert_eq!(parse_with(table, &options).unwrap().0, [(0, 0, 1)]);
    options.device_column = Some("lun".into());
    let message = format!("{:#}", parse_with(table, &options).unwrap_err());
    assert_eq!(message, "line 1: the header has no column \"lun\"");
}
