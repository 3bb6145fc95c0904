// SPDX-License-Identifier: GPL-2.0

//! From a filesystem or block device to its [`Device`](crate::device::state::Device), without a lock.
//! Those who change the table take turns.

use crate::sys::block_device::{BlockDeviceId, DeviceNumber};
use crate::sys::mapping::{Backing, Mapping};
use crate::sys::superblock::SuperblockId;
// Every read comes here, and each access to one of the `kernel` crate's atomics is a call into C.
use core::sync::atomic::{AtomicU64, Ordering};

/// Enough for three keys of each device, with most entries free.
const ENTRY_BITS: u32 = 14;
const PROBES: usize = 8;
const PAYLOAD: u64 = 0xffff;
const DEVICE_BITS: u32 = 12;
/// The device in the route of a filesystem that found the registry full.
pub(crate) const NO_DEVICE: u16 = (1 << DEVICE_BITS) - 1;

/// An entry is a key, with an interest and a device in place of its low bits.
static ENTRIES: [AtomicU64; (1 << ENTRY_BITS) + PROBES] =
    [const { AtomicU64::new(0) }; (1 << ENTRY_BITS) + PROBES];

/// What a device wants to hear of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Interest {
    Nothing = 1,
    FirstTouches,
    Everything,
}

#[derive(Clone, Copy)]
pub(crate) struct Route {
    pub(crate) device: u16,
    pub(crate) interest: Interest,
}

#[derive(Clone, Copy)]
pub(crate) struct Key(u64);

impl Key {
    #[inline]
    fn new(number: DeviceNumber, salt: u64) -> Self {
        Self(
            (salt.rotate_left(32) ^ u64::from(number.0)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
                & !PAYLOAD,
        )
    }

    #[inline]
    pub(crate) fn of(backing: Backing) -> Self {
        match backing {
            Backing::Filesystem(SuperblockId { number, uuid }) => {
                let uuid = u128::from_ne_bytes(uuid);
                Self::new(number, uuid as u64 ^ (uuid >> 64) as u64)
            }
            Backing::BlockDevice(BlockDeviceId { number, medium }) => Self::new(number, !medium),
        }
    }

    /// For what the filesystem on a block device reads through that device's mapping.
    pub(crate) fn of_metadata(number: DeviceNumber) -> Self {
        Self::new(number, 1)
    }

    #[inline]
    fn entries(self) -> impl Iterator<Item = &'static AtomicU64> {
        ENTRIES
            .iter()
            .skip((self.0 >> (u64::BITS - ENTRY_BITS)) as usize)
            .take(PROBES)
    }

    #[inline]
    pub(crate) fn find(self) -> Option<Route> {
        let mut values = self.entries().map(|entry| entry.load(Ordering::Acquire));
        let payload = values.find(|value| value & !PAYLOAD == self.0)? as u16;
        let device = payload & NO_DEVICE;
        let interest = match payload >> DEVICE_BITS {
            0 => return None,
            1 => Interest::Nothing,
            2 => Interest::FirstTouches,
            _ => Interest::Everything,
        };
        Some(Route { device, interest })
    }

    /// The route of a mapping, by the short way where that will do.
    #[inline(always)]
    pub(crate) fn route_of(mapping: Mapping<'_>) -> Option<Route> {
        let interest = Interest::FirstTouches;
        match Self::of(mapping.filesystem()).find_quickly() {
            Some(device) => Some(Route { device, interest }),
            None => Self::of(mapping.backing()).find(),
        }
    }

    /// The device, if it is found at the first look and wants only first touches.
    #[inline]
    pub(crate) fn find_quickly(self) -> Option<u16> {
        let value = self.entries().next()?.load(Ordering::Acquire);
        (value >> DEVICE_BITS == (self.0 >> DEVICE_BITS) | Interest::FirstTouches as u64)
            .then_some(value as u16 & NO_DEVICE)
    }

    pub(crate) fn set(self, route: Route) {
        let holding = |key| {
            self.entries()
                .find(|entry| entry.load(Ordering::Relaxed) & !PAYLOAD == key)
        };
        // A route that is pushed out is made again at its next read.
        if let Some(entry) = holding(self.0)
            .or_else(|| holding(0))
            .or_else(|| self.entries().next())
        {
            let payload = ((route.interest as u16) << DEVICE_BITS) | (route.device & NO_DEVICE);
            entry.store(self.0 | u64::from(payload), Ordering::Release);
        }
    }

    pub(crate) fn remove(self, device: u16) {
        let ours = |value: u64| value & !PAYLOAD == self.0 && value as u16 & NO_DEVICE == device;
        if let Some(entry) = self
            .entries()
            .find(|entry| ours(entry.load(Ordering::Relaxed)))
        {
            entry.store(0, Ordering::Release);
        }
    }
}

/// Lets the filesystems that found the registry full ask again at their next read.
pub(crate) fn remove_those_without_device() {
    for entry in &ENTRIES {
        if entry.load(Ordering::Relaxed) as u16 & NO_DEVICE == NO_DEVICE {
            entry.store(0, Ordering::Release);
        }
    }
}
