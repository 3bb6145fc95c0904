//! The running module, through `/sys/kernel/clump`.

use std::collections::BTreeMap;
use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use anyhow::{anyhow, ensure, Context, Result};
use clump_model::{DeviceKnob, Knob, Settings};
use rustix::fs::{flock, FlockOperation};
use rustix::io::Errno;
use serde::Serialize;

pub const ROOT: &str = "/sys/kernel/clump";

/// The size of this kernel's pages, in which the module counts.
pub fn page_bytes() -> u64 {
    rustix::param::page_size() as u64
}

pub struct Module {
    root: PathBuf,
}

#[derive(Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Value {
    Number(u64),
    Word(String),
}

impl std::fmt::Display for Value {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(formatter),
            Self::Word(word) => word.fmt(formatter),
        }
    }
}

/// One device's files at one moment.
#[derive(Clone, Serialize)]
pub struct Device {
    #[serde(rename = "device")]
    pub name: String,
    pub state: String,
    pub filesystem: String,
    pub uuid: Option<String>,
    pub settings: BTreeMap<&'static str, Value>,
    pub stats: BTreeMap<String, u64>,
}

impl Device {
    /// Whether it has a model, and is not left alone.
    pub fn is_served(&self) -> bool {
        matches!(self.state.as_str(), "active" | "disabled")
    }

    /// The module makes this file last.
    pub fn is_complete(&self) -> bool {
        self.stats.contains_key("hits")
    }

    pub fn stat(&self, name: &str) -> u64 {
        self.stats.get(name).copied().unwrap_or(0)
    }

    pub fn number(&self, knob: &str) -> Option<u64> {
        match self.settings.get(knob)? {
            Value::Number(number) => Some(*number),
            Value::Word(_) => None,
        }
    }
}

impl Module {
    pub fn open(root: &Path) -> Result<Self> {
        ensure!(
            root.join("devices").is_dir(),
            "the clump module is not loaded (there is no {}); try `modprobe clump`",
            root.display()
        );
        Ok(Self { root: root.into() })
    }

    /// The value of `knob` for devices yet to come.
    pub fn setting(&self, knob: &str) -> Result<Value> {
        let path = self.root.join(knob);
        read_knob(&path).with_context(|| format!("cannot read {}", path.display()))
    }

    /// The settings of `device`, or those for devices yet to come.
    pub fn settings(&self, device: Option<&Device>) -> Result<Settings> {
        let mut settings = Settings::default();
        for knob in Knob::ALL {
            let own = device.and_then(|device| device.settings.get(knob.name()).cloned());
            let value = own.map_or_else(|| self.setting(knob.name()), Ok)?;
            settings.set(knob, &value.to_string())?;
        }
        Ok(settings)
    }

    /// All devices, by name.
    pub fn devices(&self) -> Result<Vec<Device>> {
        let directory = self.root.join("devices");
        let cannot_read = |path: &Path| format!("cannot read {}", path.display());
        let mut devices = Vec::new();
        for entry in fs::read_dir(&directory).with_context(|| cannot_read(&directory))? {
            let path = entry?.path();
            match read_device(&path) {
                Ok(device) => devices.push(device),
                Err(error) if has_vanished(&error) => {}
                Err(error) => return Err(error).with_context(|| cannot_read(&path)),
            }
        }
        devices.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(devices)
    }

    /// Waits until no other clumpctl saves or loads; closing the file ends the turn. The lock is on
    /// a file that only root can open, so that no user can hold up a boot or a shutdown.
    pub fn take_turn(&self) -> Result<File> {
        let path = self.load_path();
        let file = OpenOptions::new()
            .write(true)
            .open(&path)
            .map_err(|error| match error.kind() {
                ErrorKind::PermissionDenied => {
                    anyhow!("this needs root: {}: {error}", path.display())
                }
                _ => anyhow!("cannot open {}: {error}", path.display()),
            })?;
        flock(&file, FlockOperation::LockExclusive)
            .with_context(|| format!("cannot lock {}", path.display()))?;
        Ok(file)
    }

    fn path_of(&self, device: &Device, file: &str) -> PathBuf {
        self.root.join("devices").join(&device.name).join(file)
    }

    pub fn read_model(&self, device: &Device) -> Result<Vec<u8>> {
        let path = self.path_of(device, "model");
        fs::read(&path).with_context(|| format!("cannot read {}", path.display()))
    }

    /// `cgroups` or `launches`. It is empty if the device has gone, or the module is too old.
    pub fn read_table(&self, device: &Device, name: &str) -> Result<String> {
        let path = self.path_of(device, name);
        // The module serves a few readers at a time, and one more ends the oldest's turn.
        let is_crowded_out = |read: &io::Result<_>| {
            (read.as_ref()).is_err_and(|error| error.kind() == ErrorKind::ResourceBusy)
        };
        let read = || fs::read_to_string(&path);
        let mut tries = std::iter::repeat_with(read).take(5);
        match tries
            .find(|read| !is_crowded_out(read))
            .unwrap_or_else(read)
        {
            Err(error) if has_vanished(&error) => Ok(String::new()),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                Err(anyhow!("this needs root: {}: {error}", path.display()))
            }
            read => read.with_context(|| format!("cannot read {}", path.display())),
        }
    }

    pub fn launches_path(&self, device: &Device) -> PathBuf {
        self.path_of(device, "launches")
    }

    pub fn rules_path(&self) -> PathBuf {
        self.root.join("rules")
    }

    pub fn import_path(&self, device: &Device) -> PathBuf {
        self.path_of(device, "import")
    }

    pub fn load_path(&self) -> PathBuf {
        self.root.join("load")
    }
}

/// After an upgrade the old module stays loaded, and it lacks the newer knobs.
fn is_known(directory: &Path, knob: DeviceKnob) -> bool {
    knob != DeviceKnob::DryRun || directory.join(knob.name()).exists()
}

/// The module may be adding or forgetting a device at any moment.
fn has_vanished(error: &io::Error) -> bool {
    matches!(
        Errno::from_io_error(error),
        Some(Errno::NOENT | Errno::NODEV)
    )
}

fn read_device(directory: &Path) -> io::Result<Device> {
    let word = |name: &str| read_trimmed(&directory.join(name));
    let knob = |name| Ok((name, read_knob(&directory.join(name))?));
    let stat = |entry: io::Result<fs::DirEntry>| {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let number = read_trimmed(&entry.path())?.parse();
        let number =
            number.map_err(|_| io::Error::other(format!("stats/{name} is not a number")))?;
        Ok((name, number))
    };
    Ok(Device {
        name: directory
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned(),
        state: word("state")?,
        filesystem: word("filesystem")?,
        uuid: Some(word("uuid")?).filter(|uuid| !uuid.is_empty()),
        settings: DeviceKnob::all()
            .filter(|knob| is_known(directory, *knob))
            .map(DeviceKnob::name)
            .map(knob)
            .collect::<io::Result<_>>()?,
        stats: fs::read_dir(directory.join("stats"))?
            .map(stat)
            .collect::<io::Result<_>>()?,
    })
}

/// A number, or the choice in brackets.
fn read_knob(path: &Path) -> io::Result<Value> {
    let text = read_trimmed(path)?;
    let choice = text.split(['[', ']']).nth(1).unwrap_or(&text);
    Ok(choice
        .parse()
        .map_or_else(|_| Value::Word(choice.into()), Value::Number))
}

fn read_trimmed(path: &Path) -> io::Result<String> {
    Ok(fs::read_to_string(path)?.trim().into())
}
