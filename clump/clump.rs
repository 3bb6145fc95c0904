// SPDX-License-Identifier: GPL-2.0

//! A disk prefetcher that learns, for each device, which chunk of which file follows which.
//!
//! A `probe` appends a read to its `device`'s log. The workers in `io` tell the `model` of it, and
//! give the model's fetches to the file's `->readahead`.
//!
//! Imports run one way: `probe` → `control` and `io` → `device` → `model` and `sys`.
//! `docs/design.md` has the reasons.

#![deny(
    unsafe_code,
    clippy::arithmetic_side_effects,
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

mod clock;
mod control;
mod device;
mod io;
// The simulator uses parts of it that the module does not.
#[allow(dead_code, unreachable_pub, unused_imports)]
mod model;
mod name;
mod pressure;
mod probe;
#[allow(unsafe_code)]
mod sys;

use control::Control;
use device::registry::Devices;
use io::oom_guard::OomGuard;
use kernel::prelude::*;
use kernel::sync::Arc;
use model::{BadDeviceValue, DeviceKnob, DeviceSettings};
use probe::{PendingLookups, Tasks, Watcher};
use sys::power::PmNotifier;
use sys::probes::Probes;
use sys::shrinker::Shrinker;

module! {
    type: Clump,
    name: "clump",
    description: "Prefetches file data that a clustered Markov chain predicts",
    license: "GPL",
}

/// The fields are dropped in this order: first what can start work, then the work, then
/// what guards it.
struct Clump {
    _probes: Probes<Watcher>,
    _shrinker: Shrinker<Devices>,
    _suspend: PmNotifier<Devices>,
    _running: Running,
    _oom_guard: Shrinker<OomGuard>,
}

/// Stops the workers and removes the sysfs files, which all hold the devices.
struct Running(Arc<Devices>, Arc<Control>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.stop();
        self.1.remove();
        self.0.interrupt_stuck_workers();
        // Learners start workers, and not the other way round.
        self.0.learners.drain();
        self.0.workqueue.drain();
    }
}

fn settings_from_parameters() -> Result<DeviceSettings> {
    let mut settings = DeviceSettings::default();
    let [given @ .., sampling]: [_; DeviceKnob::COUNT + 1] = sys::parameters::given();
    if let Some(text) = sampling {
        control::set_sampling(text.to_str().unwrap_or_default())
            .inspect_err(|_| pr_err!("sampling must be 0 or 1\n"))?;
    }
    for (knob, text) in DeviceKnob::all().zip(given) {
        let Some(text) = text else { continue };
        let text = text.to_str().map_err(|_| BadDeviceValue(knob));
        if let Err(bad) = text.and_then(|text| settings.set(knob, text)) {
            pr_err!(
                "{}\n",
                name::Text::<128>::from_arguments(format_args!("{bad}")).as_str()
            );
            return Err(EINVAL);
        }
    }
    Ok(settings)
}

impl kernel::Module for Clump {
    fn init(_: &'static ThisModule) -> Result<Self> {
        let settings = settings_from_parameters()?;
        let oom_guard = Shrinker::register(c"clump-oom-guard", Arc::new(OomGuard, GFP_KERNEL)?)?;
        let devices = Devices::new(settings, oom_guard.id())?;
        let control = Control::create(devices.clone())?;
        let running = Running(devices.clone(), control.clone());
        let suspend = PmNotifier::register(devices.clone())?;
        let shrinker = Shrinker::register(c"clump", devices.clone())?;
        let mut probes = Probes::attach(Watcher {
            devices,
            control,
            tasks: Tasks::new()?,
            lookups: PendingLookups::new()?,
        })?;
        if let Err(error) = probes.attach_to_open() {
            pr_warn!("cannot probe open() ({error:?}), so launch_prefetch will do nothing\n");
        }
        if let Err(error) = probes.attach_to_lookup() {
            pr_warn!("cannot probe lookups ({error:?}), so launches will not replay them\n");
        }
        if let Err(error) = probes.attach_to_throttle() {
            pr_warn!("cannot probe io.max ({error:?}), so throttled cgroups get prefetch too\n");
        }
        Ok(Self {
            _probes: probes,
            _shrinker: shrinker,
            _suspend: suspend,
            _running: running,
            _oom_guard: oom_guard,
        })
    }
}
