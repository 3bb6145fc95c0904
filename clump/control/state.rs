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
    /// The text of the rules in force. It is taken before the turn.
    #[pin]
    pub(crate) rules: Mutex<KVec<u8>>,
    /// The tables that are being read, oldest first. No other lock is taken under it.
    #[pin]
    pub(crate) tables: Mutex<KVec<(Opener, KVVec<u8>)>>,
}

impl Operations {
    pub(crate) fn new(devices: Arc<Devices>) -> impl PinInit<Self> {
        pin_init!(Self {
            devices,
            turn <- new_mutex!(Transfers::default(), "clump control"),
            rules <- new_mutex!(KVec::new(), "clump rules"),
            tables <- new_mutex!(KVec::new(), "clump tables"),
        })
    }
}
