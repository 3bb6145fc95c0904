// SPDX-License-Identifier: GPL-2.0

//! What a device is, and whether it can be served.

use crate::device::routes::Key;
use crate::model::saved::Uuid;
use crate::name::Name;
use crate::sys::block_device::{BlockDeviceId, DeviceNumber};
use crate::sys::filesystem_kind::FilesystemKind;
use crate::sys::mapping::{Backing, Mapping};
use crate::sys::superblock::SuperblockId;

const NETWORK: [&str; 9] = [
    "nfs", "nfs4", "cifs", "smb3", "9p", "ceph", "afs", "coda", "lustre",
];

/// The name of a filesystem that has no block device to be named after.
fn anonymous_name(kind: &Name, number: DeviceNumber) -> Name {
    let (major, minor) = number.major_and_minor();
    Name::from_arguments(format_args!("{}-{major}:{minor}", kind.as_str()))
}

#[derive(Clone, Copy)]
pub(crate) struct Filesystem {
    pub(crate) kind: Name,
    pub(crate) id: SuperblockId,
    /// What tells it from others without a UUID.
    pub(crate) instance: u64,
    /// It is served once an operator has enabled it.
    pub(crate) is_remote: bool,
    /// The `state` that says why it is left alone, until then or for good.
    refusal: Option<&'static str>,
}

impl Filesystem {
    /// Whether they have the same contents, though they may have been mounted from other devices.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.uuid() == other.uuid() && self.kind == other.kind
    }

    /// A squashfs has none of its own, and goes by a hash of its image.
    fn uuid(&self) -> Uuid {
        match self.instance {
            hash @ 1.. if !self.is_remote => u128::from(hash).to_le_bytes(),
            _ => self.id.uuid,
        }
    }

    pub(crate) fn anonymous_name(&self) -> Name {
        anonymous_name(&self.kind, self.id.number)
    }

    /// Only ext4 reads its metadata through the page cache of its device.
    fn metadata_key(&self) -> Option<Key> {
        self.kind
            .as_str()
            .starts_with("ext")
            .then(|| Key::of_metadata(self.id.number))
    }
}

/// A block device can be read both directly and through its filesystem, so it may be both.
#[derive(Clone, Copy)]
pub(crate) struct Identity {
    pub(crate) name: Name,
    pub(crate) removable: bool,
    pub(crate) block_device: Option<BlockDeviceId>,
    pub(crate) filesystem: Option<Filesystem>,
    /// The block device, if it has been read directly.
    pub(crate) raw: Option<BlockDeviceId>,
}

impl Identity {
    pub(crate) fn of(mapping: Mapping<'_>) -> Self {
        let (disk, kind) = (mapping.disk(), mapping.filesystem_type());
        let (number, filesystem, raw) = match mapping.backing() {
            Backing::BlockDevice(id) => (id.number, None, Some(id)),
            Backing::Filesystem(id) => {
                let served = mapping.filesystem_kind();
                let is_remote = served.is_some_and(FilesystemKind::is_remote);
                let refusal = match kind.as_str() {
                    _ if served.is_some() && !is_remote => None,
                    "fuse" | "fuseblk" | "virtiofs" => Some("fuse"),
                    name if NETWORK.contains(&name) => Some("network"),
                    _ => Some("unsupported"),
                };
                let filesystem = Filesystem {
                    kind,
                    id,
                    instance: mapping.filesystem_instance(),
                    is_remote,
                    refusal,
                };
                (id.number, Some(filesystem), None)
            }
        };
        let disk = disk.as_ref();
        Self {
            name: disk.map_or_else(|| anonymous_name(&kind, number), |disk| disk.name),
            removable: disk.is_some_and(|disk| disk.removable),
            block_device: disk.and_then(|disk| disk.id),
            filesystem,
            raw,
        }
    }

    /// Adds what a read has shown of the same device.
    pub(crate) fn merge(&mut self, seen: &Self) {
        self.removable = seen.removable;
        self.block_device = seen.block_device.or(self.block_device);
        self.filesystem = seen.filesystem.or(self.filesystem);
        self.raw = seen.raw.or(self.raw);
    }

    pub(crate) fn refusal(&self) -> Option<&'static str> {
        self.filesystem?.refusal
    }

    pub(crate) fn is_remote(&self) -> bool {
        self.filesystem
            .is_some_and(|filesystem| filesystem.is_remote)
    }

    pub(crate) fn instance(&self) -> u64 {
        self.filesystem.map_or(0, |filesystem| filesystem.instance)
    }

    pub(crate) fn superblock(&self) -> Option<SuperblockId> {
        Some(self.filesystem?.id)
    }

    /// That of its block device, or else of its filesystem.
    pub(crate) fn number(&self) -> DeviceNumber {
        let of_filesystem = || Some(self.superblock()?.number);
        let number = self.block_device.map(|id| id.number).or_else(of_filesystem);
        number.unwrap_or(DeviceNumber(0))
    }

    /// Whether it goes by its filesystem's number, and not by a block device's name.
    pub(crate) fn is_renamed(&self) -> bool {
        self.filesystem
            .is_some_and(|filesystem| filesystem.anonymous_name() == self.name)
    }

    /// It does not sleep.
    pub(crate) fn is_mounted(&self) -> bool {
        self.superblock().is_some_and(|id| id.is_mounted())
    }

    /// What the partitions of one disk have in common.
    pub(crate) fn medium(&self) -> Option<u64> {
        Some(self.block_device?.medium)
    }

    pub(crate) fn uuid(&self) -> Option<Uuid> {
        Some(self.filesystem?.uuid()).filter(|uuid| *uuid != Uuid::default())
    }

    /// Every way in which a probe can come to it.
    pub(crate) fn keys(&self) -> impl Iterator<Item = Key> {
        let backings = [
            self.superblock().map(Backing::Filesystem),
            self.raw.map(Backing::BlockDevice),
        ];
        let metadata = self.filesystem.and_then(|known| known.metadata_key());
        backings.into_iter().flatten().map(Key::of).chain(metadata)
    }
}
