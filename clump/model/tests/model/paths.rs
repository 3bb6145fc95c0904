//! Files and triggers by their paths: copies, upgrades, profiles and lookups.

use clump_model::saved::{import, Choice, Error, Saved};
use clump_model::{Handle, Kind, Page, Path, Run, Settings, Shares, Trigger, TriggerName, View};

use crate::host::{encode, Host, Tally, UUID};
use crate::saved::{load, reseal, VERSION_3};

const FILES: u64 = 10;
const PAGES: [u64; 4] = [700, 100, 500, 300];

fn plain(bytes: &[u8]) -> Path<'_> {
    Path {
        bytes,
        ..Path::default()
    }
}

fn view(root: u32) -> View {
    View { root, user: 0 }
}

/// A program that reads some pages of each of its libraries.
#[derive(Clone, Copy)]
pub struct Image {
    root: u32,
    /// Copies share paths and no handle.
    copy: u64,
    is_secret: bool,
}

impl Image {
    pub fn unpacked(root: u32) -> Self {
        Self {
            root,
            copy: root.into(),
            is_secret: false,
        }
    }

    fn libraries(self) -> impl Iterator<Item = (Vec<u8>, Handle)> {
        let file = move |at| Handle::numbered(self.copy * 100 + at);
        (1..=FILES).map(move |at| (format!("/lib/{at}.so").into_bytes(), file(at)))
    }

    /// Makes it the root of a new task on a cold cache, and returns its trigger.
    fn enter(self, host: &mut Host, is_program: bool) -> Trigger {
        host.start_cold();
        host.tree = self.libraries().collect();
        host.model.set_root(self.root);
        (host.model).set_trigger_name(TriggerName::of(b"/app", is_program));
        Trigger::of(&UUID, &Handle::numbered(self.copy * 100))
    }

    pub fn start(self, host: &mut Host) -> Tally {
        let trigger = self.enter(host, false);
        host.open(trigger);
        self.read(host)
    }

    /// Runs it as a program. Also returns the pages that were fetched while it was being loaded.
    fn run(self, host: &mut Host, arguments: u16) -> (Tally, usize) {
        let trigger = self.enter(host, true);
        host.load(trigger.with_arguments(0));
        let early = host.tally.fetched;
        host.start(trigger.with_arguments(arguments));
        (self.read(host), early)
    }

    fn read(self, host: &mut Host) -> Tally {
        for (bytes, file) in self.libraries() {
            let path = Path {
                is_secret: self.is_secret,
                ..plain(&bytes)
            };
            host.model.named(&file, path, view(self.root));
            host.request.file = file;
            host.read_all(&PAGES);
        }
        host.tally
    }

    fn learned(self) -> Host {
        let mut host = Host::default();
        let misses = [(); 3].map(|()| self.start(&mut host).misses);
        assert_eq!(misses, [FILES as usize * PAGES.len(), 0, 0]);
        host
    }
}

fn assert_all_fetched(tally: Tally) {
    assert_eq!((tally.misses, tally.wasted()), (0, 0));
}

#[test]
fn a_copy_in_another_root_is_fetched_at_its_first_start_and_the_original_stays_learned() {
    let mut host = Image::unpacked(1).learned();
    for root in [2, 1, 2] {
        assert_all_fetched(Image::unpacked(root).start(&mut host));
    }
}

#[test]
fn a_copy_of_a_program_is_fetched_while_it_is_being_loaded_whatever_its_arguments_turn_out_to_be() {
    let mut host = Host::default();
    for _ in 0..3 {
        Image::unpacked(1).run(&mut host, 7);
    }
    for (root, arguments) in [(2, 7), (3, 8)] {
        let (tally, early) = Image::unpacked(root).run(&mut host, arguments);
        assert!(early > 0);
        assert_all_fetched(tally);
    }
    assert_eq!(host.model.usage().bursts, 3);
    let (tally, early) = Image::unpacked(4).run(&mut host, 8);
    assert_eq!(early, 0, "its namesakes differ");
    assert_all_fetched(tally);
}

#[test]
fn files_that_an_upgrade_has_replaced_are_fetched_at_once() {
    let old = Image::unpacked(1);
    let mut host = old.learned();
    assert_all_fetched(Image { copy: 2, ..old }.start(&mut host));
}

#[test]
fn the_version_3_fixture_loads_whole() {
    let saved = Saved::parse(VERSION_3).unwrap();
    assert_eq!((saved.header.version, saved.header.bursts), (3, 1));
    assert_eq!(encode(&load(VERSION_3).unwrap().model), VERSION_3);
    for root in [1, 2] {
        assert_all_fetched(Image::unpacked(root).start(&mut load(VERSION_3).unwrap()));
    }
}

#[test]
fn a_profile_serves_a_model_that_has_never_seen_its_files() {
    let (mut host, saved) = (Host::default(), Saved::parse(VERSION_3).unwrap());
    assert_eq!(import(&mut host.model, &saved, &Choice::ALL), Ok(1));
    let once = encode(&host.model);
    assert_eq!(import(&mut host.model, &saved, &Choice::ALL), Ok(1));
    assert_eq!(encode(&host.model), once);
    let profile = Saved::parse(&once).unwrap();
    assert!(profile.files().all(|file| file.needs_path()));
    assert_all_fetched(Image::unpacked(2).start(&mut host));
}

#[test]
fn a_profile_that_would_fill_half_of_the_cap_is_refused() {
    let mut trained = Host::default();
    for root in 1..40 {
        Image::unpacked(root).start(&mut trained);
    }
    let mut host = Host::with(Settings {
        max_model_kb: 64,
        ..Settings::default()
    });
    let (bytes, before) = (encode(&trained.model), encode(&host.model));
    let outcome = import(
        &mut host.model,
        &Saved::parse(&bytes).unwrap(),
        &Choice::ALL,
    );
    assert_eq!(
        (outcome, encode(&host.model)),
        (Err(Error::TooLarge), before)
    );
}

#[test]
fn a_path_that_could_leave_its_root_is_refused() {
    let at = (VERSION_3.windows(9)).position(|bytes| bytes == b"/lib/1.so");
    let paths = [
        b"/lib/x.so",
        b"/../../so",
        b"lib//1.so",
        b"/lib//.so",
        b"/lib/\0.so",
        b"/lib/1.s/",
    ];
    for (case, path) in paths.into_iter().enumerate() {
        let mut bytes = VERSION_3.to_vec();
        bytes[at.unwrap()..][..9].copy_from_slice(path);
        reseal(&mut bytes);
        let error = (case > 0).then_some(Error::Malformed("path"));
        assert_eq!(load(&bytes).err(), error, "{}", path.escape_ascii());
    }
}

#[test]
fn the_names_of_encrypted_files_are_not_saved() {
    for is_secret in [false, true] {
        let image = Image {
            is_secret,
            ..Image::unpacked(1)
        };
        let bytes = encode(&image.learned().model);
        assert_eq!(bytes.windows(5).any(|part| part == b"/lib/"), !is_secret);
    }
}

fn lookup(number: usize) -> (Handle, Kind) {
    (Handle::lookup(format!("/{number}").as_bytes()), Kind::Miss)
}

/// Starts a walk that has these requests. Returns the lookups that were replayed before the first.
fn walk(host: &mut Host, requests: &[(Handle, Kind)]) -> usize {
    host.start_cold();
    host.set_off(Trigger(1 << 16));
    let mut replayed = 0;
    while let Some(fetch) = host.model.next_fetch(Shares::ALL) {
        replayed += usize::from(fetch.file.is_lookup());
        host.fetch(&fetch);
    }
    for (at, (file, kind)) in (0..).zip(requests.iter().copied()) {
        host.request.file = file;
        let first = Page(if file.is_name() { 0 } else { at * 100 });
        let pages = 1;
        host.model
            .observe(&host.request, [Run { first, pages, kind }]);
    }
    replayed
}

#[test]
fn lookups_are_replayed_unless_the_blocks_that_they_waited_for_are() {
    let lookups = Vec::from_iter((0..40).map(lookup));
    let with_blocks = (lookups.iter()).flat_map(|name| [(Handle::METADATA, Kind::Miss), *name]);
    for (requests, replayed) in [(with_blocks.collect(), 0), (lookups, 40)] {
        let mut host = Host::default();
        walk(&mut host, &requests);
        assert_eq!(walk(&mut host, &[]), replayed);
    }
}

#[test]
fn a_list_that_is_replayed_gains_only_the_lookups_that_wait() {
    let mut host = Host::default();
    walk(&mut host, &Vec::from_iter((0..40).map(lookup)));
    let idle = (40..50).map(|number| (lookup(number).0, Kind::ReadAhead));
    walk(&mut host, &Vec::from_iter(idle.chain([lookup(50)])));
    assert_eq!(walk(&mut host, &[]), 41);
}
