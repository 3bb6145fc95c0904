// SPDX-License-Identifier: GPL-2.0

//! The numbers, handles and events that pass between the model and its host.

use super::names::{Claim, Handle, Preference, TriggerName, Viewer};
use core::ops::Range;

/// A page's index in its file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Page(pub u64);

/// A chunk's number on its device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Chunk(pub u32);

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

    /// What stands for any file with this path.
    pub fn of_name(name: TriggerName) -> Self {
        Self::of(&[0; 16], &Handle::numbered(name.0.into()))
    }

    /// The hash of its arguments, if it is a program's.
    pub fn arguments(self) -> u16 {
        self.0 as u16
    }

    /// The trigger of this program when it is run with arguments that hash to `arguments`.
    pub fn with_arguments(self, arguments: u16) -> Self {
        Self((self.program() << u16::BITS) | u64::from(arguments))
    }

    /// The 48 bits that all of a program's triggers share.
    pub fn program(self) -> u64 {
        self.0 >> u16::BITS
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
    /// Its user. Memory, accuracy and fetches are shared out by user, within each [`Group`].
    pub user: u32,
    /// What to charge for prefetch on its behalf. It comes back in [`Fetch::account`].
    pub account: u64,
    /// The opening that began its present activity.
    pub cause: Option<Cause>,
    /// The same for its nearest ancestor, unless the task is a job apart from that, as a service is.
    pub inherited_cause: Option<Cause>,
    /// The file that it opened last. The model makes no use of it.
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

/// A cgroup, by its id. The default is for a host that has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Group(pub u64);

/// Names the account of one user of one [`Group`]. A closed account's id passes to a new one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AccountId(pub(crate) u16);

impl AccountId {
    /// A small number that no other open account has.
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub(crate) fn share(self) -> Share {
        Share((self.index() % Share::COUNT) as u8)
    }
}

/// A choice of accounts.
#[derive(Clone, Copy)]
pub(crate) enum Whose {
    Shares(Shares),
    Account(AccountId),
}

impl Whose {
    pub(crate) const ALL: Self = Self::Shares(Shares::ALL);

    #[inline]
    pub(crate) fn includes(self, id: AccountId) -> bool {
        match self {
            Self::Shares(shares) => shares.contains(id.share()),
            Self::Account(own) => own == id,
        }
    }
}

/// One of a few classes into which accounts are sorted, for a host with a fixed set of workers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Share(pub(crate) u8);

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
pub struct Shares(pub(crate) u8);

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
pub(crate) struct Owner {
    /// [`Reader::account`].
    pub(crate) charge: u64,
    /// [`Reader::room`].
    pub(crate) headroom: u32,
    /// The most that a miss costs the reader, in microseconds.
    pub(crate) wait_us: u16,
    pub(crate) id: AccountId,
}

/// Names a walker of the Markov predictor. The chunks that it plans are stamped with this.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct WalkerId(pub(crate) u16);

impl WalkerId {
    pub(crate) const NONE: Self = Self(0);
}

/// Names one launch of a burst, in 23 bits: the burst's position, and above that a count of its
/// launches, which is never 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LaunchId(pub(crate) u32);

impl LaunchId {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const POSITIONS: u32 = 1024;

    pub(crate) fn position(self) -> u32 {
        self.0 % Self::POSITIONS
    }

    pub(crate) fn next(self) -> Self {
        let next = self.0.wrapping_add(Self::POSITIONS) % (1 << 23);
        Self(next.max(self.position() | Self::POSITIONS))
    }

    pub(crate) fn same_burst(self, other: Self) -> bool {
        self != Self::NONE && other != Self::NONE && self.position() == other.position()
    }
}

/// The kind of prediction that a fetch comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    /// CluMP's window at CN1.
    #[default]
    Paper,
    /// A walk along the chain.
    Markov,
    /// Reading on where the chain has no rows.
    Sequential,
    /// Known chunks near a miss.
    Nearby,
    /// The replay of a burst.
    Launch,
    /// The next steps of a stride.
    Stride,
    /// What followed the same requests in the request log.
    Recall,
}

/// The predictor that asked for a fetch, and hears how it went.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Source {
    #[default]
    Paper,
    Walker(WalkerId),
    Sequential,
    Nearby,
    Launch(LaunchId),
    Stride,
    Recall,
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
    /// Bit n is set if page n is there only to make one request of its neighbours.
    pub gaps: u64,
    /// The [`Reader::account`] to charge.
    pub account: u64,
    /// Whose it is.
    pub account_id: AccountId,
    /// The class of that account.
    pub share: Share,
    /// Whether to leave out pages that reclaim has evicted, if the host can tell. Memory is short,
    /// and this fetch is too early or too unsure to bring them back.
    pub skips_evicted: bool,
    /// Whether its reader has over `depth` pages to use first, so that it can wait for a free CPU.
    pub can_wait: bool,
    /// Whether it was sorted for a disk whose requests are dear. Such fetches may fill its queue.
    pub is_swept: bool,
    /// Whether it lies just beyond the fetch before it, so that its time tells nothing of a seek's.
    pub continues_sweep: bool,
    /// In whose root its path is to be resolved, and with whose rights.
    pub viewer: Viewer,
    /// Another task to try, if that one has ended.
    pub latest_task: u32,
    /// Whether that reader may have the file by its handle.
    pub claim: Claim,
    /// How to find the file.
    pub preference: Preference,
    pub(crate) source: Source,
    /// The launch of a walker's reader.
    pub(crate) launch: LaunchId,
    /// Its first chunk, which spares the report on it a lookup.
    pub(crate) chunk: Chunk,
    /// Whether its chunks are aligned extents.
    pub(crate) in_aligned_extents: bool,
}

impl Fetch {
    pub(crate) fn new(file: Handle, first: Page, pages: u32, owner: Owner, source: Source) -> Self {
        Self {
            file,
            first,
            pages,
            account: owner.charge,
            account_id: owner.id,
            share: owner.id.share(),
            source,
            ..Self::default()
        }
    }

    /// The runs of its pages that lie between its gaps.
    pub fn predicted(&self) -> impl Iterator<Item = Range<u64>> {
        let (first, pages, gaps) = (self.first.0, self.pages, self.gaps);
        let from = move |at: u32| gaps.checked_shr(at).unwrap_or(0);
        let run_at = move |start: u32| match from(start) {
            0 => start..pages,
            later => start..start.saturating_add(later.trailing_zeros()),
        };
        let runs = core::iter::successors(Some(run_at(0)), move |run| {
            let start = run.end.saturating_add(from(run.end).trailing_ones());
            (start < pages).then(|| run_at(start))
        });
        let page = move |at: u32| first.saturating_add(at.into());
        runs.map(move |run| page(run.start)..page(run.end))
    }

    /// What predicted its first chunk.
    pub fn origin(&self) -> Origin {
        match self.source {
            Source::Paper => Origin::Paper,
            Source::Walker(_) => Origin::Markov,
            Source::Sequential => Origin::Sequential,
            Source::Nearby => Origin::Nearby,
            Source::Launch(_) => Origin::Launch,
            Source::Stride => Origin::Stride,
            Source::Recall => Origin::Recall,
        }
    }
}

/// How a [`Fetch`] went. The default says that every page was there already.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    /// Starting the read took time from a task that was waiting for the CPU. It is for the host's
    /// own measure of costs.
    pub cpu_was_busy: bool,
    /// The file that its path has led to, if that was tried. Only a launch takes another file than
    /// the one that it asked for.
    pub found: Option<Handle>,
    /// Bit n is for the fetch's page n, and bit 63 for all later ones too.
    absent: u64,
    pages_read: u32,
    came_along: bool,
}

impl Outcome {
    /// The file no longer exists.
    pub const GONE: Self = Self {
        cpu_was_busy: false,
        found: None,
        absent: u64::MAX,
        pages_read: 0,
        came_along: false,
    };

    fn bit(fetch: &Fetch, page: Page) -> u64 {
        1u64.wrapping_shl(page.0.saturating_sub(fetch.first.0).min(63) as u32)
    }

    /// Notes that `page` of `fetch` was absent and is being read.
    pub fn read(&mut self, fetch: &Fetch, page: Page) {
        self.absent |= Self::bit(fetch, page);
        self.pages_read = self.pages_read.saturating_add(1);
    }

    /// Notes that all its pages are part of a folio that an earlier fetch has read, and that has
    /// yet to be used. They are then no sign of a warm cache.
    pub fn came_along(&mut self) {
        (self.absent, self.came_along) = (u64::MAX, true);
    }

    /// How many pages are being read.
    pub fn pages_read(&self) -> u32 {
        self.pages_read
    }

    /// The pages that were read and whose use can be seen, which that of metadata cannot.
    pub(crate) fn visible_pages(&self, fetch: &Fetch) -> u32 {
        if fetch.file.is_metadata() {
            0
        } else {
            self.pages_read
        }
    }

    pub(crate) fn pages_in_gaps(&self, fetch: &Fetch) -> u32 {
        (self.absent & fetch.gaps).count_ones().min(self.pages_read)
    }

    pub(crate) fn is_gone(&self) -> bool {
        !self.is_all_cached() && self.pages_read == 0 && !self.came_along
    }

    pub(crate) fn is_all_cached(&self) -> bool {
        self.absent == 0
    }

    pub(crate) fn any_absent(&self, fetch: &Fetch, pages: Range<Page>) -> bool {
        let first = Self::bit(fetch, pages.start);
        let last = Self::bit(fetch, Page(pages.end.0.saturating_sub(1)));
        self.absent & (last | last.wrapping_sub(first)) != 0
    }
}
