// SPDX-License-Identifier: GPL-2.0

//! Every constant that decides what is learned, kept or fetched. The costs that admission weighs
//! are measured, and so are not here.

// Admission

/// Percent of a miss: what a page that is fetched in vain costs, however much memory is free. It
/// holds the bytes read near stock's. Prefetch pays where 4 pages in 10 are used.
pub(crate) const WASTE_PERCENT: u32 = 70;
/// Pages: how much prefetch an account's balance remembers. About one launch of a program.
pub(crate) const BALANCE_PAGES: u32 = 4096;
/// Factor: a full balance divides an account's risks by this. A page is often used soon, though
/// not in the predicted step.
pub(crate) const TRUST_MAX: u32 = 3;
/// Misses after which one unused page is taken to have left the cache. Wrong predictions in a full
/// cgroup then add 3% to its reads.
pub(crate) const MISSES_PER_WRITE_OFF: u32 = 32;
/// Nanoseconds of the disk's time that a page in a gap counts for at least: 128 MB/s. Users count
/// bytes, so gaps are read only where requests are dear.
pub(crate) const PAGE_NS_MIN: u32 = 32_000;
/// Outcomes that a score is the moving average of. It follows a change within one short run.
pub(crate) const SCORE_OUTCOMES: u8 = 64;
/// Factor: each page of a jump that came true vouches for this many of jumps that were seen only
/// once. A repeat reaches the full depth within four reads, and random reads waste six.
pub(crate) const JUMPS_PER_JUMP: u32 = 6;
/// Samples that a measured cost is the moving average of. It follows a change within some 100 ms.
/// The window of pages in flight moves at the same pace.
pub const COST_SAMPLES: u32 = 8;
/// Factor by which CPU time counts less while no other task waits for it. It is not free even then.
pub const IDLE_CPU_DISCOUNT: u64 = 2;

// The chain

/// Sightings at which a count stops, so that a new successor leads at its second.
pub(crate) const AGED_COUNT_MAX: u32 = 8;
/// Chunks that a reader may have passed unseen in one step. It bounds the search for them.
pub(crate) const UNSEEN_MAX: usize = 256;

// Predictors

/// Pages that one fetch may have: two of Linux's default windows. A file that fits is small, and is
/// learned as a whole. A stream of small reads needs no more than one event for as many.
pub const FETCH_PAGES_MAX: u64 = 64;
/// Fraction of its lead that a reader uses before its predictor goes on. Each wake-up costs a
/// context switch.
pub(crate) const LEAD_PER_SLACK: u16 = 4;
/// Paths that `path` keeps, and states that `amortized` does. It bounds the work for one step.
pub(crate) const BEAM_WIDTH: usize = 4;
/// Steps that `path` looks ahead, for the same reason.
pub(crate) const HORIZON: u32 = 8;
/// 256ths of a bit from which a jump is a fork: a chance of 60%.
pub(crate) const FORK_RISK: u16 = 192;
/// Steps past a fork that halve their chance. All are lost if the reader turns the other way.
pub(crate) const STEPS_PAST_FORK: u16 = 32;
/// Requests within which one must be continued or approached to count for a guess.
pub(crate) const OPEN_ENDS: usize = 16;
/// Chunks after a request that count as near it, and twice those before it. Readers go forwards.
pub(crate) const NEAR_CHUNKS: u64 = 16;
/// Failures in a row after which something is given up: a neighbour that is fetched in vain, or the
/// end of a list that launches stop short of. One may be an accident.
pub(crate) const FAILURES_MAX: u8 = 2;
/// Pages of a sequence for each that it may pass over. The use of cached pages cannot be seen.
pub const SEQUENCE_PER_GAP: u16 = 8;
/// Requests that a new stride must foresee before it is fetched. Among a few dozen pages in random
/// order, one may be chance. False alarms make it up to three times as many.
pub(crate) const STRIDE_TRIAL: u8 = 2;

// Launches

/// Separate reads for one cause that make a burst. Fewer save too little to keep a list for.
pub(crate) const BURST_READS: usize = 12;
/// Milliseconds without a read after which an activity is over, and what waits for it is of no use.
pub const QUIET_MS: u32 = 2000;
/// Milliseconds for which the first launch of a program takes in its children's reads. Later
/// children are more likely jobs of their own.
pub(crate) const START_MS: u32 = 10_000;
/// Pages that a launch may be ahead for each step of `depth`. It is surer than the chain.
pub(crate) const PAGES_PER_DEPTH: u32 = 8;
/// Factor by which a launch that is sorted may be further ahead. A large program's files then
/// take one pass over the disk.
pub(crate) const SORTED_LEAD: u32 = 4;
/// Pages that may be risked with no evidence: enough for one request in each place of a deep queue.
pub(crate) const FIRST_PAGES: u32 = 64;
/// Pages of evidence that let one more be risked, so that a wrong list, or the end of a stride,
/// adds about 6% to the bytes.
pub(crate) const EVIDENCE_PER_PAGE: u32 = 16;
/// Unforeseen misses in a row that halve a list's chance. One new lookup in a B-tree takes three.
pub(crate) const SURPRISES_PER_BIT: u32 = 6;
/// Entries after an unused one that must have been used before it is given up. A launch whose tasks
/// overtake each other by more raises it.
pub(crate) const REORDERING: u32 = 32;

// Retention

/// Fraction of the cap that a part of the model is sure of: what is on probation, or one table.
pub(crate) const CAP_PER_SHARE: usize = 16;
/// Milliseconds idle for which a list counts once more towards the largest, which is trimmed first.
/// A daily job then keeps its place.
pub(crate) const AGEING_MS: u64 = 24 * 3600 * 1000;

// The host's queue and its events

/// Requests of prefetch in flight, however deep the queue. A demand read waits behind them.
pub const IN_FLIGHT_MAX: u32 = 48;
/// Milliseconds that prefetch may add to a demand read, on a disk that is bound by its bandwidth.
pub const QUEUEING_MS: u32 = 8;
/// Pages that count as one request, and as one miss: what most disks take at once.
pub const PAGES_PER_REQUEST: u32 = 32;
/// Requests that a device is taken to serve at once if it does not say: half of a SATA queue.
pub const ASSUMED_QUEUE_DEPTH: u32 = 16;
/// Workers for one account. Each lookup that is in flight takes one.
pub const WORKERS_PER_POOL: i32 = 16;
/// The same where a read keeps its worker until it is unpacked. squashfs caches three blocks of small
/// files, and more readers than that push out each other's.
pub const BLOCKING_WORKERS: i32 = 4;
/// Milliseconds for which a task that has missed keeps a place in the queue: a slow disk's request.
pub const WAITING_MS: u32 = 30;
/// Batches of events that start no prefetch before the learner polls. A known way most likely begins
/// within a program's first few reads.
pub const FRUITLESS_BATCHES_MAX: u32 = 8;
/// Microseconds between its looks. One takes about 10 µs, so they take a quarter of a percent.
pub const POLL_US: usize = 4000;
/// Factor by which waiting must outweigh learning for all reads to be watched. Learning then costs a
/// first run a few percent, and mostly while it waits.
pub const WAIT_PER_LEARNING: u64 = 10;
/// Milliseconds between samples, which so take about 1% of the time. Samples that keep failing come
/// up to four times as seldom.
pub const UNWATCHED_MS: u64 = 100;
/// Microseconds for which a worker that is far ahead leaves the CPU to another task: long enough
/// that the two context switches cost little.
pub const STANDING_BACK_US: usize = 2000;
