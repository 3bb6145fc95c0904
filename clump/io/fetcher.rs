// SPDX-License-Identifier: GPL-2.0

//! Making one fetch on its reader's behalf: whether its cgroup can take it, finding the file, and
//! starting the reads. All of this may sleep.

use crate::clock;
use crate::device::first_use::FirstUses;
use crate::device::payer::Payer;
use crate::device::window::Reads;
use crate::io::in_flight::InFlightRead;
use crate::io::oom_guard::Hold;
use crate::io::search::{self, Found, Searcher};
use crate::io::{folio_size, lookups, throttle};
use crate::model::tuning::PAGES_PER_REQUEST;
use crate::model::{Fetch, Kind, Outcome, Page};
use crate::sys::charge::Charge;
use crate::sys::file::File;
use crate::sys::filesystem_kind::FilesystemKind;
use crate::sys::mapping::Mapping;
use crate::sys::memory::Cgroup;
use crate::sys::readahead::{self, Avoid};
use crate::sys::shrinker::ShrinkerId;
use crate::sys::task;
use crate::sys::volume::Volume;
use crate::sys::walk::NotFound;
use core::ffi::CStr;
use core::ops::Range;

/// A fetch, and how many pages of its sequence lie before it.
#[derive(Clone, Copy)]
pub(crate) struct Order {
    pub(crate) fetch: Fetch,
    pub(crate) pages_before: u64,
    /// See [`Pools::reads_block`](crate::device::pools::Pools::reads_block).
    pub(crate) reads_block: bool,
    /// Opening a file would do harm on this device.
    pub(crate) must_not_open: bool,
}

/// Why a fetch was given up, or cut short.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dropped {
    /// The filesystem or the file is gone, frozen or being changed.
    Unavailable,
    CgroupGone,
    /// `io.max` is holding the cgroup back.
    Throttled,
    /// The cgroup cannot spare the pages.
    CgroupFull,
    /// A folio could not be allocated, or the file is being truncated.
    CutShort,
}

/// How a fetch went.
#[derive(Default)]
pub(crate) struct Fetched {
    pub(crate) outcome: Outcome,
    /// Its reads, if it started any.
    pub(crate) read: Option<InFlightRead>,
    pub(crate) dropped: Option<Dropped>,
    is_gone: bool,
    /// `io.max` is holding its reads back.
    pub(crate) is_throttled: bool,
    /// Whether starting its reads has made the worker wait, if it has started any.
    pub(crate) has_blocked: Option<bool>,
    /// Opening the file has dropped its cache.
    pub(crate) has_dropped_cache: bool,
    /// See [`FirstUses::mark`].
    pub(crate) overflows: u32,
}

impl Fetched {
    /// Its word in a trace.
    pub(crate) fn result(&self) -> &'static CStr {
        match self.dropped {
            Some(Dropped::Unavailable) => c"unavailable",
            Some(Dropped::CgroupGone) => c"cgroup_gone",
            Some(Dropped::Throttled) => c"throttled",
            Some(Dropped::CgroupFull) => c"cgroup_full",
            Some(Dropped::CutShort) => c"cut_short",
            None if self.is_gone => c"file_gone",
            None if self.outcome.pages_read() > 0 => c"read",
            None => c"cached",
        }
    }
}

impl From<Outcome> for Fetched {
    fn from(outcome: Outcome) -> Self {
        Self {
            outcome,
            ..Self::default()
        }
    }
}

impl From<Dropped> for Fetched {
    fn from(cause: Dropped) -> Self {
        Self {
            dropped: Some(cause),
            ..Self::default()
        }
    }
}

impl From<NotFound> for Fetched {
    fn from(cause: NotFound) -> Self {
        match cause {
            NotFound::Busy => Dropped::Unavailable.into(),
            NotFound::Gone => Self {
                outcome: Outcome::GONE,
                is_gone: true,
                ..Self::default()
            },
        }
    }
}

/// From the first predicted page that the cache lacks, to the end of the last run that lacks one.
fn pages_to_read(mapping: Mapping<'_>, fetch: &Fetch) -> Option<Range<u64>> {
    let lacking = fetch.predicted().filter_map(|run| {
        let in_file = run.start..run.end.min(mapping.pages());
        Some(mapping.first_absent(in_file, fetch.skips_evicted)?..run.end)
    });
    lacking.reduce(|first, last| first.start..last.end)
}

/// The current worker, while it works for one cgroup.
pub(crate) struct Fetcher {
    cgroup_id: u64,
    charge: Charge,
}

impl Fetcher {
    /// Makes `current` the fetcher for `fetch`, if its cgroup can take a fetch now.
    pub(crate) fn admit<'a>(
        current: &'a mut Option<Self>,
        fetch: &Fetch,
        oom_guard: ShrinkerId,
    ) -> Result<&'a Self, Dropped> {
        let cgroup_id = Payer(fetch.account).cgroup_id();
        // A task can have only one charge at a time.
        current.take_if(|fetcher| fetcher.cgroup_id != cgroup_id);
        if current.is_none() {
            *current = Charge::to(cgroup_id).map(|charge| {
                if let Some(cgroup) = charge.cgroup() {
                    oom_guard.enlist(cgroup);
                }
                Self { cgroup_id, charge }
            });
        }
        let fetcher = current.as_ref().ok_or(Dropped::CgroupGone)?;
        let is_over_high = |cgroup: Cgroup<'_>| !cgroup.reclaim_to_high();
        if fetcher.is_throttled() {
            Err(Dropped::Throttled)
        } else if fetcher.charge.cgroup().is_some_and(is_over_high) {
            Err(Dropped::CgroupFull)
        } else {
            Ok(fetcher)
        }
    }

    fn is_throttled(&self) -> bool {
        throttle::is_throttled(self.charge.io_cgroup_id())
    }

    /// Everybody needs a filesystem's metadata, so no cgroup's limit may hold up a read of it.
    /// Linux lets its own such reads pass, and makes the cgroup wait for them afterwards. Here that
    /// wait would come before the reader's next read, so they count for the root instead.
    fn as_metadata<R>(&self, volume: &Volume, read: impl FnOnce() -> R) -> R {
        self.charge.io_as_root_if(volume.may_throttle(), read)
    }

    /// See [`search::find`].
    pub(crate) fn find<'a>(
        &self,
        volume: &'a Volume,
        fetch: &Fetch,
        searcher: &mut dyn Searcher,
    ) -> Result<Found<'a>, NotFound> {
        self.as_metadata(volume, || search::find(volume, fetch, searcher))
    }

    /// See [`lookups::replay`].
    pub(crate) fn look_up(
        &self,
        volume: &Volume,
        fetch: &Fetch,
        first_uses: &FirstUses,
        searcher: &mut dyn Searcher,
    ) -> Fetched {
        let replay = || lookups::replay(volume, fetch, first_uses, searcher);
        self.as_metadata(volume, replay)
            .map_or_else(Fetched::from, Fetched::from)
    }

    pub(crate) fn read(
        &self,
        volume: &Volume,
        found: &Found<'_>,
        order: &Order,
        first_uses: &FirstUses,
        searcher: &mut dyn Searcher,
    ) -> Fetched {
        let mut start = || self.start_reads(&found.file, order, first_uses, searcher);
        if order.fetch.file.is_metadata() {
            return self.as_metadata(volume, start);
        }
        let mut fetched = start();
        // blk-throttle takes a read as it is submitted, even under a plug.
        fetched.is_throttled = fetched.read.is_some() && self.is_throttled();
        fetched.outcome.found = found.at_path;
        fetched
    }

    /// See [`File::prepare`].
    #[cold]
    fn prepare(file: &File<'_>, order: &Order, searcher: &mut dyn Searcher) -> Option<Fetched> {
        let cached = file.mapping().cached_pages();
        searcher.before_wait();
        if order.must_not_open || file.prepare().is_none() {
            return Some(Dropped::Unavailable.into());
        }
        let is_fuse = file.mapping().filesystem_kind() == Some(FilesystemKind::Fuse);
        (is_fuse && cached > 0 && file.mapping().cached_pages() == 0).then(|| Fetched {
            has_dropped_cache: true,
            ..Dropped::Unavailable.into()
        })
    }

    fn start_reads(
        &self,
        file: &File<'_>,
        order: &Order,
        first_uses: &FirstUses,
        searcher: &mut dyn Searcher,
    ) -> Fetched {
        let (fetch, mapping) = (&order.fetch, file.mapping());
        let mut outcome = Outcome::default();
        outcome.cpu_was_busy = !task::is_alone_on_cpu();
        let Some(pages) = pages_to_read(mapping, fetch) else {
            if mapping.was_mapped_huge() && first_uses.is_prefetched(mapping.id(), fetch.first.0) {
                outcome.came_along();
            }
            return Fetched {
                outcome,
                ..Fetched::default()
            };
        };
        if let Some(failed) = file
            .is_unprepared()
            .then(|| Self::prepare(file, order, searcher))
            .flatten()
        {
            return failed;
        }
        // Finding and opening the file can wait, and another worker may have met the limit since.
        if self.is_throttled() {
            return Dropped::Throttled.into();
        }
        let Some(hold) = Hold::on(self.charge.cgroup(), fetch.pages) else {
            return Dropped::CgroupFull.into();
        };
        let avoid = Avoid {
            evicted: fetch.skips_evicted,
            large_folios: fetch.pages < 2 || !folio_size::may_be_large(mapping, order.pages_before),
            buffer_heads: hold.is_tight && mapping.is_ext4_file(),
            batched_folios: hold.is_limited,
        };
        let placement = Payer(fetch.account).placement();
        let (mut requests, mut overflows) = (0u16, 0u32);
        // squashfs reads and unpacks in the caller, and so may others that compress.
        let may_block = mapping
            .filesystem_kind()
            .is_some_and(|kind| !kind.has_handles());
        if may_block && order.reads_block {
            searcher.before_wait();
        }
        let sleeps = may_block.then(task::sleeps);
        let started = readahead::read(file, pages, avoid, &self.charge, placement, &mut |run| {
            let len = run.end.saturating_sub(run.start) as u32;
            requests = requests.saturating_add(len.div_ceil(PAGES_PER_REQUEST) as u16);
            run.clone().for_each(|page| outcome.read(fetch, Page(page)));
            if !fetch.file.is_metadata() {
                let displaced = first_uses.mark(mapping.id(), run, Kind::Prefetched);
                overflows = overflows.saturating_add(displaced);
            }
        });
        Fetched {
            outcome,
            read: started.last.map(|last| InFlightRead {
                last,
                size: Reads {
                    requests,
                    pages: outcome.pages_read(),
                },
                sent_at: clock::microseconds(),
                pages_ahead: 0,
                continues_sweep: fetch.continues_sweep,
                _hold: hold,
            }),
            overflows,
            has_blocked: sleeps.map(|before| before != task::sleeps()),
            dropped: started.gave_up.then_some(Dropped::CutShort),
            ..Fetched::default()
        }
    }
}
