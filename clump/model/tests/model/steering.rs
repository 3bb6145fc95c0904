//! Forgetting and pinning a burst, and what a saved model keeps of that.

use clump_model::saved::{Error, Saved};
use clump_model::{Millis, Settings, SteeringError, Trigger, TriggerName};

use crate::host::{encode, scattered, Host};
use crate::saved::{load, reseal};
use crate::savings::{Metered, PROGRAM};

/// Two launches of 40 scattered pages by `PATH`, pinned. It must never be made again.
pub const VERSION_4: &[u8] = include_bytes!("version-4.clump");
const PATH: &[u8] = b"/opt/odd \xff\n/program";

fn capped(max_model_kb: u32) -> Host {
    Host::with(Settings {
        max_model_kb,
        ..Settings::default()
    })
}

fn chunks_of(host: &mut Host, trigger: Trigger) -> u32 {
    let mut bursts = host.model.learned(host.request.now);
    (bursts.find(|burst| burst.trigger == trigger)).map_or(0, |burst| burst.chunks)
}

#[test]
fn a_forgotten_burst_is_not_launched_and_the_others_are() {
    let (mut host, other) = (Host::default(), Trigger(7 << 32));
    host.launch(PROGRAM, &scattered(1, 100));
    host.launch(other, &scattered(2, 100));
    assert_eq!(host.model.forget(PROGRAM), Ok(()));
    assert_eq!(host.model.forget(PROGRAM), Err(SteeringError::Unknown));
    assert_eq!(host.launch(PROGRAM, &[]).fetched, 0);
    assert_eq!(host.launch(other, &scattered(2, 100)).misses, 0);
}

#[test]
fn a_pinned_burst_outlasts_what_would_push_it_out() {
    let kept = [false, true].map(|is_pinned| {
        let mut host = capped(128);
        for _ in 0..2 {
            host.launch(PROGRAM, &scattered(1, 3000));
        }
        let whole = chunks_of(&mut host, PROGRAM);
        host.model.pin(PROGRAM, is_pinned).unwrap();
        for other in 2..100 {
            for _ in 0..2 {
                host.launch(Trigger(other << 40), &scattered(other, 600));
            }
        }
        assert!(!host.model.is_over_cap());
        chunks_of(&mut host, PROGRAM) * 100 / whole
    });
    assert!(kept[0] < 50 && kept[1] == 100, "{kept:?}");
}

#[test]
fn pins_leave_half_of_the_model_to_the_rest_and_yield_to_a_lower_cap() {
    let mut host = Host::default();
    host.launch(PROGRAM, &scattered(1, 30_000));
    let mut settings = *host.model.settings();
    host.model.pin(PROGRAM, true).unwrap();
    settings.max_model_kb = 128;
    assert!(host.model.reconfigure(settings));
    assert_eq!(
        host.model.pin(PROGRAM, true),
        Err(SteeringError::TooMuchPinned)
    );
    while host.model.usage().clusters > 0 {
        assert!(chunks_of(&mut host, PROGRAM) > 29_000);
        assert!(host.model.trim());
    }
    assert!(host.model.trim() && chunks_of(&mut host, PROGRAM) < 29_999);
}

fn named_and_pinned() -> Host {
    let mut metered = Metered::of(Host::default());
    for _ in 0..2 {
        metered.launch(PROGRAM, &scattered(1, 40));
    }
    let model = &mut metered.host.model;
    model.name_triggers(|_| Some(TriggerName::of(PATH, true)));
    for path in [b"/another".as_slice(), PATH] {
        model.spell_triggers(|_, out| {
            out[..path.len()].copy_from_slice(path);
            Some(path.len())
        });
    }
    model.pin(PROGRAM, true).unwrap();
    metered.host
}

#[test]
fn a_burst_takes_only_the_path_that_fits_its_name() {
    let mut host = named_and_pinned();
    assert_eq!(host.model.learned(Millis(0)).next().unwrap().path, PATH);
}

#[test]
fn the_version_4_fixture_loads_whole() {
    assert_eq!(Saved::parse(VERSION_4).unwrap().header.version, 4);
    let mut host = load(VERSION_4).unwrap();
    assert!(encode(&host.model) == VERSION_4);
    let burst = host.model.learned(Millis(0)).next().unwrap();
    assert_eq!((burst.path, burst.runs, burst.is_pinned), (PATH, 2, true));
    assert_eq!(burst.totals.real.used, 40);
    assert_eq!(host.launch(PROGRAM, &scattered(1, 40)).misses, 0);
}

#[test]
fn a_bad_history_is_refused() {
    let path_at = VERSION_4.len() - 4 - PATH.len();
    // A path that is not the name's, a path that is too long, and an unknown flag.
    for (at, byte) in [(path_at + 1, b'x'), (path_at - 1, 200), (path_at - 54, 2)] {
        let mut bytes = VERSION_4.to_vec();
        bytes[at] = byte;
        reseal(&mut bytes);
        assert_eq!(
            load(&bytes).err(),
            Some(Error::Malformed("history")),
            "byte {at}"
        );
    }
}

#[test]
fn a_model_without_history_is_saved_as_version_3() {
    let mut host = Host::default();
    host.launch(PROGRAM, &scattered(1, 40));
    assert_eq!(
        Saved::parse(&encode(&host.model)).unwrap().header.version,
        3
    );
}
