//! Tables of bare numbers: what is in doubt is said, and flags settle it.

use super::*;

fn named(format: Format) -> TraceOptions {
    TraceOptions {
        format: Some(format),
        ..TraceOptions::default()
    }
}

fn numbered(offset: &str, size: &str) -> TraceOptions {
    TraceOptions {
        offset_column: Some(offset.into()),
        offset_unit: Unit::Sectors,
        size_column: Some(size.into()),
        size_unit: Unit::Sectors,
        ..TraceOptions::default()
    }
}

#[test]
fn four_numbers_pass_for_arc_in_silence_only_if_they_are_numbered() {
    for trace in [
        "0 411 80 8\n1 411 96 8\n",
        "0 80 8 1500\n0 96 8 2100\n",
        "5 80 8 0\n6 96 8 0\n",
    ] {
        assert_warned(trace, "--format arc");
        assert_eq!(sure_reads(trace, &named(Format::Arc)).len(), 2);
    }
    let tail_then_another_file = "8 8 3 70\n8 8 3 71\n8 8 0 0\n8 8 0 1\n";
    let reads = sure_reads(tail_then_another_file, &TraceOptions::default());
    assert_eq!(reads.len(), 4);
}

#[test]
fn an_arc_trace_may_count_pages() {
    let trace = "5 1 0 0\n6 1 0 0\n9 1 0 0\n";
    assert_warned(trace, "--arc-unit pages");
    let counting = |unit| TraceOptions {
        arc_unit: Some(unit),
        ..TraceOptions::default()
    };
    assert_eq!(
        sure_reads(trace, &counting(Unit::Pages)),
        [(0, 5, 1), (0, 6, 1), (0, 9, 1)]
    );
    assert_eq!(
        sure_reads(trace, &counting(Unit::Sectors)),
        [(0, 0, 1), (0, 0, 1), (0, 1, 1)]
    );
    let error = parse_with(sample!("spc.csv"), &counting(Unit::Pages)).unwrap_err();
    assert!(error.to_string().contains("--arc-unit is only for ARC"));
}

#[test]
fn five_numbers_that_fit_two_formats_or_none_need_a_flag() {
    let both = "1538323200,16,8,1,1\n";
    assert_refused(both, &["line 1", "--format"]);
    assert_eq!(sure_reads(both, &named(Format::Disksim)), [(0, 1, 1)]);
    let settled = format!("{both}1538323200,16,8,0,1\n");
    assert_eq!(sure_reads(settled, &TraceOptions::default()), [(0, 2, 1)]);

    assert_refused("7 411 80 16 3\n", &["line 1", "--offset-column"]);
    assert_refused(
        "7 0 80 16 1\n8 0 80 16 3\n",
        &["line 2", "--format disksim"],
    );
    assert_refused(
        "1538323200,16,8,0,77\n1538323200,16,8,2,77\n",
        &["line 2", "the op 2"],
    );
    assert_warned("7 0 40960 4096 1\n8 0 0 8192 1\n", "could be bytes");
}

#[test]
fn disksims_flags_are_in_hex() {
    let trace = "0.1 0 8 8 101\n0.2 0 16 8 10\n0.3 1 24 8 b\n";
    let reads = sure_reads(trace, &named(Format::Disksim));
    assert_eq!(reads, [(0, 1, 1), (1, 3, 1)]);
}

#[test]
fn the_cloud_traces_may_have_their_headers() {
    for (header, sample) in [
        (
            "device_id,opcode,offset,length,timestamp",
            sample!("alibaba.csv"),
        ),
        (
            "Timestamp,Offset,Size,IOType,VolumeID",
            sample!("tencent.csv"),
        ),
    ] {
        let trace = format!("{header}\n{sample}");
        assert_eq!(sure_reads(trace, &TraceOptions::default()), READS);
    }
}

#[test]
fn columns_may_be_given_by_number() {
    // The first row holds the columns' numbers, and is no header for all that.
    let rows = "3 4 16 8 R\n4 4 0 8 W\n5 9 16 16 R\n";
    let options = TraceOptions {
        op_column: Some("5".into()),
        device_column: Some("2".into()),
        ..numbered("3", "4")
    };
    for trace in [
        rows.to_string(),
        rows.replace(' ', ", "),
        format!("time disk at length kind\n{rows}").replace(' ', ";"),
    ] {
        assert_eq!(sure_reads(trace, &options), [(0, 2, 1), (1, 2, 2)]);
    }
    for (options, trace, cause) in [
        (numbered("3", "6"), rows, "nor a row"),
        (numbered("0", "1"), rows, "nor a row"),
        (options, "3 4 16 8 R\n3 a b 16 8 R\n", "expected 5 fields"),
    ] {
        let message = format!("{:#}", parse_with(trace, &options).unwrap_err());
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_header_of_numbers_still_names_its_columns() {
    for (trace, options) in [
        ("0,1,2\n7,16,8\n", numbered("1", "2")),
        ("x,20,30\n7,16,8\n", numbered("20", "30")),
    ] {
        assert_eq!(sure_reads(trace, &options), [(0, 2, 1)]);
    }
}
