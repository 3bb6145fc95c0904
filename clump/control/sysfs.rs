// SPDX-License-Identifier: GPL-2.0

//! `/sys/kernel/clump`, as `docs/sysfs.md` describes it.

use super::knobs::set_sampling;
use super::state::Operations;
use super::tables::{self, Table};
use crate::device::costs::{Cost, COSTS};
use crate::device::registry::Devices;
use crate::device::sampling;
use crate::device::state::Device;
use crate::device::stats::{Snapshot, Stat, STATS};
use crate::model::DeviceKnob;
use crate::name::Name;
use crate::sys::sysfs::{Content, Directory, Opener};
use core::fmt::Write;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

#[derive(Clone, Copy)]
enum Subject {
    Knob(DeviceKnob),
    Sampling,
    Stat(Stat),
    State,
    Filesystem,
    Uuid,
    Cost(Cost),
    Reset,
    Model,
    Import,
    Rules,
    Table(Table),
}

/// The sysfs tree. Its files hold this, so [`Control::remove`] must be called to free it.
#[pin_data]
pub(crate) struct Control {
    #[pin]
    operations: Operations,
    /// Taken before the operations' turn.
    #[pin]
    directories: Mutex<Option<Directories>>,
}

impl Control {
    pub(crate) fn create(devices: Arc<Devices>) -> Result<Arc<Self>> {
        let control = pin_init!(Self {
            operations <- Operations::new(devices),
            directories <- new_mutex!(None, "clump directories"),
        });
        let control = Arc::pin_init(control, GFP_KERNEL)?;
        let directories = create_top(&control)?;
        *control.directories.lock() = Some(directories);
        Ok(control)
    }

    pub(crate) fn remove(&self) {
        *self.directories.lock() = None;
    }

    /// Has a worker bring the devices' directories up to date. It does not sleep, and returns
    /// `false` if there is no memory.
    pub(crate) fn update_later(self: &Arc<Self>) -> bool {
        let control = self.clone();
        self.devices().workqueue.spawn(move || update(&control))
    }

    fn devices(&self) -> &Devices {
        &self.operations.devices
    }
}

struct File {
    control: Arc<Control>,
    /// `None` in the top directory.
    device: Option<u16>,
    subject: Subject,
}

impl File {
    fn device(&self) -> Option<&Device> {
        self.control.devices().get(self.device?)
    }
}

fn state(device: &Device) -> &'static str {
    let entry = device.entry();
    let (idle_because, identity) = (entry.idle_because(), entry.identity);
    drop(entry);
    let is_shared = || {
        let raw = identity.raw.filter(|_| identity.filesystem.is_none())?;
        device.raw_cache.is_shared(&raw.find()?).then_some("shared")
    };
    idle_because.or_else(is_shared).unwrap_or("active")
}

impl Content for File {
    fn show(&self, out: &mut dyn Write) -> Result {
        match (self.subject, self.device()) {
            (Subject::Knob(knob), None) => self
                .control
                .devices()
                .registry
                .lock()
                .settings
                .show(knob, out)?,
            (Subject::Knob(knob), Some(device)) => device.entry().settings.show(knob, out)?,
            (Subject::Stat(stat), Some(device)) => {
                let engine = device.caught_up();
                let model = &engine.model;
                let now = Snapshot {
                    counters: &device.counters,
                    usage: model.usage(),
                    accounts: model.accounts(),
                    evictions: model.evictions(),
                    burst_overflows: model.burst_overflows(),
                    stream_overflows: model.stream_overflows(),
                    totals: engine.meter.totals,
                    per_cpu: self.control.devices().per_cpu(device),
                };
                write!(out, "{}", stat(&now))?;
            }
            (Subject::Cost(cost), Some(device)) => {
                write!(out, "{}", cost(&device.engine().costs(&device.costs)))?;
            }
            (Subject::Sampling, None) => write!(out, "{}", u8::from(sampling::is_enabled()))?,
            (Subject::Rules, None) => self.control.operations.show_rules(out)?,
            (Subject::State, Some(device)) => out.write_str(state(device))?,
            (Subject::Filesystem, Some(device)) => {
                let filesystem = device.entry().identity.filesystem;
                out.write_str(
                    filesystem
                        .as_ref()
                        .map_or("raw", |filesystem| filesystem.kind.as_str()),
                )?;
            }
            (Subject::Uuid, Some(device)) => {
                let uuid = device.entry().identity.uuid();
                for (at, byte) in uuid.iter().flatten().enumerate() {
                    let dash = if matches!(at, 4 | 6 | 8 | 10) {
                        "-"
                    } else {
                        ""
                    };
                    write!(out, "{dash}{byte:02x}")?;
                }
            }
            _ => return Err(EINVAL),
        }
        Ok(out.write_char('\n')?)
    }

    fn store(&self, text: &str) -> Result {
        match (self.subject, self.device()) {
            (Subject::Knob(knob), device) => self.control.operations.set_knob(device, knob, text),
            (Subject::Sampling, None) => set_sampling(text),
            (Subject::Rules, None) => self.control.operations.set_rules(text),
            (Subject::Reset, Some(device)) if text.trim_ascii() == "1" => {
                self.control.operations.reset(device);
                Ok(())
            }
            _ => Err(EINVAL),
        }
    }

    fn read(&self, opener: Opener, offset: usize, out: &mut [u8]) -> Result<usize> {
        let (operations, device) = (&self.control.operations, self.device().ok_or(EINVAL)?);
        match self.subject {
            Subject::Model => operations.read_model(device, opener, offset, out),
            Subject::Table(table) => operations.read_table((table, device), opener, offset, out),
            _ => Err(EINVAL),
        }
    }

    fn write(&self, opener: Opener, offset: usize, bytes: &[u8]) -> Result {
        match (self.subject, self.device()) {
            (Subject::Import, device) | (Subject::Model, device @ None) => {
                (self.control.operations).write_model(device, opener, offset, bytes)
            }
            (Subject::Table(Table::Launches), Some(device)) => tables::steer(device, bytes),
            _ => Err(EINVAL),
        }
    }
}

/// Here and below, children come before their parents, so that they are dropped first.
struct DeviceDirectory {
    name: Name,
    _costs: Directory<File>,
    _stats: Directory<File>,
    _own: Directory<File>,
}

struct Directories {
    /// By the devices' positions.
    each: KVVec<Option<DeviceDirectory>>,
    devices: Directory<File>,
    _top: Directory<File>,
}

fn add_knobs(directory: &mut Directory<File>, file: impl Fn(Subject) -> File) -> Result {
    DeviceKnob::all()
        .try_for_each(|knob| directory.add_text(knob.name(), 0o644, file(Subject::Knob(knob))))
}

fn create_top(control: &Arc<Control>) -> Result<Directories> {
    let file = |subject| File {
        control: control.clone(),
        device: None,
        subject,
    };
    let mut top = Directory::new("clump")?;
    add_knobs(&mut top, file)?;
    top.add_text("sampling", 0o644, file(Subject::Sampling))?;
    top.add_text("rules", 0o600, file(Subject::Rules))?;
    top.add_binary("load", 0o200, file(Subject::Model))?;
    Ok(Directories {
        each: KVVec::new(),
        devices: top.subdirectory("devices")?,
        _top: top,
    })
}

fn create_for(
    control: &Arc<Control>,
    index: u16,
    name: Name,
    parent: &Directory<File>,
) -> Result<DeviceDirectory> {
    let file = |subject| File {
        control: control.clone(),
        device: Some(index),
        subject,
    };
    let mut own = parent.subdirectory(name.as_str())?;
    add_knobs(&mut own, file)?;
    own.add_text("state", 0o444, file(Subject::State))?;
    own.add_text("filesystem", 0o444, file(Subject::Filesystem))?;
    own.add_text("uuid", 0o444, file(Subject::Uuid))?;
    own.add_text("reset", 0o200, file(Subject::Reset))?;
    own.add_binary("model", 0o400, file(Subject::Model))?;
    own.add_binary("import", 0o200, file(Subject::Import))?;
    own.add_binary("cgroups", 0o444, file(Subject::Table(Table::Cgroups)))?;
    own.add_binary("launches", 0o600, file(Subject::Table(Table::Launches)))?;
    let mut costs = own.subdirectory("costs")?;
    for (name, cost) in COSTS {
        costs.add_text(name, 0o444, file(Subject::Cost(cost)))?;
    }
    let mut stats = own.subdirectory("stats")?;
    for (name, stat) in STATS {
        stats.add_text(name, 0o444, file(Subject::Stat(stat)))?;
    }
    Ok(DeviceDirectory {
        name,
        _costs: costs,
        _stats: stats,
        _own: own,
    })
}

/// Forgets the unused devices that are too many, and gives each other one a directory with its
/// present name.
fn update(control: &Arc<Control>) {
    let devices = control.devices();
    let mut guard = control.directories.lock();
    let Some(Directories {
        each,
        devices: parent,
        ..
    }) = &mut *guard
    else {
        return;
    };
    let forgotten = {
        let _turn = control.operations.turn.lock();
        devices.forget_unused()
    };
    let name_of = |device: &Device| {
        let entry = device.entry();
        entry.is_listed.then_some(entry.identity.name)
    };
    let count = devices.count();
    while each.len() < count && each.push(None, GFP_KERNEL).is_ok() {}
    for (directory, device) in each.iter_mut().zip(devices.iter()) {
        directory.take_if(|directory| Some(directory.name) != name_of(device));
    }
    devices.reuse(&forgotten);

    for (index, device) in (0..).zip(devices.iter().take(count)) {
        let at = usize::from(index);
        let is_missing = each.get(at).is_none_or(Option::is_none);
        let Some(name) = is_missing.then(|| name_of(device)).flatten() else {
            continue;
        };
        let is_taken = each.iter().flatten().any(|other| other.name == name);
        let place = each.get_mut(at).filter(|_| !is_taken);
        let created = place.and_then(|place| {
            *place = Some(create_for(control, index, name, parent).ok()?);
            Some(())
        });
        if created.is_none() {
            // Its next read then asks again.
            devices.unbind(device);
        }
    }
}
