// SPDX-License-Identifier: GPL-2.0

//! Taking numbers off the start of bytes that may be too few.

#[derive(Clone, Copy)]
pub(super) struct Bytes<'a>(pub(super) &'a [u8]);

impl<'a> Bytes<'a> {
    pub(super) fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (taken, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        Some(*taken)
    }

    pub(super) fn records(&mut self, count: u32, each: usize) -> Option<Bytes<'a>> {
        let (taken, rest) = self
            .0
            .split_at_checked((count as usize).checked_mul(each)?)?;
        self.0 = rest;
        Some(Bytes(taken))
    }

    pub(super) fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub(super) fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }
}
