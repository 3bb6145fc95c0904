// SPDX-License-Identifier: GPL-2.0

//! How files are named: by a handle, and by a path within a reader's root.

/// The longest path that is kept. A file with a longer one has only its handle.
pub const PATH_BYTES_MAX: usize = 255;

// Types of handle that no filesystem uses.
const INODE: u8 = 0xf0;
const BY_PATH: u8 = 0xf1;
const LOOKUP: u8 = 0xf2;
const LISTING: u8 = 0xf3;

/// Saved models hold these, so it must never change.
fn hash_of(path: &[u8]) -> u64 {
    path.chunks(8).fold(path.len() as u64, |hash, bytes| {
        let word = match bytes.first_chunk() {
            Some(whole) => u64::from_le_bytes(*whole),
            None => (bytes.iter().rev()).fold(0, |word, byte| (word << 8) | u64::from(*byte)),
        };
        let mixed = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mixed ^ (mixed >> 32)
    })
}

/// Whether `path` is absolute, has no empty name, `.` or `..`, and fits.
pub fn is_plain_path(path: &[u8]) -> bool {
    let is_name = |name: &[u8]| !matches!(name, b"" | b"." | b"..") && !name.contains(&0);
    match path {
        b"/" => true,
        [b'/', rest @ ..] => {
            path.len() <= PATH_BYTES_MAX && rest.split(|byte| *byte == b'/').all(is_name)
        }
        _ => false,
    }
}

/// A file handle as exportfs makes it: it finds the file again, and holds nothing.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub struct Handle {
    /// The filesystem's type of handle.
    pub kind: u8,
    /// How many of `words` count. It is 0 for the block device itself.
    pub len: u8,
    /// The filesystem's own data.
    pub words: [u32; 5],
}

/// The derived one calls `memcmp`, which in the kernel goes byte by byte.
impl PartialEq for Handle {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        let words = self.words.iter().zip(&other.words);
        let differing = words.fold(0, |bits, (own, theirs)| bits | (own ^ theirs));
        differing == 0 && self.kind == other.kind && self.len == other.len
    }
}

impl Handle {
    /// The block device, read directly.
    pub const RAW: Self = Self {
        kind: 0,
        len: 0,
        words: [0; 5],
    };
    /// The block device, as its filesystem reads metadata from it. Only misses on it can be seen.
    pub const METADATA: Self = Self {
        kind: 1,
        ..Self::RAW
    };

    /// Whether only misses on it can be seen: it is [`Handle::METADATA`], or a lookup.
    #[inline]
    pub fn is_metadata(&self) -> bool {
        self.is_metadata_blocks() || self.is_lookup()
    }

    /// Whether it is [`Handle::METADATA`].
    #[inline]
    pub fn is_metadata_blocks(&self) -> bool {
        self.len == 0 && self.kind == Self::METADATA.kind
    }

    /// Whether it is from [`Handle::lookup`].
    #[inline]
    pub fn is_lookup(&self) -> bool {
        self.kind == LOOKUP
    }

    /// Whether it is from [`Handle::listing`].
    #[inline]
    pub fn is_listing(&self) -> bool {
        self.kind == LISTING
    }

    /// Whether it is either of those, which have a path and no data.
    #[inline]
    pub fn is_name(&self) -> bool {
        self.is_lookup() || self.is_listing()
    }

    /// Whether nothing but its path can lead to it.
    pub fn needs_path(&self) -> bool {
        self.kind == BY_PATH || self.is_name()
    }

    /// Stands for looking `path` up, whether or not it exists. It has one page.
    pub fn lookup(path: &[u8]) -> Self {
        Self::of_path(LOOKUP, path)
    }

    /// Stands for reading the directory at `path`. It has one page.
    pub fn listing(path: &[u8]) -> Self {
        Self::of_path(LISTING, path)
    }

    /// What stands for the same on any filesystem, given its path.
    pub(crate) fn portable(&self, path: &[u8]) -> Self {
        Self::of_path(if self.is_name() { self.kind } else { BY_PATH }, path)
    }

    fn of_path(kind: u8, path: &[u8]) -> Self {
        Self {
            kind,
            ..Self::numbered(hash_of(path))
        }
    }

    /// For a filesystem whose own handles are missing, too long, or not safe to decode.
    pub const fn of_inode(number: u64, generation: u32) -> Self {
        Self {
            kind: INODE,
            len: 3,
            words: [number as u32, (number >> 32) as u32, generation, 0, 0],
        }
    }

    /// The number and the generation of one from [`Handle::of_inode`].
    pub fn inode(&self) -> Option<(u64, u32)> {
        let [low, high, generation, ..] = self.words;
        (self.kind == INODE).then_some((u64::from(low) | (u64::from(high) << 32), generation))
    }

    /// A handle for a host that just numbers its files.
    pub const fn numbered(number: u64) -> Self {
        Self {
            kind: 1,
            len: 2,
            words: [number as u32, (number >> 32) as u32, 0, 0, 0],
        }
    }
}

/// A hash of a trigger's path. It finds the bursts of the files that had that path before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct TriggerName(pub u32);

impl TriggerName {
    /// That of a trigger whose path is not known.
    pub const NONE: Self = Self(0);

    /// To run a program sets off other reads than to open it.
    pub fn of(path: &[u8], is_program: bool) -> Self {
        Self((hash_of(path) as u32 & !3) | 2 | u32::from(is_program))
    }

    /// Whether it is that of a program which is run.
    pub fn is_program(self) -> bool {
        self.0 & 1 != 0
    }

    /// Whether it is the name of `path`.
    pub fn is_of(self, path: &[u8]) -> bool {
        is_plain_path(path) && self == Self::of(path, self.is_program())
    }
}

/// What decides which files a task can name and read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct View {
    /// A hash of its root directory; 0 if that is not known.
    pub root: u32,
    /// Its user.
    pub user: u32,
}

/// A task, and the view that it had.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Viewer {
    /// The task.
    pub task: u32,
    /// Its view.
    pub view: View,
}

/// What shows that a reader may read a file, so that its handle can stand in for its path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Claim {
    /// It is reading that very file.
    Reading,
    /// The file was last read by the same user in the same root.
    ReadBefore,
    /// Nothing is known of who has read it.
    #[default]
    Unknown,
    /// Somebody else has.
    None,
}

/// Which to try first: a file's handle or its path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Preference {
    /// Both should lead to the same file.
    #[default]
    Either,
    /// The path is from another root.
    Handle,
    /// The handle may be that of an older copy.
    Path,
}
