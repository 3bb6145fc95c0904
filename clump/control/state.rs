// SPDX-License-Identifier: GPL-2.0

//! What the writers of sysfs share.

use crate::device::registry::Devices;
use crate::sys::sysfs::Opener;
use kernel::prelude::*;
use kernel::sync::{new_mutex, Arc, Mutex};

/// The one save and the one load that may be under way. A new one ends the old.
#[derive(Default)]
pub(crate) struct Transfers {
    pub(crate) saving: Option<(Opener, KVVec<u8>)>,
    pub(crate) loading: Option<(Opener, KVVec<u8>)>,
}

#[pin_data]
pub(crate) struct Operations {
    pub(crate) devices: Arc<Devices>,
    /// Held by whoever changes settings, moves a model or forgets a device.
    #[pin]
    pub(crate) turn: Mutex<Transfers>,
}

impl Operations {
    pub(crate) fn new(devices: Arc<Devices>) -> impl PinInit<Self> {
        pin_init!(Self {
            devices,
            turn <- new_mutex!(Transfers::default(), "clump control"),
        })
    }
}
