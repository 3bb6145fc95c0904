//! blktrace's and vscsi's records, laid out as their C structures are.

use std::fs;

use super::*;
use crate::trace::read;

const QUEUE_READ: u64 = 0x0011_0001;
const QUEUE_WRITE: u64 = 0x0012_0001;
const DISPATCH_READ: u64 = 0x0141_0007;
const FROM_A_CGROUP: u64 = 0x100;
/// The note of the time of day has the number of a queueing.
const NOTE: u64 = 0x0400_0001;

/// Each field is a value and its width in bytes.
fn record(fields: &[(u64, usize)], is_big_endian: bool) -> Vec<u8> {
    let bytes_of = |&(value, width): &(u64, usize)| match is_big_endian {
        true => value.to_be_bytes()[8 - width..].to_vec(),
        false => value.to_le_bytes()[..width].to_vec(),
    };
    fields.iter().flat_map(bytes_of).collect()
}

/// Time, action, sector and bytes.
type Step = (u64, u64, u64, u64);

const STEPS: [Step; 6] = [
    (9, NOTE, 0, 0),
    (1, QUEUE_READ, 8, 8192),
    (2, DISPATCH_READ, 8, 8192),
    (3, QUEUE_WRITE, 640, 4096),
    (4, QUEUE_READ | FROM_A_CGROUP, 103, 4096),
    (5, QUEUE_READ, 8000, 131_072),
];

fn blktrace(steps: &[Step], version: u64, is_big_endian: bool) -> Vec<u8> {
    let encode = |&(time, action, sector, bytes): &Step| {
        let has_extra = action == NOTE || action & FROM_A_CGROUP != 0;
        let mut fields = vec![(0x6561_7400 | version, 4), (time, 4)];
        fields.extend([(time, 8), (sector, 8), (bytes, 4)]);
        fields.extend(match version {
            7 => [(action, 4), (411, 4)],
            _ => [(411, 4), (action, 8)],
        });
        fields.extend([(8 << 20, 4), (0, 4), (0, 2), (u64::from(has_extra) * 8, 2)]);
        fields.extend([(0, 4); 3].iter().filter(|_| version != 7));
        fields.extend(has_extra.then_some((u64::MAX, 8)));
        record(&fields, is_big_endian)
    };
    steps.iter().flat_map(encode).collect()
}

fn vscsi(version: u64) -> Vec<u8> {
    let requests = [
        (0x28, 8, 8192),
        (0x2a, 640, 4096),
        (0x08, 103, 4096),
        (0x35, u64::MAX, 0),
        (0x2a, 648, 4096),
        (0x88, 8000, 131_072),
    ];
    let encode = |(opcode, sector, bytes)| {
        let command = [(opcode, 2), (version << 8, 2)];
        let transfer = [(1, 4), (bytes, 4), (1, 4)];
        let fields = match version {
            1 => [&transfer[..], &command, &[(sector, 8), (99, 8)]],
            _ => [&command[..], &transfer, &[(sector, 8), (99, 8), (5, 8)]],
        };
        record(&fields.concat(), false)
    };
    requests.into_iter().flat_map(encode).collect()
}

fn samples() -> Vec<(Format, Vec<u8>)> {
    let kinds = [(7, false), (7, true), (8, false), (8, true)];
    let blktraces = kinds.map(|(version, big)| (Format::Blktrace, blktrace(&STEPS, version, big)));
    let vscsis = [1, 2].map(|version| (Format::Vscsi, vscsi(version)));
    blktraces.into_iter().chain(vscsis).collect()
}

#[test]
fn every_version_and_byte_order_is_read_packed_or_not() {
    for (format, sample) in samples() {
        assert_eq!(parse(&sample).unwrap().1.format, format);
        for bytes in [gzip(&sample), sample] {
            assert_eq!(sure_reads(bytes, &TraceOptions::default()), READS);
        }
    }
}

#[test]
fn a_last_record_that_is_cut_is_left_out_with_a_warning() {
    for (_, sample) in samples() {
        for missing in 1..32 {
            let cut = &sample[..sample.len() - missing];
            assert_eq!(parse(cut).unwrap().0, READS[..2]);
            assert_warned(cut, "cut short");
        }
    }
}

#[test]
fn a_damaged_record_is_named_with_its_cause() {
    let sound = blktrace(&STEPS[1..2], 7, false);
    assert_refused([&sound[..], &[0; 48]].concat(), &["byte 48", "magic"]);
    assert_refused(blktrace(&STEPS, 6, false), &["version 6"]);
    let far = blktrace(&[(1, QUEUE_READ, u64::MAX, 512)], 7, false);
    assert_refused(far, &["byte 0", "too large"]);
    assert_refused([vscsi(1), vec![0; 32]].concat(), &["byte 192", "version 1"]);
}

#[test]
fn the_files_of_all_cpus_are_merged_by_time() {
    let directory = tempfile::tempdir().unwrap();
    let files = [
        ("sda.blktrace.0", vec![]),
        ("sda.blktrace.1", vec![STEPS[1], STEPS[5]]),
        ("sda.blktrace.10", vec![STEPS[0], STEPS[2], STEPS[4]]),
        ("sdb.blktrace.1", vec![STEPS[1]]),
    ]
    .map(|(name, steps)| (directory.path().join(name), blktrace(&steps, 7, false)));
    for (path, bytes) in &files {
        fs::write(path, bytes).unwrap();
    }
    for (path, _) in &files[..3] {
        let options = TraceOptions {
            path: path.clone(),
            ..TraceOptions::default()
        };
        let mut pages = Vec::new();
        let summary = read(&options, |event| {
            if let Event::Read(request) = event {
                pages.push(request.first);
            }
            Ok(())
        });
        assert_eq!(summary.unwrap().warnings, [""; 0]);
        assert_eq!(pages, READS.map(|(_, first, _)| first));
    }
    assert_warned([&files[1].1[..], &files[2].1].concat(), "order of time");
}
