// SPDX-License-Identifier: GPL-2.0

//! A device's `cgroups` and `launches`: text with a line for each, which may be longer than a page.
//! All of this may sleep.

use super::state::Operations;
use crate::clock;
use crate::device::spellings;
use crate::device::state::Device;
use crate::model::{Learned, SteeringError, Totals, Trigger};
use crate::sys::sysfs::Opener;
use core::fmt::{self, Write};
use kernel::prelude::*;

/// A table is made when its start is read, and kept until its end is. Beyond this many the oldest goes.
const READERS_MAX: usize = 8;

#[derive(Clone, Copy)]
pub(crate) enum Table {
    Cgroups,
    Launches,
}

struct Lines(KVVec<u8>);

impl Write for Lines {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        (self.0.extend_from_slice(text.as_bytes(), GFP_KERNEL)).map_err(|_| fmt::Error)
    }
}

impl Lines {
    fn totals(&mut self, totals: Totals) -> fmt::Result {
        [totals.real, totals.dry_run].iter().try_for_each(|it| {
            let (gained_us, lost_us) = (it.gained_ns / 1000, it.lost_ns / 1000);
            write!(self, " {gained_us} {lost_us} {} {}", it.fetched, it.used)
        })
    }

    fn launch(&mut self, burst: &Learned<'_>) -> fmt::Result {
        let (trigger, name, pinned) = (burst.trigger.0, burst.name.0, u8::from(burst.is_pinned));
        let (chunks, runs, idle_ms) = (burst.chunks, burst.runs, burst.idle_ms);
        write!(
            self,
            "{trigger:016x} {name:08x} {pinned} {chunks} {runs} {idle_ms}"
        )?;
        self.totals(burst.totals)?;
        self.write_str(if burst.path.is_empty() { " -" } else { " " })?;
        // In octal, as in /proc/mounts.
        for byte in burst.path {
            match byte.is_ascii_graphic() && *byte != b'\\' {
                true => self.write_char(char::from(*byte))?,
                false => write!(self, "\\{byte:03o}")?,
            }
        }
        self.write_char('\n')
    }

    fn of(table: Table, device: &Device) -> Result<Self, fmt::Error> {
        let (mut lines, model) = (Self(KVVec::new()), &mut device.caught_up().model);
        match table {
            Table::Cgroups => model.savings_by_group().try_for_each(|(group, totals)| {
                write!(lines, "{}", group.0)?;
                lines.totals(totals)?;
                lines.write_char('\n')
            })?,
            Table::Launches => {
                model.spell_triggers(spellings::spell);
                (model.learned(clock::now())).try_for_each(|burst| lines.launch(&burst))?;
            }
        }
        Ok(lines)
    }
}

impl Operations {
    pub(crate) fn read_table(
        &self,
        (table, device): (Table, &Device),
        opener: Opener,
        offset: usize,
        out: &mut [u8],
    ) -> Result<usize> {
        let new = (offset == 0).then(|| Lines::of(table, device).map_err(|_| ENOMEM));
        let (new, mut tables) = (new.transpose()?, self.tables.lock());
        if let Some(Lines(text)) = new {
            tables.retain(|(reader, _)| *reader != opener);
            if tables.len() >= READERS_MAX {
                tables.remove(0).map_err(|_| EINVAL)?;
            }
            tables.push((opener, text), GFP_KERNEL)?;
        }
        let own = tables.iter().find(|(reader, _)| *reader == opener);
        let rest = own.ok_or(EBUSY)?.1.get(offset..).unwrap_or_default();
        let copied = (out.iter_mut().zip(rest))
            .map(|(to, from)| *to = *from)
            .count();
        if copied == 0 {
            tables.retain(|(reader, _)| *reader != opener);
        }
        Ok(copied)
    }
}

/// Takes `forget`, `pin` or `unpin`, and a trigger as `launches` shows it.
pub(crate) fn steer(device: &Device, command: &[u8]) -> Result {
    let command = core::str::from_utf8(command).map_err(|_| EINVAL)?;
    let (verb, trigger) = command.trim_ascii().split_once(' ').ok_or(EINVAL)?;
    let trigger = Trigger(u64::from_str_radix(trigger, 16).map_err(|_| EINVAL)?);
    let model = &mut device.caught_up().model;
    let done = match verb {
        "forget" => model.forget(trigger),
        "pin" => model.pin(trigger, true),
        "unpin" => model.pin(trigger, false),
        _ => return Err(EINVAL),
    };
    done.map_err(|error| match error {
        SteeringError::Unknown => ENOENT,
        SteeringError::TooMuchPinned => ENOSPC,
    })
}
