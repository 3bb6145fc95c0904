// SPDX-License-Identifier: GPL-2.0

//! A device's entry in the registry: what it is and how it is set. A probe needs that only at the
//! device's first read.

use crate::device::disk_queue::DiskQueue;
use crate::device::engine::KernelModel;
use crate::device::identity::Identity;
use crate::device::routes::{Interest, Route};
use crate::model::saved::Uuid;
use crate::model::{DeviceSettings, Policy, Settings};
use crate::name::Name;
use kernel::prelude::*;
use kernel::sync::Arc;

/// What a first read has changed, for the engine to take up. A probe cannot wait for that.
#[derive(Default)]
pub(crate) struct Renewal {
    /// The device has another filesystem, or is another device.
    pub(crate) starts_afresh: bool,
    /// A model that was waiting for this filesystem.
    pub(crate) model: Option<KBox<KernelModel>>,
}

pub(crate) struct Entry {
    /// Its position among the devices.
    pub(crate) index: u16,
    /// It has not been forgotten. The memory of one that has is used for the next.
    pub(crate) is_listed: bool,
    pub(crate) identity: Identity,
    pub(crate) settings: DeviceSettings,
    /// 1 was written to its own `enabled`, which removable media and remote filesystems need.
    pub(crate) is_opted_in: bool,
    /// One of its own knobs was written.
    pub(crate) is_tuned: bool,
    /// The name and the UUID for which it has been given its presets.
    pub(crate) preset_as: Option<(Name, Option<Uuid>)>,
    /// Its daemon has the cache of a file dropped whenever that is opened.
    pub(crate) drops_cache_at_open: bool,
    pub(crate) queue: Arc<DiskQueue>,
    pub(crate) renewal: Renewal,
}

impl Entry {
    pub(crate) fn new(
        index: u16,
        identity: Identity,
        settings: DeviceSettings,
        queue: Arc<DiskQueue>,
    ) -> Self {
        Self {
            index,
            is_listed: true,
            identity,
            settings,
            is_opted_in: false,
            is_tuned: false,
            preset_as: None,
            drops_cache_at_open: false,
            queue,
            renewal: Renewal::default(),
        }
    }

    /// Why it is idle, as its `state` file says it.
    pub(crate) fn idle_because(&self) -> Option<&'static str> {
        self.identity
            .refusal()
            .filter(|_| !(self.is_opted_in && self.identity.is_remote()))
            .or((!self.settings.model.enabled).then_some("disabled"))
            .or((self.identity.removable && !self.is_opted_in).then_some("removable"))
    }

    /// The settings for its model, which is off while the device is idle or forgotten.
    pub(crate) fn model_settings(&self) -> Settings {
        Settings {
            enabled: self.is_listed && self.idle_because().is_none(),
            ..self.settings.model
        }
    }

    /// Tells the probes what it wants to hear of. The caller holds the devices' registry.
    pub(crate) fn set_routes(&self) {
        let interest = match (self.idle_because(), self.settings.model.policy) {
            (Some(_), _) => Interest::Nothing,
            (None, Policy::Adaptive) => Interest::FirstTouches,
            (None, Policy::Paper) => Interest::Everything,
        };
        self.identity.keys().for_each(|key| {
            key.set(Route {
                device: self.index,
                interest,
            })
        });
    }

    pub(crate) fn remove_routes(&self) {
        self.identity.keys().for_each(|key| key.remove(self.index));
    }
}
