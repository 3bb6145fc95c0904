//! `clumpctl list`, `warm`, `forget`, `pin` and `unpin`: the launches that were learned, by program.

pub mod contents;
pub mod list;
mod selection;
pub mod steer;
pub mod table;
pub mod warm;

use clump_model::{Trigger, TriggerName};

use crate::printable;
use crate::savings::Totals;

/// One trigger's list on one device.
#[derive(Default)]
pub struct Launch {
    /// `None` in a saved model.
    pub device: Option<String>,
    pub trigger: Trigger,
    pub name: TriggerName,
    /// Its program's, or that of the file whose opening sets it off.
    pub path: Option<Vec<u8>>,
    pub is_pinned: bool,
    /// The size of its list.
    pub bytes: u64,
    pub runs: u32,
    pub idle_seconds: u64,
    pub totals: Totals,
    /// In the order of need. `None` where they cannot be read, as without a UUID.
    pub files: Option<Vec<contents::File>>,
}

impl Launch {
    pub fn id(&self) -> String {
        format!("{:016x}", self.trigger.0)
    }

    /// Its path, or its id if that is not known.
    pub fn title(&self) -> String {
        (self.path.as_deref()).map_or_else(|| self.id(), printable::bytes)
    }
}
