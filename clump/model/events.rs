// SPDX-License-Identifier: GPL-2.0

//! What passes between the model and its host.

use super::files::Handle;
use super::row::Chunk;
use core::ops::Range;

/// A page's index in its file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Page(pub u64);

/// A time in milliseconds, which wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Millis(pub u32);

impl Millis {
    /// The milliseconds from `earlier` to this time. Clocks read on two CPUs may cross; that is 0.
    pub fn since(self, earlier: Self) -> u32 {
        let elapsed = self.0.wrapping_sub(earlier.0);
        if elapsed > u32::MAX - 60_000 {
            0
        } else {
            elapsed
        }
    }
}

/// A hash that stands for a file whose opening or execution may set off a burst.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Trigger(pub u64);

impl Trigger {
    /// The trigger of a file. Saved models hold these, so the hash must never change.
    pub fn of(filesystem: &[u8; 16], file: &Handle) -> Self {
        let uuid = u128::from_le_bytes(*filesystem);
        let words = [uuid as u64, (uuid >> 64) as u64]
            .into_iter()
            .chain(file.words.map(u64::from));
        Self(words.fold(0, |hash, word| {
            let mixed = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            mixed ^ (mixed >> 32)
        }))
    }
}

/// An opening that may be why a task is now reading.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cause {
    /// The file.
    pub trigger: Trigger,
    /// The task that opened it.
    pub task: u32,
}

/// Who reads.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reader {
    /// The task.
    pub task: u32,
    /// The tasks that it continues from if it is new, nearest first; 0 is none.
    pub ancestors: [u32; 2],
    /// Its user. Memory, accuracy and fetches are shared out by user.
    pub user: u32,
    /// What to charge for prefetch on its behalf. It comes back in [`Fetch::account`].
    pub account: u64,
    /// The opening that began its present activity.
    pub cause: Option<Cause>,
    /// The same for its nearest ancestor, unless the task is a job apart from that, as a service is.
    pub inherited_cause: Option<Cause>,
    /// The file that it opened last.
    pub last_opened: Option<Trigger>,
    /// The most pages that memory allows to be fetched ahead of it; `None` is no limit.
    pub room: Option<u32>,
}

/// One `read()` or fault.
#[derive(Clone, Copy, Debug, Default)]
pub struct Request {
    /// Who asks.
    pub reader: Reader,
    /// The file.
    pub file: Handle,
    /// The file's length in pages, if it is known.
    pub file_pages: Option<u64>,
    /// Whether the reader has declared its accesses random.
    pub random: bool,
    /// Whether it is a fault, around which Linux already reads all that a guess would.
    pub fault: bool,
    /// When.
    pub now: Millis,
}

/// How a page came to be there when it was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// It was not there.
    Miss,
    /// Linux's readahead brought it, and this is its first use.
    ReadAhead,
    /// A [`Fetch`] brought it, and this is its first use.
    Prefetched,
    /// It has been used before. Only the `paper` policy needs to be told.
    Hit,
}

/// Neighbouring pages of a request that are of one kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// The first page.
    pub first: Page,
    /// How many.
    pub pages: u32,
    /// Their kind.
    pub kind: Kind,
}

/// One of the few classes into which users are sorted, so that none can starve the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Share(pub(super) u8);

impl Share {
    /// How many there are.
    pub const COUNT: usize = 8;

    /// A number below [`Share::COUNT`].
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// A set of shares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shares(pub(super) u8);

impl Shares {
    /// Every share.
    pub const ALL: Self = Self(u8::MAX);

    /// Its members.
    pub fn iter(self) -> impl Iterator<Item = Share> {
        let rests = core::iter::successors(Some(self.0), |bits| Some(bits & bits.wrapping_sub(1)));
        rests
            .take_while(|bits| *bits != 0)
            .map(|bits| Share(bits.trailing_zeros() as u8))
    }

    /// Whether `share` is in the set.
    pub fn contains(self, share: Share) -> bool {
        self.0.wrapping_shr(share.0.into()) & 1 != 0
    }
}

impl From<Share> for Shares {
    fn from(share: Share) -> Self {
        Self::from_iter([share])
    }
}

impl FromIterator<Share> for Shares {
    fn from_iter<I: IntoIterator<Item = Share>>(shares: I) -> Self {
        Self(
            shares
                .into_iter()
                .fold(0, |set, share| set | 1u8.wrapping_shl(share.0.into())),
        )
    }
}

/// On whose behalf something is predicted.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Owner {
    pub(super) account: u64,
    pub(super) room: u32,
    pub(super) share: Share,
}

impl Owner {
    /// Whether its memory is so short that each page fetched soon pushes out one that is needed.
    pub(super) fn is_short(&self) -> bool {
        self.room < 4096
    }
}

/// What asked for a fetch.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Source {
    #[default]
    Paper,
    Walker(super::walkers::WalkerId),
    Launch(super::bursts::LaunchId),
}

/// Pages to read. The host clips them to the file, and leaves out those that it has.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fetch {
    /// The file.
    pub file: Handle,
    /// The first page.
    pub first: Page,
    /// How many.
    pub pages: u32,
    /// The [`Reader::account`] to charge.
    pub account: u64,
    /// Whose it is.
    pub share: Share,
    /// Whether to leave out pages that reclaim has evicted, if the host can tell. Memory is short,
    /// and this fetch is too early or too unsure to bring them back.
    pub skips_evicted: bool,
    pub(super) source: Source,
    /// Its first chunk, which spares the report on it a lookup.
    pub(super) chunk: Chunk,
    /// Whether it uses up some of its launch's licence to fetch unconfirmed chunks.
    pub(super) doubtful: bool,
    /// Whether its chunks are blocks.
    pub(super) in_blocks: bool,
}

/// How a [`Fetch`] went. The default says that every page was there already.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    /// Starting the read took time from a task that was waiting for the CPU.
    pub cpu_was_busy: bool,
    /// Bit n is for the fetch's page n, and bit 63 for all later ones too.
    absent: u64,
    pages_read: u32,
}

impl Outcome {
    /// The file no longer exists.
    pub const GONE: Self = Self {
        cpu_was_busy: false,
        absent: u64::MAX,
        pages_read: 0,
    };

    fn bit(fetch: &Fetch, page: Page) -> u64 {
        1u64.wrapping_shl(page.0.saturating_sub(fetch.first.0).min(63) as u32)
    }

    /// Notes that `page` of `fetch` was absent and is being read.
    pub fn read(&mut self, fetch: &Fetch, page: Page) {
        self.absent |= Self::bit(fetch, page);
        self.pages_read = self.pages_read.saturating_add(1);
    }

    /// How many pages are being read.
    pub fn pages_read(&self) -> u32 {
        self.pages_read
    }

    pub(super) fn is_all_cached(&self) -> bool {
        self.absent == 0
    }

    pub(super) fn is_gone(&self) -> bool {
        self.absent != 0 && self.pages_read == 0
    }

    pub(super) fn any_absent(&self, fetch: &Fetch, pages: Range<Page>) -> bool {
        let first = Self::bit(fetch, pages.start);
        let last = Self::bit(fetch, Page(pages.end.0.saturating_sub(1)));
        self.absent & (last | last.wrapping_sub(first)) != 0
    }
}
