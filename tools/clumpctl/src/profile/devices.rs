//! Which of the module's devices a path's data lies on.

use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{ensure, Context, Result};
use serde::Deserialize;

#[derive(Clone, Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Mount {
    target: PathBuf,
    source: PathBuf,
    fstype: String,
    #[serde(rename = "maj:min")]
    number: String,
    fs_options: String,
}

impl Mount {
    fn of(path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Listing {
            filesystems: Vec<Mount>,
        }

        let columns = "--output=TARGET,SOURCE,FSTYPE,MAJ:MIN,FS-OPTIONS";
        let mut findmnt = Command::new("findmnt");
        findmnt.args(["--json", "--nofsroot", columns, "--target"]);
        let output = findmnt.arg(path).output().context("cannot run findmnt")?;
        ensure!(
            output.status.success(),
            "findmnt knows no mount for {}",
            path.display()
        );
        let mut listing: Listing = serde_json::from_slice(&output.stdout)?;
        listing.filesystems.pop().context("findmnt lists no mount")
    }

    /// As docs/sysfs.md has it.
    fn device_name(&self) -> String {
        let number = self.number.trim();
        let disk = match self.fstype.as_str() {
            "btrfs" => fs::canonicalize(&self.source),
            _ => fs::canonicalize(Path::new("/sys/dev/block").join(number)),
        };
        let name = disk
            .ok()
            .and_then(|disk| Some(disk.file_name()?.to_str()?.to_owned()));
        let kind = self.fstype.split('.').next().unwrap_or_default();
        name.unwrap_or_else(|| format!("{kind}-{number}"))
    }

    /// An overlay's, from the top down.
    fn layers(&self) -> Vec<&Path> {
        let values = |key: &'static str| {
            let options = self.fs_options.split(',');
            options.filter_map(move |option| option.strip_prefix(key))
        };
        let lower = values("lowerdir=").flat_map(|list| list.split(':'));
        let layers = values("upperdir=").chain(lower).chain(values("lowerdir+="));
        layers
            .map(Path::new)
            .filter(|layer| layer.is_absolute())
            .collect()
    }
}

/// A device, and a directory or file on it.
#[derive(Clone)]
pub struct Home {
    pub device: String,
    pub witness: PathBuf,
}

#[derive(Default)]
pub struct Homes {
    /// By `st_dev`.
    mounts: HashMap<u64, Mount>,
}

impl Homes {
    /// That of a path which exists.
    pub fn of(&mut self, path: &Path) -> Result<Home> {
        let number = fs::symlink_metadata(path)?.dev();
        let known = self
            .mounts
            .get(&number)
            .filter(|mount| path.starts_with(&mount.target));
        let mount = known.cloned().map_or_else(|| Mount::of(path), Ok)?;
        self.mounts.insert(number, mount.clone());
        if mount.fstype != "overlay" {
            let (device, witness) = (mount.device_name(), path.into());
            return Ok(Home { device, witness });
        }
        // A directory is in many layers, and a lookup in it goes down to the last.
        let within = path.strip_prefix(&mount.target)?;
        let copies = mount.layers().into_iter().map(|layer| layer.join(within));
        let mut copies = copies.filter(|copy| copy.symlink_metadata().is_ok());
        let copy = if path.is_dir() {
            copies.next_back()
        } else {
            copies.next()
        };
        self.of(&copy.with_context(|| {
            format!(
                "cannot find the layers of the overlay at {}; name one with --root",
                mount.target.display()
            )
        })?)
    }
}
