//! What the block layer's tracers print: stages of one request, crowded columns and lost events.

use super::*;

fn blkparse(events: &[(&str, &str, u64)]) -> Reads {
    let lines = events.iter().map(|(device, action, page)| {
        format!("{device} 0 1 0.1 300 {action} R {} + 8 [cat]\n", page * 8)
    });
    sure_reads(lines.collect::<String>(), &TraceOptions::default())
}

#[test]
fn each_device_counts_its_own_best_stage_and_the_order_is_kept() {
    let reads = blkparse(&[
        ("8,0", "C", 9),
        ("8,16", "D", 1),
        ("8,0", "Q", 2),
        ("8,32", "C", 3),
        ("8,0", "D", 2),
        ("8,16", "I", 4),
        ("8,16", "C", 1),
        ("8,16", "D", 4),
        ("8,0", "Q", 5),
    ]);
    assert_eq!(
        reads,
        [(1, 1, 1), (0, 2, 1), (2, 3, 1), (1, 4, 1), (0, 5, 1)]
    );
}

#[test]
fn a_long_trace_of_completions_loses_none() {
    let events: Vec<_> = (0..40_000).map(|page| ("8,0", "C", page)).collect();
    let pages = blkparse(&events).into_iter().map(|(_, page, _)| page);
    assert!(pages.eq(0..40_000));
}

#[test]
fn a_broken_tracepoint_is_named_with_its_cause() {
    for (event, cause) in [
        ("block_bio_queue: dev=8388608 sector=8", "maj,min"),
        ("block_bio_queue: 8,0 R 8 16 [cat]", "sector + count"),
        ("block_bio_queue: 8,0 R x + 16 [cat]", "the sector \"x\""),
    ] {
        let trace = format!("{}cat-1 [0] 6.0: {event}\n", sample!("ftrace.txt"));
        assert_refused(trace, &["line 14", cause]);
    }
}

/// A row as bcc prints it, with no space after the size.
fn bcc_row(task: &str, bytes: u64, rest: &str) -> String {
    format!("0.100000    {task:14} 300     sda       R 2048       {bytes:<7}{rest}\n")
}

#[test]
fn biosnoops_columns_may_run_together() {
    for (header, rest) in [
        ("LAT(ms)", "1200.50"),
        ("LAT(ms)", "   0.50"),
        ("P LAT(ms)", "S    0.50"),
        ("P LAT(ms)", "? 31200.50"),
        ("QUE(ms) LAT(ms)", "31200.50    0.50"),
        ("P QUE(ms) LAT(ms)", "R 1200.50 1200.50"),
    ] {
        let header = format!("TIME(s) COMM PID DISK T SECTOR BYTES {header}\n");
        for (bytes, task) in [(4096, "cat"), (1 << 20, "pool 2"), (10 << 20, "cat")] {
            for header in [header.as_str(), ""] {
                let trace = format!("{header}{}", bcc_row(task, bytes, rest));
                assert_eq!(
                    sure_reads(&trace, &TraceOptions::default()),
                    [(0, 256, (bytes / 4096) as u32)],
                    "{trace}"
                );
            }
        }
    }
}

#[test]
fn columns_that_cannot_be_told_apart_are_refused() {
    let header = "TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)\n";
    let trace = format!("{header}{}", bcc_row("cat", 1_048_577, "1200.50"));
    assert_refused(trace, &["line 2", "run together"]);
}

#[test]
fn every_tracers_note_of_lost_events_counts_wherever_it_stands() {
    for (sample, note) in [
        (sample!("biosnoop.txt"), "lost 7 events on CPU #1"),
        (sample!("biosnoop.txt"), "Possibly lost 7 samples"),
        (sample!("ftrace.txt"), "CPU:1 [LOST 7 EVENTS]"),
        (sample!("trace-cmd.txt"), "CPU:1 [7 EVENTS DROPPED]"),
        (
            sample!("perf-script.txt"),
            "cat 411 [000] 5.1: PERF_RECORD_LOST lost 7",
        ),
    ] {
        let (reads, summary) = parse(format!("{note}\n{sample}{note}\n")).unwrap();
        assert_eq!(
            (&reads[..], summary.lost_events),
            (&READS[..], 14),
            "{note}"
        );
    }
}

#[test]
fn a_trace_without_sectors_is_refused_for_that() {
    for header in [
        "TIME(ms) DISK COMM PID LAT(ms)",
        "TIME(ms) COMM PID LAT(ms)",
    ] {
        let trace = format!("Attaching 4 probes...\n{header}\n7 vda cat 411 2\n");
        assert_refused(trace, &["line 2", "no sectors"]);
    }
}
