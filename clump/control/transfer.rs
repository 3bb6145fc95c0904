// SPDX-License-Identifier: GPL-2.0

//! Saving and loading models, a page at a time as sysfs passes them. All of this may sleep.

use super::state::Operations;
use crate::clock;
use crate::device::engine::KernelModel;
use crate::device::registry::WAITING_MAX;
use crate::device::spellings;
use crate::device::state::Device;
use crate::model::saved::{self, Choice, Header, Saved, Uuid, HEADER_BYTES};
use crate::model::Settings;
use crate::sys::sysfs::Opener;
use kernel::prelude::*;
use kernel::sync::atomic::Relaxed;

// Not every kernel's `kernel` crate names these.
fn errno(number: u32) -> Error {
    Error::from_errno((number as c_int).saturating_neg())
}

fn refusal(error: saved::Error) -> Error {
    use kernel::bindings::{EBADMSG, EPROTONOSUPPORT};
    match error {
        saved::Error::Newer(_) => errno(EPROTONOSUPPORT),
        saved::Error::TooLarge => EFBIG,
        saved::Error::ChunkSize(_) => EDOM,
        _ if error == saved::Error::PAGE_SIZE => EDOM,
        saved::Error::NoMemory => ENOMEM,
        _ => errno(EBADMSG),
    }
}

impl Operations {
    pub(crate) fn read_model(
        &self,
        device: &Device,
        opener: Opener,
        offset: usize,
        out: &mut [u8],
    ) -> Result<usize> {
        let mut transfers = self.turn.lock();
        if offset == 0 {
            transfers.saving = None;
            transfers.saving = Some((opener, encode(device)?));
        }
        let (_, bytes) = transfers
            .saving
            .as_ref()
            .filter(|(reader, _)| *reader == opener)
            .ok_or(EBUSY)?;
        let rest = bytes.get(offset..).unwrap_or_default();
        let copied = out
            .iter_mut()
            .zip(rest)
            .map(|(to, from)| *to = *from)
            .count();
        if copied == 0 {
            transfers.saving = None;
        }
        Ok(copied)
    }

    /// Loads a saved model, or imports its lists into `importer`.
    pub(crate) fn write_model(
        &self,
        importer: Option<&Device>,
        opener: Opener,
        offset: usize,
        more: &[u8],
    ) -> Result {
        let mut transfers = self.turn.lock();
        let continued = transfers
            .loading
            .take_if(|(writer, _)| offset == 0 || *writer == opener);
        let mut bytes = match continued {
            _ if offset == 0 => KVVec::new(),
            Some((_, bytes)) if bytes.len() == offset => bytes,
            _ => return Err(refusal(saved::Error::TrailingBytes)),
        };
        bytes.extend_from_slice(more, GFP_KERNEL)?;
        match Header::parse(&bytes) {
            Err(saved::Error::Truncated) if bytes.len() < HEADER_BYTES => {}
            Err(error) => return Err(refusal(error)),
            Ok(header) => {
                let own = importer.map(|device| device.entry().settings.model);
                let settings = own.unwrap_or_else(|| self.settings_for(&header.uuid));
                header.check(&settings).map_err(refusal)?;
                let missing = (header.length as usize).saturating_sub(bytes.len());
                if missing == 0 {
                    return match importer {
                        Some(device) => import(device, &bytes),
                        None => self.load(&header.uuid, &bytes),
                    };
                }
                bytes.reserve(missing, GFP_KERNEL)?;
            }
        }
        transfers.loading = Some((opener, bytes));
        Ok(())
    }

    fn with_uuid<'a>(&'a self, uuid: &'a Uuid) -> impl Iterator<Item = &'a Device> {
        self.devices.iter().filter(move |device| {
            let entry = device.entry();
            entry.is_listed && entry.identity.uuid() == Some(*uuid)
        })
    }

    fn settings_for(&self, uuid: &Uuid) -> Settings {
        let own = self
            .with_uuid(uuid)
            .next()
            .map(|device| device.entry().settings.model);
        own.unwrap_or_else(|| {
            let registry = self.devices.registry.lock();
            registry.presets.for_uuid(uuid, registry.settings).model
        })
    }

    #[inline(never)]
    fn decode(&self, bytes: &[u8], settings: Settings) -> Result<KBox<KernelModel>> {
        let mut heap = self.devices.heap.clone();
        heap.may_sleep = true;
        let (_, model) = saved::decode(bytes, heap, settings).map_err(refusal)?;
        Ok(KBox::new(model, GFP_KERNEL)?)
    }

    /// The model waits first, so that a filesystem whose first read comes meanwhile still gets it.
    fn load(&self, uuid: &Uuid, bytes: &[u8]) -> Result {
        let is_mounted = |device: &Device| device.entry().identity.is_mounted();
        if !self.with_uuid(uuid).any(is_mounted) {
            let model = self.decode(bytes, self.settings_for(uuid))?;
            self.keep_waiting(uuid, model)?;
        }
        for device in self.with_uuid(uuid) {
            let settings = device.entry().model_settings();
            let mut model = self.decode(bytes, settings)?;
            let mut engine = device.caught_up();
            let is_same = device.entry().identity.uuid() == Some(*uuid);
            if is_same && *engine.model.settings() == settings {
                engine.swap_model(&mut model);
            }
        }
        Ok(())
    }

    fn keep_waiting(&self, uuid: &Uuid, model: KBox<KernelModel>) -> Result {
        let mut registry = self.devices.registry.lock();
        registry.waiting.retain(|(other, _)| other != uuid);
        if registry.waiting.len() >= WAITING_MAX {
            return Err(ENOSPC);
        }
        registry
            .waiting
            .push_within_capacity((*uuid, model))
            .map_err(|_| ENOSPC)?;
        self.devices.any_waiting.store(true, Relaxed);
        Ok(())
    }
}

fn import(device: &Device, bytes: &[u8]) -> Result {
    let profile = Saved::parse(bytes).map_err(refusal)?;
    let mut engine = device.caught_up();
    engine.model.heap_mut().may_sleep = true;
    let imported = saved::import(&mut engine.model, &profile, &Choice::ALL);
    engine.model.heap_mut().may_sleep = false;
    engine.announce_triggers();
    imported.map(drop).map_err(refusal)
}

/// Reads that come meanwhile wait in the device's log.
fn encode(device: &Device) -> Result<KVVec<u8>> {
    let model = &mut device.caught_up().model;
    model.catch_up(clock::now());
    model.spell_triggers(spellings::spell);
    let uuid = device.entry().identity.uuid();
    let uuid = uuid.ok_or(errno(kernel::bindings::ENODATA))?;
    let mut bytes = KVVec::from_elem(0, saved::size_bound(model), GFP_KERNEL)?;
    model.heap_mut().may_sleep = true;
    let len = saved::encode(model, &uuid, &mut bytes);
    model.heap_mut().may_sleep = false;
    bytes.truncate(len.ok_or(ENOMEM)?);
    Ok(bytes)
}
