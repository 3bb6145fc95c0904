//! Which filesystems' accesses are recorded.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::{major, minor, statx, AtFlags, StatxFlags, CWD};

use crate::trace::recorded::FileId;

/// Major and minor.
type DeviceNumber = (u32, u32);

const IN_MEMORY: [&str; 4] = ["tmpfs", "devtmpfs", "ramfs", "rootfs"];
/// The kernel's own tmpfs, which holds shared memory and is mounted first, but nowhere.
const SHARED_MEMORY: DeviceNumber = (0, 1);

pub enum Filter {
    Only(Vec<DeviceNumber>),
    AllBut(Vec<DeviceNumber>),
}

struct Mount {
    id: u64,
    device: DeviceNumber,
    filesystem: String,
}

impl Filter {
    /// The filesystems of `paths`; without any, all that do not live in memory.
    pub fn new(paths: &[PathBuf]) -> Result<Self> {
        let table = fs::read("/proc/self/mountinfo").context("cannot read /proc/self/mountinfo")?;
        let mounts: Vec<_> = String::from_utf8_lossy(&table)
            .lines()
            .filter_map(Mount::parse)
            .collect();
        if paths.is_empty() {
            let in_memory = mounts
                .iter()
                .filter(|mount| IN_MEMORY.contains(&mount.filesystem.as_str()));
            return Ok(Self::AllBut(
                in_memory
                    .map(|mount| mount.device)
                    .chain([SHARED_MEMORY])
                    .collect(),
            ));
        }
        let device = |path: &PathBuf| device_of(path, &mounts).context(path.display().to_string());
        Ok(Self::Only(paths.iter().map(device).collect::<Result<_>>()?))
    }

    pub fn admits(&self, file: &FileId) -> bool {
        // A block device that is read directly is an inode, numbered after it, of a pseudo-filesystem.
        let is_raw = |&(major, minor): &DeviceNumber| {
            major > 0 && file.device.0 == 0 && file.inode == u64::from(major << 20 | minor)
        };
        match self {
            Self::Only(devices) => devices.contains(&file.device) || devices.iter().any(is_raw),
            Self::AllBut(devices) => !devices.contains(&file.device),
        }
    }
}

/// Goes by the mount, since `stat` on btrfs gives a subvolume's number and not the filesystem's.
fn device_of(path: &Path, mounts: &[Mount]) -> Result<DeviceNumber> {
    let metadata = fs::metadata(path)?;
    if metadata.file_type().is_block_device() {
        return Ok((major(metadata.rdev()), minor(metadata.rdev())));
    }
    let id = statx(CWD, path, AtFlags::empty(), StatxFlags::MNT_ID)?.stx_mnt_id;
    let mount = mounts.iter().find(|mount| mount.id == id);
    Ok(
        mount.map_or((major(metadata.dev()), minor(metadata.dev())), |mount| {
            mount.device
        }),
    )
}

impl Mount {
    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.split(' ');
        let id = fields.next()?.parse().ok()?;
        let (major, minor) = fields.nth(1)?.split_once(':')?;
        let filesystem = fields.skip_while(|&field| field != "-").nth(1)?.into();
        Some(Self {
            id,
            device: (major.parse().ok()?, minor.parse().ok()?),
            filesystem,
        })
    }
}
