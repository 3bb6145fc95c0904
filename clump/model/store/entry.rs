// SPDX-License-Identifier: GPL-2.0

//! One entry of a burst's list, and its coding in a few bytes.
//!
//! An entry is a little-endian base-128 number: the zigzag distance from the end of the entry
//! before it, above one bit that says whether a length follows, above three for its standing. The
//! length is a byte, whose top bit marks an aligned extent. Saved models use the same coding.

use super::place::{Extent, Place};

/// The longest entry: 68 bits, and the length.
pub(crate) const ENTRY_BYTES_MAX: usize = 11;

const ALIGNED: u8 = 0x80;

/// What is known for an entry. A launch measures how often each kind is needed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Standing {
    /// One launch has needed it.
    #[default]
    Once,
    /// The same, at a jump within a file, of which random reads consist.
    Jump,
    /// The same, for a reader that had advised random access.
    Advised,
    /// The program needed it under other arguments.
    Borrowed,
    /// Two launches in a row have needed it.
    Confirmed,
    /// The program has needed it under different arguments.
    Shared,
}

impl Standing {
    pub(crate) const ALL: [Self; 6] = [
        Self::Once,
        Self::Jump,
        Self::Advised,
        Self::Borrowed,
        Self::Confirmed,
        Self::Shared,
    ];

    #[inline]
    pub(crate) fn from_bits(bits: u32) -> Option<Self> {
        Some(match bits & 7 {
            0 => Self::Once,
            1 => Self::Jump,
            2 => Self::Advised,
            3 => Self::Borrowed,
            4 => Self::Confirmed,
            5 => Self::Shared,
            _ => return None,
        })
    }

    pub(crate) fn is_proven(self) -> bool {
        matches!(self, Self::Confirmed | Self::Shared)
    }

    /// After a launch has needed it.
    pub(crate) fn promoted(self) -> Self {
        match self {
            Self::Borrowed | Self::Shared => Self::Shared,
            _ => Self::Confirmed,
        }
    }

    /// After a launch has not. `None` takes it out of its list.
    pub(crate) fn demoted(self) -> Option<Self> {
        self.is_proven().then_some(Self::Once)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Entry {
    pub(crate) extent: Extent,
    pub(crate) standing: Standing,
}

impl Entry {
    /// Writes it after an entry that ends at `before`. Returns the bytes used, if `out` has room.
    #[inline]
    pub(crate) fn encode(self, before: Place, out: &mut [u8]) -> Option<usize> {
        let Extent {
            first,
            len,
            is_aligned,
        } = self.extent;
        let distance = first.0.wrapping_sub(before.0) as i64;
        let zigzag = ((distance << 1) ^ (distance >> 63)) as u64;
        let has_len = len != 1 || is_aligned;
        let mut byte = ((zigzag as u8 & 7) << 4) | (u8::from(has_len) << 3) | self.standing as u8;
        let (mut rest, mut places) = (zigzag >> 3, out.iter_mut());
        while rest != 0 {
            *places.next()? = byte | 0x80;
            (byte, rest) = (rest as u8 & 0x7f, rest >> 7);
        }
        *places.next()? = byte;
        if has_len {
            *places.next()? = len | if is_aligned { ALIGNED } else { 0 };
        }
        let left = places.len();
        out.len().checked_sub(left)
    }

    /// Takes one entry off the start of `bytes`. `None` if they are empty or hold no valid entry.
    #[inline]
    pub(crate) fn decode(before: Place, bytes: &mut &[u8]) -> Option<Self> {
        let mut rest = bytes.iter();
        let head = *rest.next()?;
        let (mut zigzag, mut shift, mut byte) = (u64::from((head >> 4) & 7), 3u32, head);
        while byte & 0x80 != 0 {
            byte = *rest.next()?;
            zigzag |= u64::from(byte & 0x7f).checked_shl(shift)?;
            shift = shift.saturating_add(7);
        }
        let len = if head & 8 != 0 { *rest.next()? } else { 1 };
        let distance = (zigzag >> 1) ^ (zigzag & 1).wrapping_neg();
        let extent = Extent {
            first: Place(before.0.wrapping_add(distance)),
            len: len & !ALIGNED,
            is_aligned: len & ALIGNED != 0,
        };
        *bytes = rest.as_slice();
        let standing = Standing::from_bits(head.into())?;
        extent.is_valid().then_some(Self { extent, standing })
    }
}
