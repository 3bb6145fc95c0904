//! A page cache without readahead, which hosts a model as the module does.

use std::collections::{HashMap, VecDeque};

use clump_model::{
    saved, Cause, Fetch, Group, Handle, Heap, HostHeap, Kind, Millis, Model, Outcome, Page, Reader,
    Request, Run, Settings, Shares, Strategy, Trigger,
};

pub const UUID: saved::Uuid = *b"0123456789abcdef";
pub const FILE: Handle = Handle::numbered(1);

/// What one run of a program came to, in pages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub misses: usize,
    pub fetched: usize,
    pub used: usize,
    /// The most that were fetched and not yet used.
    pub lead: usize,
}

impl Tally {
    pub fn wasted(&self) -> usize {
        self.fetched - self.used
    }
}

pub struct Host<H: Heap = HostHeap> {
    pub model: Model<H>,
    /// Who reads next, from which file, and when.
    pub request: Request,
    pub group: Group,
    /// Since the cache was dropped.
    pub tally: Tally,
    pub fetched: Vec<u64>,
    /// The most pages that the cache holds. The oldest goes.
    pub capacity: usize,
    added: VecDeque<([u32; 5], u64)>,
    /// Files that no longer exist.
    pub gone: Vec<Handle>,
    /// The file at each path of the reader's root. One that a fetch finds there serves instead.
    pub tree: HashMap<Vec<u8>, Handle>,
    /// What a read of each cached page would find.
    cache: HashMap<([u32; 5], u64), Kind>,
}

impl Default for Host {
    fn default() -> Self {
        Self::with(Settings::default())
    }
}

impl Host {
    pub fn with(settings: Settings) -> Self {
        Self::of(Model::new(HostHeap, settings))
    }
}

impl<H: Heap> Host<H> {
    pub fn of(model: Model<H>) -> Self {
        let reader = Reader {
            task: 1,
            ..Reader::default()
        };
        Self {
            model,
            request: Request {
                reader,
                file: FILE,
                ..Request::default()
            },
            group: Group::default(),
            tally: Tally::default(),
            fetched: Vec::new(),
            capacity: usize::MAX,
            added: VecDeque::new(),
            gone: Vec::new(),
            tree: HashMap::new(),
            cache: HashMap::new(),
        }
    }

    /// Empties the cache, lets a minute pass, and makes a new task the reader.
    pub fn start_cold(&mut self) {
        self.cache.clear();
        self.added.clear();
        self.fetched.clear();
        self.tally = Tally::default();
        self.request.now = Millis(self.request.now.0.wrapping_add(60_000));
        self.request.reader.task += 1;
        self.request.reader.cause = None;
    }

    /// Puts `page` into the cache behind the model's back.
    pub fn warm(&mut self, page: u64) {
        self.cache
            .insert((self.request.file.words, page), Kind::Hit);
    }

    /// Caches `page` as Linux's readahead would.
    pub fn read_ahead(&mut self, page: u64) {
        let key = (self.request.file.words, page);
        self.cache.entry(key).or_insert(Kind::ReadAhead);
    }

    pub fn evict(&mut self, page: u64) {
        self.cache.remove(&(self.request.file.words, page));
    }

    /// One request, with no prefetch after it.
    pub fn observe(&mut self, first: u64, pages: u64) {
        let runs = (first..first + pages).map(|page| {
            let found = self
                .cache
                .insert((self.request.file.words, page), Kind::Hit);
            let kind = found.unwrap_or(Kind::Miss);
            self.added
                .extend(found.is_none().then_some((self.request.file.words, page)));
            self.tally.misses += usize::from(kind == Kind::Miss);
            self.tally.used += usize::from(kind == Kind::Prefetched);
            Run {
                first: Page(page),
                pages: 1,
                kind,
            }
        });
        let runs: Vec<_> = runs.collect();
        self.model.observe_in(self.group, &self.request, runs);
    }

    pub fn fetch(&mut self, fetch: &Fetch) {
        if self.gone.contains(&fetch.file) {
            return self.model.fetched(fetch, Outcome::GONE);
        }
        let mut outcome = Outcome::default();
        let path = self.model.path_of(&fetch.file);
        outcome.found = path.and_then(|path| self.tree.get(path.bytes).copied());
        let file = outcome.found.unwrap_or(fetch.file);
        for page in fetch.first.0..fetch.first.0 + u64::from(fetch.pages) {
            self.cache.entry((file.words, page)).or_insert_with(|| {
                outcome.read(fetch, Page(page));
                self.fetched.push(page);
                self.added.push_back((file.words, page));
                Kind::Prefetched
            });
        }
        self.tally.fetched = self.fetched.len();
        self.tally.lead = self.tally.lead.max(self.tally.wasted());
        self.model.fetched(fetch, outcome);
    }

    /// Makes every fetch that the model has.
    pub fn drain(&mut self) {
        while self.added.len() > self.capacity {
            self.cache.remove(&self.added.pop_front().unwrap());
        }
        for _ in 0..1_000_000 {
            let Some(fetch) = self.model.next_fetch(Shares::ALL) else {
                return;
            };
            self.fetch(&fetch);
        }
        panic!("the model never runs out of fetches");
    }

    pub fn read(&mut self, page: u64) {
        self.observe(page, 1);
        self.drain();
    }

    pub fn read_all(&mut self, pages: &[u64]) -> Tally {
        pages.iter().for_each(|page| self.read(*page));
        self.tally
    }

    /// A cold run of a program that reads `pages`.
    pub fn run(&mut self, pages: &[u64]) -> Tally {
        self.start_cold();
        self.read_all(pages)
    }

    /// Opens a file as the cause of the reads that follow. Returns whether that set off a burst.
    pub fn open(&mut self, trigger: Trigger) -> bool {
        let launched = self.set_off(trigger);
        self.drain();
        launched
    }

    /// The same, but it makes no fetch.
    pub fn set_off(&mut self, trigger: Trigger) -> bool {
        let reader = self.caused_by(trigger);
        (self.model).opened_in(self.group, trigger, &reader, self.request.now)
    }

    /// Opens a program to run it.
    pub fn load(&mut self, trigger: Trigger) {
        let reader = self.caused_by(trigger);
        self.model
            .loading_in(self.group, trigger, &reader, self.request.now);
        self.drain();
    }

    /// Starts the program that was loaded. `trigger` has its arguments.
    pub fn start(&mut self, trigger: Trigger) {
        let reader = self.caused_by(trigger);
        self.model
            .started_in(self.group, trigger, &reader, self.request.now);
        self.drain();
    }

    pub fn caused_by(&mut self, trigger: Trigger) -> Reader {
        let reader = &mut self.request.reader;
        reader.cause = Some(Cause {
            trigger,
            task: reader.task,
        });
        reader.last_opened = Some(trigger);
        *reader
    }

    /// A cold run that begins by opening `trigger`.
    pub fn launch(&mut self, trigger: Trigger, pages: &[u64]) -> Tally {
        self.start_cold();
        self.open(trigger);
        self.read_all(pages)
    }

    pub fn predict(&self, page: u64, strategy: Strategy, steps: u32) -> Vec<u64> {
        let steps = self
            .model
            .predict(&self.request.file, Page(page), strategy, steps);
        steps.map(|(_, page)| page.0).collect()
    }
}

/// `count` pages that are far from each other, and from those of any other `seed` below 256.
pub fn scattered(seed: u64, count: u64) -> Vec<u64> {
    let mut pages: Vec<_> = (0..count).map(|at| (seed << 32) + at * 100).collect();
    fastrand::Rng::with_seed(seed).shuffle(&mut pages);
    pages
}

pub fn paper() -> Settings {
    Settings {
        policy: clump_model::Policy::Paper,
        ..Settings::default()
    }
}

pub fn encode<H: Heap + Clone>(model: &Model<H>) -> Vec<u8> {
    let mut bytes = vec![0; saved::size_bound(model)];
    let length = saved::encode(model, &UUID, &mut bytes).expect("size_bound is enough");
    bytes.truncate(length);
    bytes
}
