//! The saved format: round trips, the fixtures of each version, and files that cannot be trusted.

use std::collections::BTreeSet;

use clump_model::saved::{checksum, decode, import, Choice, Error, Saved, HEADER_BYTES};
use clump_model::{Handle, HostHeap, Model, PagedHeap, Settings, Trigger};
use fastrand::Rng;

use crate::host::{encode, scattered, Host, FILE, UUID};
use crate::paths::Image;
use crate::steering::VERSION_4;

/// Two launches that made [`fixture_reads`], three more reads, and a fault. It must never be made again.
const VERSION_1: &[u8] = include_bytes!("version-1.clump");
/// That model after a launch that read three pages more. It must never be made again either.
const VERSION_2: &[u8] = include_bytes!("version-2.clump");
/// Three starts of [`crate::paths::Image`] in root 1. It must never be made again either.
pub const VERSION_3: &[u8] = include_bytes!("version-3.clump");
const PROGRAM: Trigger = Trigger(0x1122_3344_5566_7788);

/// 30 scattered pages, the last of them past 4 TiB.
fn fixture_reads() -> Vec<u64> {
    (0..29)
        .map(|at| at * 17 % 29 * 100)
        .chain([1 << 31])
        .collect()
}

pub fn load(bytes: &[u8]) -> Result<Host, Error> {
    decode(bytes, HostHeap, Settings::default()).map(|(_, model)| Host::of(model))
}

/// Makes the length and the checksum right, so that the damage reaches the parser.
pub fn reseal(bytes: &mut [u8]) {
    let length = (bytes.len() as u64).to_le_bytes();
    bytes[16..24].copy_from_slice(&length);
    let (body, sum) = bytes.split_last_chunk_mut().unwrap();
    *sum = checksum(body).to_le_bytes();
}

fn random_model(rng: &mut Rng, settings: Settings) -> Host {
    let mut host = Host::with(settings);
    for _ in 0..rng.u32(..12) {
        host.request.file = Handle::numbered(rng.u64(..5));
        host.request.fault = rng.bool();
        let pages = Vec::from_iter((0..rng.u32(..200)).map(|_| rng.u64(..2000)));
        host.launch(Trigger(rng.u64(..4)), &pages);
        host.observe(rng.u64(..2000), rng.u64(..600));
    }
    host
}

#[test]
fn the_checksum_is_zlibs() {
    assert_eq!(checksum(b"123456789"), 0xcbf4_3926);
}

/// Saved bursts would never start again if this hash changed.
#[test]
fn triggers_are_hashed_as_in_version_1() {
    assert_eq!(Trigger::of(&UUID, &FILE), Trigger(0xd43a_8d19_2845_97e8));
}

#[test]
fn the_version_1_fixture_loads_whole() {
    let header = Saved::parse(VERSION_1).unwrap().header;
    assert_eq!((header.version, header.uuid), (1, UUID));
    assert_eq!((header.files, header.chunks, header.bursts), (2, 34, 1));

    let loaded = encode(&load(VERSION_1).unwrap().model);
    let [old, new] = [VERSION_1, &loaded].map(|bytes| Saved::parse(bytes).unwrap());
    let blocks = old.chunks().filter(|chunk| chunk.block);
    assert!(blocks
        .map(|block| (block.index, block.span))
        .eq([(100, 12)]));
    assert!(old.files().eq([FILE, Handle::numbered(2)]));
    assert!(old.files().eq(new.files()));
    // What has paid is saved last, so positions are compared by what they stand for.
    let contents = |saved: &Saved| {
        let chunks = Vec::from_iter(saved.chunks());
        let name = |at: u32| (chunks[at as usize].file, chunks[at as usize].index);
        let rows = chunks.iter().map(|chunk| {
            let row = chunk
                .row
                .successors()
                .map(|next| (name(next.chunk.0), next.count));
            let kind = (
                chunk.span,
                chunk.block,
                chunk.confirmed,
                chunk.unused_fetches,
            );
            (chunk.file, chunk.index, kind, Vec::from_iter(row))
        });
        let bursts = saved.bursts().map(|(trigger, failures, members)| {
            (trigger, failures, Vec::from_iter(members.map(name)))
        });
        (BTreeSet::from_iter(rows), Vec::from_iter(bursts))
    };
    assert_eq!(contents(&old), contents(&new));

    let mut host = load(VERSION_1).unwrap();
    assert_eq!(host.launch(PROGRAM, &fixture_reads()).misses, 0);
    assert_eq!(load(VERSION_1).unwrap().run(&fixture_reads()).misses, 1);
}

#[test]
fn a_round_trip_changes_no_byte() {
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let settings = Settings {
            chunk_size: 1 << rng.u32(..4),
            cluster_size: 1 << rng.u32(..9),
            ..Settings::default()
        };
        let bytes = encode(&random_model(&mut rng, settings).model);
        // The cluster size is no part of the format.
        let other = Settings {
            cluster_size: 1 << rng.u32(..9),
            ..settings
        };
        let (uuid, model) = decode(&bytes, HostHeap, other).unwrap();
        assert!(uuid == UUID && encode(&model) == bytes, "seed {seed}");
    }
}

#[test]
fn a_model_loads_only_with_the_page_size_that_it_was_saved_with() {
    let (large, settings) = (PagedHeap(16384), Settings::default());
    let mut host = Host::of(Model::new(large, settings));
    host.run(&scattered(1, 50));
    let bytes = encode(&host.model);
    assert!(encode(&decode(&bytes, large, settings).unwrap().1) == bytes);
    assert_eq!(load(&bytes).err(), Some(Error::PAGE_SIZE));
    let profile = Saved::parse(VERSION_3).unwrap();
    assert_eq!(
        import(&mut host.model, &profile, &Choice::ALL),
        Err(Error::PAGE_SIZE)
    );
}

#[test]
fn a_model_that_was_full_loads_under_the_same_cap_and_keeps_the_newest() {
    let settings = Settings {
        max_model_kb: 256,
        ..Settings::default()
    };
    let mut host = Host::with(settings);
    let newest = scattered(2, 500);
    host.run(&scattered(1, 20_000));
    host.launch(PROGRAM, &newest);
    let (_, model) = decode(&encode(&host.model), HostHeap, settings).unwrap();
    assert_eq!(Host::of(model).launch(PROGRAM, &newest).misses, 0);
}

#[test]
fn each_refusal_names_its_cause() {
    let patched = |at: usize, byte: u8| {
        let mut bytes = VERSION_1.to_vec();
        bytes[at] = byte;
        reseal(&mut bytes);
        load(&bytes).err()
    };
    let first_chunk = HEADER_BYTES + 2 * 22;
    let cases = [
        (0, b'X', Error::NotAModel),
        (8, 5, Error::Newer(5)),
        (8, 0, Error::Malformed("header")),
        (12, 8, Error::ChunkSize(8)),
        (12, 3, Error::Malformed("header")),
        (41, 0x40, Error::PAGE_SIZE),
        (41, 0x30, Error::Malformed("header")),
        (52, 0, Error::Malformed("length")),
        (HEADER_BYTES + 1, 6, Error::Malformed("file")),
        (first_chunk, 2, Error::Malformed("chunk")),
        (first_chunk + 12, 0, Error::Malformed("chunk")),
        (first_chunk + 13, 4, Error::Malformed("chunk")),
        (first_chunk + 16, 34, Error::Malformed("chunk")),
        (VERSION_1.len() - 8, 34, Error::Malformed("burst")),
    ];
    for (at, byte, error) in cases {
        assert_eq!(patched(at, byte), Some(error), "byte {at}");
    }
    assert_eq!(
        load(&[VERSION_1, &[0]].concat()).err(),
        Some(Error::TrailingBytes)
    );

    let mut host = Host::default();
    host.run(&scattered(1, 5000));
    let small = Settings {
        max_model_kb: 64,
        ..Settings::default()
    };
    assert_eq!(
        decode(&encode(&host.model), HostHeap, small).err(),
        Some(Error::TooLarge)
    );
}

#[test]
fn a_chunk_that_is_listed_twice_is_refused() {
    let mut host = Host::default();
    host.run(&[7, 9]);
    let mut bytes = encode(&host.model);
    let second_index = HEADER_BYTES + 22 + 24 + 4;
    assert_eq!(std::mem::replace(&mut bytes[second_index], 7), 9);
    reseal(&mut bytes);
    assert_eq!(load(&bytes).err(), Some(Error::Malformed("chunk")));
}

#[test]
fn the_version_2_fixture_loads_whole() {
    let saved = Saved::parse(VERSION_2).unwrap();
    assert_eq!((saved.header.version, saved.header.bursts), (2, 1));
    let reads = [fixture_reads(), vec![7, 8, 9]].concat();
    let extents = saved.lists().flat_map(|burst| burst.extents());
    assert!(extents.map(|extent| extent.index).eq(reads.iter().copied()));

    let mut host = load(VERSION_2).unwrap();
    let again = encode(&host.model);
    let again = Saved::parse(&again).unwrap();
    assert!(again.files().eq(saved.files()));
    let chunks = |saved: &Saved| Vec::from_iter(saved.chunks().map(|chunk| format!("{chunk:?}")));
    assert_eq!(chunks(&again), chunks(&saved));
    let lists = |saved: &Saved| {
        Vec::from_iter(saved.lists().map(|list| {
            let extents = Vec::from_iter(list.extents());
            (list.trigger, list.failures, list.idle_hours, extents)
        }))
    };
    assert_eq!(lists(&again), lists(&saved));
    assert_eq!(host.launch(PROGRAM, &reads).misses, 0);
}

#[test]
fn a_bad_entry_of_a_list_is_refused() {
    let (body, _) = VERSION_2.split_last_chunk::<4>().unwrap();
    let length_at = (0..body.len() - 4)
        .rev()
        .find(|at| body[*at..].starts_with(&PROGRAM.0.to_le_bytes()))
        .unwrap()
        + 12;
    let far_file = [0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 1];
    let cases: [(&[u8], bool); 7] = [
        (&[0x28, 32], true),
        (&[0x26], false),
        (&[0x80], false),
        (&[0x28, 33], false),
        (&[0x28, 0x80 | 16], false),
        (&far_file, false),
        (&[0xff; 12], false),
    ];
    for (entries, is_valid) in cases {
        let length = (entries.len() as u32).to_le_bytes();
        let mut bytes = [&body[..length_at], &length, entries, &[0; 4]].concat();
        reseal(&mut bytes);
        let error = (!is_valid).then_some(Error::Malformed("burst"));
        assert_eq!(load(&bytes).err(), error, "{entries:x?}");
    }
}

#[test]
fn every_truncation_and_every_flipped_bit_is_refused() {
    for good in [VERSION_1, VERSION_2, VERSION_3, VERSION_4] {
        for length in 0..good.len() {
            assert_eq!(
                load(&good[..length]).err(),
                Some(Error::Truncated),
                "{length}"
            );
        }
        for bit in 0..good.len() * 8 {
            let mut bytes = good.to_vec();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert!(load(&bytes).is_err(), "bit {bit}");
        }
    }
}

#[test]
fn damage_under_a_right_checksum_is_refused_or_harmless() {
    let (mut accepted, versions) = (0, [VERSION_1, VERSION_2, VERSION_3, VERSION_4]);
    for seed in 0..5000 {
        let mut rng = Rng::with_seed(seed);
        let mut bytes = versions[seed as usize % versions.len()].to_vec();
        for _ in 0..rng.u32(1..4) {
            let [at, from] = [(); 2].map(|()| rng.usize(..bytes.len() - 24));
            match rng.u8(..8) {
                0 => bytes.truncate(at.max(HEADER_BYTES)),
                1 => bytes.insert(at, rng.u8(..)),
                2 => bytes.copy_within(from..from + 24, at),
                3 => bytes[at..at + 4].fill(0xff),
                _ => bytes[at] = rng.u8(..35),
            }
        }
        reseal(&mut bytes);
        let Ok(mut host) = load(&bytes) else { continue };
        accepted += 1;
        import(
            &mut host.model,
            &Saved::parse(&bytes).unwrap(),
            &Choice::ALL,
        )
        .unwrap();
        Image::unpacked(2).start(&mut host);
        host.launch(PROGRAM, &fixture_reads());
        host.run(&fixture_reads());
        assert!(load(&encode(&host.model)).is_ok(), "seed {seed}");
    }
    assert!(
        (500..4500).contains(&accepted),
        "{accepted} of 5000 reached the model"
    );
}
