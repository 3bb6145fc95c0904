// SPDX-License-Identifier: GPL-2.0

//! A disk prefetcher that learns, for each device, which chunk of which file follows which.
//!
//! A read flows one way: `sys::probes` → `observe` → `device` → `model` → `prefetch` → the file's
//! `->readahead`. `docs/design.md` has the reasons.

#![deny(
    unsafe_code,
    clippy::arithmetic_side_effects,
    clippy::indexing_slicing,
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic
)]

mod binding;
mod control;
mod crowd;
mod device;
mod devices;
mod disk_queue;
mod eviction;
mod ext4;
mod fetcher;
mod folio_size;
mod fresh;
mod heap;
mod identity;
mod lanes;
mod lookup;
// The simulator uses parts of it that the module does not.
#[allow(dead_code, unreachable_pub, unused_imports)]
mod model;
mod name;
mod notes;
mod observe;
mod pace;
mod payer;
mod prefetch;
mod pressure;
mod raw;
mod reprieve;
mod routes;
mod stats;
#[allow(unsafe_code)]
mod sys;
mod sysfs;
mod throttle;
mod tickets;
mod timestamp;
mod touches;
mod transfer;
mod triggers;

use devices::Devices;
use kernel::prelude::*;
use kernel::sync::Arc;
use model::{BadValue, Settings};
use observe::Watcher;
use reprieve::Reprieve;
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
    _reprieve: Shrinker<Reprieve>,
}

/// Stops the workers and removes the sysfs files, which all hold the devices.
struct Running(Arc<Devices>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.stop();
        sysfs::remove(&self.0);
        self.0.workqueue.drain();
    }
}

fn settings_from_parameters() -> Result<Settings> {
    let mut settings = Settings::default();
    for (knob, text) in sys::parameters::given() {
        let text = text.to_str().map_err(|_| BadValue(knob));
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
        let reprieve = Shrinker::register(c"clump-reprieve", Arc::new(Reprieve, GFP_KERNEL)?)?;
        let devices = Devices::new(settings, reprieve.id())?;
        let running = Running(devices.clone());
        sysfs::create(&devices)?;
        let suspend = PmNotifier::register(devices.clone())?;
        let shrinker = Shrinker::register(c"clump", devices.clone())?;
        let mut probes = Probes::attach(Watcher(devices))?;
        if let Err(error) = probes.attach_to_open() {
            pr_warn!("cannot probe open() ({error:?}), so launch_prefetch will do nothing\n");
        }
        if let Err(error) = probes.attach_to_throttle() {
            pr_warn!("cannot probe io.max ({error:?}), so throttled cgroups get prefetch too\n");
        }
        Ok(Self {
            _probes: probes,
            _shrinker: shrinker,
            _suspend: suspend,
            _running: running,
            _reprieve: reprieve,
        })
    }
}
