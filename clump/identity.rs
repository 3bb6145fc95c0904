// SPDX-License-Identifier: GPL-2.0

//! What a device is, and whether it can be served.

use crate::model::saved::Uuid;
use crate::name::Name;
use crate::routes::Key;
use crate::sys::mapping::{has_plain_handles, DeviceNumber, Home, Mapping};
use crate::sys::volume::{self, Volume};

const NETWORK: [&str; 9] = [
    "nfs", "nfs4", "cifs", "smb3", "9p", "ceph", "afs", "coda", "lustre",
];

#[derive(Clone, Copy)]
pub(crate) struct Filesystem {
    pub(crate) kind: Name,
    pub(crate) uuid: Uuid,
    number: DeviceNumber,
    /// The `state` that says why it is left alone.
    refusal: Option<&'static str>,
}

impl Filesystem {
    /// Calls `work` if it is mounted and not frozen.
    pub(crate) fn with(&self, work: &mut dyn FnMut(&Volume)) {
        volume::with_filesystem(&self.kind, self.number, &self.uuid, work);
    }

    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.uuid == other.uuid && self.kind == other.kind
    }

    /// Only ext4 reads its metadata through the page cache of its device.
    fn metadata_key(&self) -> Option<Key> {
        self.kind
            .as_str()
            .starts_with("ext")
            .then(|| Key::of_metadata(self.number))
    }
}

/// A block device can be read both directly and through its filesystem, so it may have both parts.
#[derive(Clone, Copy)]
pub(crate) struct Identity {
    pub(crate) name: Name,
    pub(crate) removable: bool,
    pub(crate) filesystem: Option<Filesystem>,
    pub(crate) raw: Option<(DeviceNumber, u64)>,
}

impl Identity {
    pub(crate) fn of(mapping: Mapping<'_>) -> Self {
        let disk = mapping.disk();
        let (kind, home) = (mapping.filesystem_type(), mapping.home());
        let (Home::Filesystem { number, .. } | Home::BlockDevice { number, .. }) = home;
        let (major, minor) = number.major_and_minor();
        let mut identity = Self {
            name: disk.as_ref().map_or_else(
                || Name::from_arguments(format_args!("{}-{major}:{minor}", kind.as_str())),
                |disk| disk.name,
            ),
            removable: disk.is_some_and(|disk| disk.removable),
            filesystem: None,
            raw: None,
        };
        match home {
            Home::BlockDevice { medium, .. } => identity.raw = Some((number, medium)),
            Home::Filesystem { uuid, .. } => {
                let refusal = match kind.as_str() {
                    _ if has_plain_handles(mapping.filesystem_magic()) => None,
                    "fuse" | "fuseblk" | "virtiofs" => Some("fuse"),
                    name if NETWORK.contains(&name) => Some("network"),
                    _ => Some("unsupported"),
                };
                identity.filesystem = Some(Filesystem {
                    kind,
                    uuid,
                    number,
                    refusal,
                });
            }
        }
        identity
    }

    /// Adds what a read has shown of the same device.
    pub(crate) fn merge(&mut self, seen: &Self) {
        self.removable = seen.removable;
        self.filesystem = seen.filesystem.or(self.filesystem);
        self.raw = seen.raw.or(self.raw);
    }

    pub(crate) fn refusal(&self) -> Option<&'static str> {
        self.filesystem?.refusal
    }

    pub(crate) fn uuid(&self) -> Option<Uuid> {
        self.filesystem
            .map(|filesystem| filesystem.uuid)
            .filter(|uuid| *uuid != Uuid::default())
    }

    /// Every way in which a probe can come to it.
    pub(crate) fn keys(&self) -> impl Iterator<Item = Key> {
        let files = self
            .filesystem
            .map(|Filesystem { number, uuid, .. }| Key::of(Home::Filesystem { number, uuid }));
        let raw = self
            .raw
            .map(|(number, medium)| Key::of(Home::BlockDevice { number, medium }));
        [
            files,
            raw,
            self.filesystem
                .and_then(|filesystem| filesystem.metadata_key()),
        ]
        .into_iter()
        .flatten()
    }
}
