//! fio's iolog, versions 2 and 3: `[time] file action [offset length]`.

use anyhow::{bail, ensure, Result};

use crate::trace::fields::{quote, Fields};
use crate::trace::parser::{Format, Parser};
use crate::trace::requests::Requests;

const FILE_ACTIONS: [&str; 4] = ["add", "open", "close", "unlink"];
const OTHER_IO: [&str; 5] = ["write", "trim", "sync", "datasync", "sync_file_range"];

struct Fio {
    /// The first field of the file's name, which may hold spaces: 1 after version 3's time.
    name_start: usize,
}

pub fn from_header(header: &Fields) -> Result<Option<Box<dyn Parser>>> {
    let line = header
        .iter()
        .collect::<Vec<_>>()
        .join(" ")
        .to_ascii_lowercase();
    let version = line
        .strip_prefix("fio version ")
        .and_then(|rest| rest.strip_suffix(" iolog"));
    // Without a separator of its own, the line would fit whichever is tried first.
    match version.filter(|_| header.filled_len() == 4) {
        None => Ok(None),
        Some("2") => Ok(Some(Box::new(Fio { name_start: 0 }))),
        Some("3") => Ok(Some(Box::new(Fio { name_start: 1 }))),
        Some(other) => bail!("fio iolog version {other} is not known; versions 2 and 3 are"),
    }
}

impl Parser for Fio {
    fn format(&self) -> Format {
        Format::Fio
    }

    fn parse(&mut self, fields: &Fields, out: &mut Requests) -> Result<()> {
        let count = fields.filled_len();
        let is_any = |index, words: &[&str]| words.iter().any(|word| fields.is(index, word));
        if self.name_start == 1 {
            fields.integer(0, "time")?;
        }
        if count >= self.name_start + 2 && is_any(count - 1, &FILE_ACTIONS) {
            return Ok(());
        }
        ensure!(
            count >= self.name_start + 4,
            "expected `file action offset length`"
        );
        let action = count - 3;
        let offset = fields.integer(count - 2, "offset")?;
        let length = fields.integer(count - 1, "length")?;
        if fields.is(action, "read") {
            out.push_read(&fields.joined(self.name_start..action), offset, length)?;
        } else if is_any(action, &OTHER_IO) {
            out.others += 1;
        } else if !fields.is(action, "wait") {
            bail!("{} is not an action of fio", quote(fields.get(action)));
        }
        Ok(())
    }

    fn last_field_matters(&self) -> bool {
        true
    }
}
