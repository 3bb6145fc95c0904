//! The clustered chain under the `paper` policy, against a map of naive rows.

use std::collections::BTreeMap;

use clump_model::saved::Saved;
use clump_model::{Handle, Settings, Shares};
use fastrand::Rng;

use crate::host::{encode, paper, Host};
use crate::rows::NaiveRow;

/// One number for a chunk of a numbered file.
fn key(file: Handle, index: u64) -> u64 {
    (u64::from(file.words[0]) << 48) | index
}

/// The model's rows, read from its saved form.
fn rows(host: &Host) -> BTreeMap<u64, NaiveRow> {
    let bytes = encode(&host.model);
    let saved = Saved::parse(&bytes).unwrap();
    let files: Vec<_> = saved.files().collect();
    let keys = saved
        .chunks()
        .map(|chunk| key(files[chunk.file as usize], chunk.index));
    let keys: Vec<_> = keys.collect();
    let rows = saved.chunks().map(|chunk| {
        let entries = chunk.row.successors();
        NaiveRow(
            entries
                .map(|next| (keys[next.chunk.0 as usize], next.count))
                .collect(),
        )
    });
    keys.iter().copied().zip(rows).collect()
}

#[test]
fn rows_and_fetches_equal_those_of_a_naive_chain() {
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let settings = Settings {
            chunk_size: 1 << rng.u32(..5),
            cluster_size: 1 << rng.u32(..13),
            window_size: rng.u32(1..40),
            ..paper()
        };
        let chunk_size = u64::from(settings.chunk_size);
        let mut host = Host::with(settings);
        let mut naive = BTreeMap::<u64, NaiveRow>::new();
        let mut previous = [None; 3];
        // Some files are read beyond 4 TiB.
        let (base, extent) = (rng.u64(..2) << 35, rng.u64(10..500));
        for _ in 0..1500 {
            if rng.u8(..20) == 0 {
                host.start_cold();
            }
            let (task, file) = (rng.usize(..3), Handle::numbered(rng.u64(..4)));
            let (first, pages) = (base + rng.u64(..extent), rng.u64(1..6));
            host.request.reader.task = task as u32 + 1;
            host.request.file = file;
            let misses = host.tally.misses;
            host.observe(first, pages);

            for chunk in (first..first + pages).map(|page| key(file, page / chunk_size)) {
                naive.entry(chunk).or_default();
                if let Some(from) = previous[task].replace(chunk).filter(|from| *from != chunk) {
                    naive.get_mut(&from).unwrap().record(chunk);
                }
            }
            let cn1 = naive[&previous[task].unwrap()].0.first();
            let expected = cn1.filter(|_| host.tally.misses > misses);
            let fetch = host.model.next_fetch(Shares::ALL);
            assert_eq!(
                fetch.map(|fetch| (key(fetch.file, fetch.first.0 / chunk_size), fetch.pages)),
                expected.map(|(chunk, _)| (*chunk, settings.window_size)),
                "seed {seed}"
            );
            fetch.inspect(|fetch| host.fetch(fetch));
            assert!(!host.model.has_work(Shares::ALL), "seed {seed}");
        }
        assert_eq!(rows(&host), naive, "seed {seed}");
    }
}

#[test]
fn no_row_leads_to_a_chunk_that_took_an_evicted_ones_number() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let cluster_size = 1 << rng.u32(..7);
        let mut host = Host::with(Settings {
            max_model_kb: 64,
            cluster_size,
            ..paper()
        });
        let pages: Vec<_> = (0..5000).map(|_| rng.u64(..3000)).collect();
        host.run(&pages);
        let rows = rows(&host);
        assert!(
            (100..1500).contains(&rows.len()),
            "seed {seed}: {}",
            rows.len()
        );
        let file = key(host.request.file, 0);
        for (from, row) in rows {
            for (to, _) in row.0 {
                let step = [from - file, to - file];
                assert!(
                    pages.windows(2).any(|pair| pair == step),
                    "seed {seed}: {step:?}"
                );
            }
        }
    }
}
