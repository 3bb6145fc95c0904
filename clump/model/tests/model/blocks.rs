//! Faults and small files, which are learned in aligned blocks of 16 chunks.

use clump_model::saved::Saved;
use clump_model::{Handle, Kind, Page, Run};

use crate::host::{encode, Host, Tally};

/// Each chunk's first page, its length, and whether it is a block.
fn chunks(host: &Host) -> Vec<(u64, u8, bool)> {
    let bytes = encode(&host.model);
    let chunks = Saved::parse(&bytes).unwrap().chunks();
    let mut chunks = Vec::from_iter(chunks.map(|chunk| (chunk.index, chunk.span, chunk.block)));
    chunks.sort_unstable();
    chunks
}

/// A cold run that faults in the same 20 stretches of 64 pages, through windows of 16 pages that
/// the address space's layout has moved by `shift`.
fn fault_through_windows(host: &mut Host, shift: u64) -> Tally {
    host.start_cold();
    host.request.fault = true;
    for start in (0..20).map(|at| at * 7 % 20 * 1024) {
        let edges = [0, shift, shift + 16, shift + 32, shift + 48, 64];
        for window in edges.windows(2) {
            host.observe(start + window[0], window[1] - window[0]);
            host.drain();
        }
    }
    host.tally
}

#[test]
fn shifted_fault_windows_give_the_same_chunks_and_are_foreseen() {
    let mut host = Host::default();
    fault_through_windows(&mut host, 0);
    let learned = chunks(&host);
    assert_eq!(learned.len(), 20 * 4);
    for shift in [5, 11, 1, 15] {
        let tally = fault_through_windows(&mut host, shift);
        assert!(
            tally.misses <= 16 && tally.wasted() == 0,
            "shift {shift}: {tally:?}"
        );
        assert_eq!(chunks(&host), learned, "shift {shift}");
    }
}

#[test]
fn a_block_is_the_hull_of_what_was_touched_in_it() {
    let mut host = Host::default();
    host.request.fault = true;
    host.run(&[1000, 38, 35, 41, 48]);
    assert_eq!(
        chunks(&host),
        [(35, 7, true), (48, 1, true), (1000, 1, true)]
    );
    host.run(&[1000]);
    assert_eq!(host.fetched, [35, 36, 37, 38, 39, 40, 41, 48]);
}

#[test]
fn a_random_reader_keeps_single_pages_even_when_it_no_longer_misses() {
    let mut host = Host::default();
    host.request.fault = true;
    // The host sees that a reader is random only when it misses.
    for random in [true, false] {
        host.request.random = random;
        host.run(&[38, 35, 41]);
        assert_eq!(
            chunks(&host),
            [(35, 1, false), (38, 1, false), (41, 1, false)]
        );
    }
}

#[test]
fn old_readahead_that_a_random_fault_maps_goes_in_a_block() {
    let mut host = Host::default();
    (host.request.fault, host.request.random) = (true, true);
    let window = [
        (32, 5, Kind::ReadAhead),
        (37, 1, Kind::Miss),
        (38, 10, Kind::ReadAhead),
    ];
    let runs = window.map(|(first, pages, kind)| Run {
        first: Page(first),
        pages,
        kind,
    });
    host.model.observe(&host.request, runs);
    assert_eq!(chunks(&host), [(32, 16, true), (37, 1, false)]);
}

#[test]
fn a_file_of_up_to_64_pages_is_read_in_blocks() {
    for (pages, rows) in [(3, 1), (64, 4), (65, 34)] {
        let mut host = Host::default();
        host.request.file_pages = Some(pages);
        host.observe(0, pages);
        assert_eq!(chunks(&host).len(), rows, "{pages} pages");
    }
}

#[test]
fn a_run_of_small_files_is_fetched_whole() {
    let mut host = Host::default();
    host.request.file_pages = Some(20);
    for expected_misses in [100 * 20, 20] {
        host.start_cold();
        for file in 0..100 {
            host.request.file = Handle::numbered(file);
            host.observe(0, 20);
            host.drain();
        }
        assert_eq!(
            (host.tally.misses, host.tally.wasted()),
            (expected_misses, 0)
        );
    }
}
