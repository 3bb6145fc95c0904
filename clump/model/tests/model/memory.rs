//! The cap, a heap that refuses, and fairness between users.

use std::cell::{Cell, RefCell};
use std::ops::{Deref, DerefMut};
use std::rc::Rc;

use clump_model::{saved, Handle, Heap, Model, Settings, Shares, Slot, Strategy, Trigger};
use fastrand::Rng;

use crate::host::{encode, scattered, Host};

/// Counts the bytes that are out, and refuses some requests at random.
#[derive(Clone)]
struct WatchedHeap {
    bytes: Rc<Cell<usize>>,
    refusals_in_256: Rc<Cell<u8>>,
    rng: Rc<RefCell<Rng>>,
}

struct Block<T>(Vec<T>, Rc<Cell<usize>>);

impl<T> Default for Block<T> {
    fn default() -> Self {
        Self(Vec::new(), Rc::default())
    }
}

impl<T> Deref for Block<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for Block<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T> Drop for Block<T> {
    fn drop(&mut self) {
        self.1.set(self.1.get() - size_of_val(&self.0[..]));
    }
}

impl WatchedHeap {
    fn new(seed: u64, refusals_in_256: u8) -> Self {
        Self {
            bytes: Rc::default(),
            refusals_in_256: Rc::new(refusals_in_256.into()),
            rng: Rc::new(Rng::with_seed(seed).into()),
        }
    }
}

impl Heap for WatchedHeap {
    type Block<T> = Block<T>;
    type Cluster = Block<Slot>;

    fn block<T: Default>(&self, len: usize) -> Option<Block<T>> {
        (self.rng.borrow_mut().u8(..) >= self.refusals_in_256.get()).then(|| {
            self.bytes.set(self.bytes.get() + len * size_of::<T>());
            Block((0..len).map(|_| T::default()).collect(), self.bytes.clone())
        })
    }

    fn cluster(&self, len: usize) -> Option<Block<Slot>> {
        self.block(len)
    }
}

fn capped(max_model_kb: u32) -> Settings {
    Settings {
        max_model_kb,
        ..Settings::default()
    }
}

/// Ever new files, tasks, users and triggers.
fn churn<H: Heap>(host: &mut Host<H>, steps: u32) {
    for step in 0..steps {
        if step % 20 == 0 {
            host.start_cold();
            host.request.reader.user = step / 20 % 50;
            host.open(Trigger(step.into()));
        }
        host.request.file = Handle::numbered(step.into());
        host.read(step.into());
    }
}

fn assert_learns<H: Heap>(host: &mut Host<H>) {
    let pages = scattered(1, 100);
    host.run(&pages);
    assert_eq!(host.run(&pages).misses, 1, "{:?}", host.model.usage());
}

#[test]
fn a_flood_of_files_and_tasks_stays_under_the_cap_and_leaves_room_to_learn() {
    for kb in [256, 1024] {
        let heap = WatchedHeap::new(0, 0);
        let mut host = Host::of(Model::new(heap.clone(), capped(kb)));
        churn(&mut host, 200_000);
        let counted = host.model.usage().model_bytes as usize;
        assert!(
            heap.bytes.get() <= counted && counted <= kb as usize * 1024,
            "{counted}"
        );
        assert_learns(&mut host);
    }
}

#[test]
fn the_least_recently_used_goes_first() {
    let (mut host, kept, idle) = (
        Host::with(capped(256)),
        scattered(1, 256),
        scattered(2, 256),
    );
    host.run(&kept);
    host.run(&idle);
    for seed in 3..30 {
        host.run(&scattered(seed, 500));
        assert_eq!(host.run(&kept).misses, 1);
    }
    assert_eq!(host.run(&idle).fetched, 0);
}

#[test]
fn trimming_reaches_a_lowered_cap() {
    let mut host = Host::default();
    host.run(&scattered(2, 50_000));
    assert!(host.model.reconfigure(capped(1024)) && host.model.is_over_cap());
    while host.model.is_over_cap() {
        assert!(host.model.trim());
    }
    assert!(host.model.usage().model_bytes <= 1 << 20);
    assert_learns(&mut host);
}

#[test]
fn a_model_takes_about_a_seventieth_of_what_was_read() {
    let mut host = Host::default();
    host.run(&scattered(1, 50_000));
    assert!(host.model.usage().model_bytes < 50_000 * 4096 / 70);
}

#[test]
fn a_heap_that_refuses_costs_updates_and_nothing_else() {
    for seed in 0..40 {
        let heap = WatchedHeap::new(seed, [20, 100, 200, 255][seed as usize % 4]);
        let mut host = Host::of(Model::new(heap.clone(), capped(512)));
        churn(&mut host, 3000);
        let usage = host.model.usage();
        assert!(
            usage.dropped > 0 && heap.bytes.get() as u64 <= usage.model_bytes,
            "seed {seed}"
        );

        heap.refusals_in_256.set(0);
        assert_learns(&mut host);
        assert!(
            saved::Saved::parse(&encode(&host.model)).is_ok(),
            "seed {seed}"
        );
        drop(host);
        assert_eq!(heap.bytes.get(), 0);
    }
}

#[test]
fn loading_without_memory_fails_cleanly() {
    let mut host = Host::default();
    host.run(&scattered(1, 2000));
    let heap = WatchedHeap::new(1, 128);
    let loaded = saved::decode(&encode(&host.model), heap.clone(), Settings::default());
    assert_eq!(
        (loaded.err(), heap.bytes.get()),
        (Some(saved::Error::NoMemory), 0)
    );
}

#[test]
fn one_user_cannot_push_out_anothers_rows() {
    let (mut host, pages) = (Host::with(capped(512)), scattered(1, 1000));
    host.run(&pages);
    host.request.reader.user = 1000;
    host.run(&scattered(2, 100_000));
    host.request.reader.user = 0;
    assert_eq!(host.run(&pages).misses, 1);
}

#[test]
fn one_users_noise_does_not_throttle_another() {
    let (mut host, pages) = (Host::default(), scattered(1, 2000));
    host.run(&pages);
    host.request.reader.user = 1000;
    let mut noise = scattered(2, 3000);
    for seed in 0..5 {
        Rng::with_seed(seed).shuffle(&mut noise);
        host.run(&noise);
    }
    host.request.reader.user = 0;
    let tally = host.run(&pages);
    assert_eq!((tally.misses, tally.lead), (1, 512));
}

#[test]
fn one_users_backlog_leaves_room_for_anothers_fetches() {
    // Under this cap the table of walkers cannot grow to hold them all.
    let mut host = Host::with(capped(256));
    let programs = Vec::from_iter((1..=200).map(|seed| scattered(seed, 10)));
    programs.iter().for_each(|pages| _ = host.run(pages));
    let (last, others) = programs.split_last().unwrap();
    for pages in others {
        host.start_cold();
        host.observe(pages[0], 1);
    }
    assert!(host.model.usage().dropped > 0);

    host.start_cold();
    (host.request.reader.user, host.request.reader.account) = (1000, 42);
    host.observe(last[0], 1);
    let mut fetches = std::iter::from_fn(|| host.model.next_fetch(Shares::ALL)).take(128);
    let own = fetches
        .find(|fetch| fetch.account == 42)
        .expect("its turn comes");
    assert_eq!(own.first.0, last[1]);
    let next = host
        .model
        .next_fetch(Shares::from_iter([own.share]))
        .unwrap();
    assert_eq!(next.first.0, last[2]);
}

#[test]
fn the_table_of_streams_grows_for_thousands_of_threads() {
    const THREADS: u32 = 3000;
    let (mut host, pages) = (Host::default(), scattered(1, 60_000));
    for (at, page) in (0..).zip(&pages) {
        host.request.reader.task = 10_000 + at % THREADS;
        host.observe(*page, 1);
    }
    assert!(host.model.stream_overflows() > 0);
    let late = &pages[pages.len() / 2..];
    let steps = late.iter().zip(&late[THREADS as usize..]);
    let lost = steps.filter(|(from, to)| host.predict(**from, Strategy::Greedy, 1) != [**to]);
    assert!(lost.count() < late.len() / 10);
}
