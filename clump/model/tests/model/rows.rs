//! A row against the paper's example, and against the paper's rule written out naively.

use clump_model::{Chunk, Row, Successor};
use fastrand::Rng;

/// Chunks and counts, likeliest first.
#[derive(Debug, Default, PartialEq)]
pub struct NaiveRow(pub Vec<(u64, u32)>);

impl NaiveRow {
    pub fn record(&mut self, next: u64) {
        let known = self.0.iter().position(|(chunk, _)| *chunk == next);
        let count = known.map_or(0, |at| self.0.remove(at).1) + 1;
        self.0.truncate(2);
        let larger = self.0.iter().filter(|(_, other)| *other > count).count();
        self.0.insert(larger, (next, count));
    }
}

fn row(entries: [(u32, u32); 3]) -> Row {
    Row(entries.map(|(chunk, count)| Successor {
        chunk: Chunk(chunk),
        count,
    }))
}

#[test]
fn the_papers_figure_3() {
    let mut c1 = row([(33, 3), (2, 2), (8, 1)]);
    c1.record(Chunk(2));
    assert_eq!(c1, row([(2, 3), (33, 3), (8, 1)]));
}

#[test]
fn a_new_successor_replaces_the_third() {
    let mut full = row([(1, 9), (2, 8), (3, 7)]);
    full.record(Chunk(4));
    assert_eq!(full, row([(1, 9), (2, 8), (4, 1)]));
}

#[test]
fn counts_never_overflow() {
    let mut full = row([(1, u32::MAX), (2, u32::MAX - 2), (3, 1)]);
    full.record(Chunk(1));
    assert_eq!(full, row([(1, (1 << 31) + 1), (2, (1 << 31) - 1), (3, 1)]));
}

#[test]
fn a_row_equals_the_naive_one() {
    for seed in 0..500 {
        let mut rng = Rng::with_seed(seed);
        let chunks = rng.u32(1..8);
        let (mut row, mut naive) = (Row::default(), NaiveRow::default());
        for _ in 0..200 {
            let next = rng.u32(..chunks);
            row.record(Chunk(next));
            naive.record(next.into());
            let entries = row
                .successors()
                .map(|next| (next.chunk.0.into(), next.count));
            assert_eq!(NaiveRow(entries.collect()), naive, "seed {seed}");
        }
    }
}

#[test]
fn an_aged_row_stays_in_order_and_follows_any_change_within_three_sightings() {
    for seed in 0..500 {
        let mut rng = Rng::with_seed(seed);
        let mut row = Row::default();
        // A change of policy leaves counts that were never aged.
        (0..rng.u32(..1000)).for_each(|_| row.record(Chunk(rng.u32(..3))));
        for _ in 0..50 {
            let (next, times) = (Chunk(rng.u32(..6)), rng.u32(1..12));
            for sighting in 1..=times {
                row.record_aged(next);
                assert!(
                    row.0.is_sorted_by(|a, b| a.count >= b.count),
                    "seed {seed}: {row:?}"
                );
                assert_eq!(row.successors().filter(|it| it.chunk == next).count(), 1);
                assert!(
                    sighting < 3 || row.first() == Some(next),
                    "seed {seed}: {row:?}"
                );
            }
        }
    }
}
