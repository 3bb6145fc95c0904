//! Counts the distinct pages of a trace.

use rustc_hash::FxHashMap;

use crate::trace::Request;

/// A bit for each page that was read, in words of 64 neighbours.
#[derive(Default)]
pub struct Footprint(FxHashMap<(u32, u64), u64>);

impl Footprint {
    pub fn add(&mut self, request: &Request) {
        for page in request.first..request.end() {
            *self.0.entry((request.file, page / 64)).or_default() |= 1 << (page % 64);
        }
    }

    pub fn pages(&self) -> u64 {
        self.0
            .values()
            .map(|word| u64::from(word.count_ones()))
            .sum()
    }
}
