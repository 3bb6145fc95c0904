// SPDX-License-Identifier: GPL-2.0

//! The cgroups, programs and paths that are left alone, for probes to ask without a lock.
//!
//! Each is kept as a hash. A new set is written beside the one in force, and then takes its place.

// Each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub(crate) const EXCLUSIONS_MAX: usize = 128;

/// Each is a bit of the edition.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Subject {
    Cgroup = 1,
    Program = 2,
    Path = 4,
}

const SUBJECT_BITS: u32 = 3;

/// A count of the sets so far, above a bit for each subject that the present one has.
static EDITION: AtomicU64 = AtomicU64::new(0);
/// A set ends at its first 0.
static SETS: [[AtomicU64; EXCLUSIONS_MAX]; 2] =
    [const { [const { AtomicU64::new(0) }; EXCLUSIONS_MAX] }; 2];

/// The FNV-1a hash of a subject and a text.
#[derive(Clone, Copy)]
pub(crate) struct Exclusion(Subject, u64);

impl Exclusion {
    pub(crate) fn new(subject: Subject, text: &[u8]) -> Self {
        Self(subject, 0xcbf2_9ce4_8422_2325)
            .plus(&[subject as u8])
            .plus(text)
    }

    fn plus(self, text: &[u8]) -> Self {
        let add = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
        Self(self.0, text.iter().fold(self.1, add))
    }

    fn is_in_force(self) -> bool {
        let hashes = set_of(EDITION.load(Acquire)).map(|place| place.load(Relaxed));
        (hashes.take_while(|hash| *hash != 0)).any(|hash| hash == self.1)
    }
}

fn set_of(edition: u64) -> impl Iterator<Item = &'static AtomicU64> {
    SETS.get((edition >> SUBJECT_BITS) as usize % 2)
        .into_iter()
        .flatten()
}

/// Puts these in force, and no others. Callers take turns.
pub(crate) fn replace(exclusions: &[Exclusion]) {
    let next = (EDITION.load(Relaxed) >> SUBJECT_BITS).wrapping_add(1) << SUBJECT_BITS;
    let hashes = exclusions.iter().map(|exclusion| exclusion.1);
    (set_of(next).zip(hashes.chain([0]))).for_each(|(place, hash)| place.store(hash, Relaxed));
    let subjects = exclusions.iter().map(|exclusion| exclusion.0 as u64);
    EDITION.store(subjects.fold(next, |bits, bit| bits | bit), Release);
}

#[inline]
fn edition_with(subjects: u64) -> Option<u64> {
    Some(EDITION.load(Relaxed)).filter(|edition| edition & subjects != 0)
}

/// A number that changes with the exclusions. `None` if they name no cgroup and no program.
#[inline]
pub(crate) fn edition_for_tasks() -> Option<u64> {
    edition_with(Subject::Cgroup as u64 | Subject::Program as u64)
}

#[inline]
pub(crate) fn any_paths() -> bool {
    edition_with(Subject::Path as u64).is_some()
}

#[inline]
pub(crate) fn any_programs() -> bool {
    edition_with(Subject::Program as u64).is_some()
}

fn names(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|byte| *byte == b'/')
        .filter(|name| !name.is_empty())
}

/// Whether `path` is excluded, or a directory above it.
fn covers(subject: Subject, path: &[u8]) -> bool {
    let mut above = Exclusion::new(subject, b"");
    names(path).any(|name| {
        above = above.plus(b"/").plus(name);
        above.is_in_force()
    })
}

#[inline]
pub(crate) fn has_path(path: &[u8]) -> bool {
    any_paths() && covers(Subject::Path, path)
}

pub(crate) fn has_program(path: &[u8]) -> bool {
    covers(Subject::Program, path)
}

/// A name alone, such as a systemd unit's, stands for each cgroup that has it.
pub(crate) fn has_cgroup(path: &[u8]) -> bool {
    covers(Subject::Cgroup, path)
        || names(path).any(|name| Exclusion::new(Subject::Cgroup, name).is_in_force())
}
