// SPDX-License-Identifier: GPL-2.0

//! The saved form of a model. `docs/saved-models.md` has the layout.

mod bursts;
mod bytes;
mod decode;
mod encode;
mod history;
mod paths;
mod profile;
mod restore;

pub use bursts::{SavedBurst, SavedExtent};
pub use decode::{Header, Saved, SavedChunk};
pub use encode::{encode, size_bound};
pub use history::SavedHistory;
pub use paths::SavedPath;
pub use profile::{import, Choice, Existing};
pub use restore::decode;

use core::fmt;

/// The first bytes of a saved model.
pub const MAGIC: [u8; 8] = *b"CLUMPMDL";
/// The newest format. [`encode`] writes the one before it for a model that has no history, such as a
/// profile, so that older releases can read that.
pub const VERSION: u32 = 4;
/// The length of a [`Header`].
pub const HEADER_BYTES: usize = 56;

/// The sizes of page that Linux has on x86-64 and arm64.
const PAGE_SIZES: [u32; 3] = [4 << 10, 16 << 10, 64 << 10];
const FILE_BYTES: usize = 22;
const HOUR_MS: u64 = 3_600_000;
const CHECKSUM_BYTES: usize = 4;

/// A filesystem's UUID.
pub type Uuid = [u8; 16];

/// Why a saved model is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    /// It does not begin with [`MAGIC`].
    NotAModel,
    /// Its format is this later version.
    Newer(u32),
    /// It is shorter than it says.
    Truncated,
    /// It is longer than it says.
    TrailingBytes,
    /// Its checksum does not match.
    Checksum,
    /// Its checksum matches, but this part makes no sense.
    Malformed(&'static str),
    /// It is larger than `max_model_kb`.
    TooLarge,
    /// It was saved with this `chunk_size`, which is not the one in force.
    ChunkSize(u32),
    /// Memory ran out.
    NoMemory,
}

impl Error {
    /// It was saved with another size of page than the host's.
    pub const PAGE_SIZE: Self = Self::Malformed("page size");
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAModel => f.write_str("not a saved model"),
            Self::Newer(version) => write!(
                f,
                "format version {version} is newer than this release reads ({VERSION})"
            ),
            Self::Truncated => f.write_str("truncated: shorter than its header says"),
            Self::TrailingBytes => f.write_str("oversized: longer than its header says"),
            Self::Checksum => f.write_str("damaged: the checksum does not match"),
            _ if *self == Self::PAGE_SIZE => f.write_str("saved with another size of page"),
            Self::Malformed(part) => write!(f, "damaged: bad {part}"),
            Self::TooLarge => f.write_str("too large for max_model_kb"),
            Self::ChunkSize(size) => write!(
                f,
                "saved with chunk_size {size}, which is not the one in force"
            ),
            Self::NoMemory => f.write_str("out of memory"),
        }
    }
}

impl core::error::Error for Error {}

/// CRC-32 as zlib computes it.
pub fn checksum(bytes: &[u8]) -> u32 {
    const POLYNOMIAL: u32 = 0xedb8_8320;
    static TABLE: [u32; 256] = {
        let mut table = [0; 256];
        let (mut rest, mut byte) = (&mut table as &mut [u32], 0u32);
        while let [entry, later @ ..] = rest {
            let (mut crc, mut bit) = (byte, 0u32);
            while bit < 8 {
                crc = (crc >> 1) ^ if crc & 1 == 1 { POLYNOMIAL } else { 0 };
                bit += 1;
            }
            (*entry, rest, byte) = (crc, later, byte + 1);
        }
        table
    };
    !bytes.iter().fold(u32::MAX, |crc, byte| {
        (crc >> 8)
            ^ TABLE
                .get(usize::from(crc as u8 ^ byte))
                .copied()
                .unwrap_or(0)
    })
}
