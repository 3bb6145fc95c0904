//! What prefetch has saved each cgroup on a device.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::printable;
use crate::savings::Totals;
use crate::sysfs::{Device, Module};

/// Where the unified hierarchy is mounted: beside the old ones, or alone.
const MOUNTS: [&str; 2] = ["/sys/fs/cgroup/unified", "/sys/fs/cgroup"];

#[derive(Serialize)]
pub struct Cgroup {
    /// Its path, or `#` and its id if this process cannot see it.
    pub cgroup: String,
    #[serde(flatten)]
    pub totals: Totals,
}

/// The cgroups' paths by their ids, which are the inode numbers of their directories.
#[derive(Default)]
pub struct Names(HashMap<u64, PathBuf>);

impl Names {
    pub fn read() -> Self {
        let mut names = Self::default();
        let mut mounts = MOUNTS.into_iter().map(Path::new);
        let mount = mounts.find(|mount| mount.join("cgroup.controllers").exists());
        if let Some((mount, Ok(root))) = mount.map(|mount| (mount, mount.metadata())) {
            names.add(mount, root.ino(), "/".into());
        }
        names
    }

    /// Cgroups come and go meanwhile, so one that cannot be read is passed over.
    fn add(&mut self, directory: &Path, id: u64, path: PathBuf) {
        for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                self.add(&entry.path(), entry.ino(), path.join(entry.file_name()));
            }
        }
        self.0.insert(id, path);
    }

    fn of(&self, id: u64) -> String {
        (self.0.get(&id)).map_or_else(|| format!("#{id}"), |path| printable::path(path))
    }
}

/// Those that prefetch has made a difference to, the largest first.
pub fn of(module: &Module, device: &Device, names: &Names) -> Result<Vec<Cgroup>> {
    let mut accounts = BTreeMap::<u64, Vec<Totals>>::new();
    for line in module.read_table(device, "cgroups")?.lines() {
        let mut words = line.split(' ');
        let mut parse = || {
            anyhow::Ok((
                words.next().unwrap_or_default().parse()?,
                Totals::parse(&mut words)?,
            ))
        };
        let (id, totals) =
            parse().with_context(|| format!("bad line in {}'s cgroups", device.name))?;
        accounts.entry(id).or_default().push(totals);
    }
    let mut cgroups = Vec::from_iter(accounts.into_iter().map(|(id, users)| Cgroup {
        cgroup: names.of(id),
        totals: users.into_iter().sum(),
    }));
    cgroups.retain(|it| !(it.totals.real.is_nothing() && it.totals.dry_run.is_nothing()));
    cgroups.sort_by_key(|it| it.totals.rank());
    Ok(cgroups)
}
