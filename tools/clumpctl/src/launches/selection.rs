//! The launches that a user means by a program's name, a path or an id.

use std::env;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};

use anyhow::{ensure, Result};
use clump_model::TriggerName;

use super::{contents, table, Launch};
use crate::printable;
use crate::profile::root::{path_of, Root};
use crate::sysfs::{Device, Module};

struct Wanted<'a> {
    word: &'a Path,
    /// The names that it may stand for.
    names: Vec<TriggerName>,
}

impl<'a> Wanted<'a> {
    /// The module knows a path with its links resolved. One that no longer exists is taken as it is.
    fn new(word: &'a Path, root: &Root) -> Self {
        let search_path = env::var_os("PATH").unwrap_or_default();
        let is_bare = !word.as_os_str().as_bytes().contains(&b'/');
        let folders = env::split_paths(&search_path).filter(|_| is_bare);
        let in_path =
            (folders.map(|folder| folder.join(word))).find(|path| root.find(path).is_ok());
        let given = in_path.or_else(|| path::absolute(word).ok());
        let resolved = given.as_ref().and_then(|path| root.inner_path(path).ok());
        let of = |path: PathBuf| {
            [false, true].map(|is_run| TriggerName::of(path.as_os_str().as_bytes(), is_run))
        };
        let names = given.into_iter().chain(resolved).flat_map(of).collect();
        Self { word, names }
    }

    fn is(&self, launch: &Launch) -> bool {
        // Servers, and the programs behind wrappers, are seldom in `PATH`.
        let file_name = (launch.path.as_deref()).and_then(|path| path_of(path).file_name());
        let word = self.word.as_os_str();
        self.names.contains(&launch.name) || file_name == Some(word) || word == launch.id().as_str()
    }
}

/// Whether to read the launches' files too, which takes a copy of each device's model.
#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    Figures,
    Files,
}

/// Each device with those of its launches that `words` mean within `root`, or with all if there is
/// no word. A word that means none is an error. The caller has its turn.
pub fn select(
    module: &Module,
    words: &[PathBuf],
    root: &Root,
    detail: Detail,
) -> Result<Vec<(Device, Vec<Launch>)>> {
    let wanted = Vec::from_iter(words.iter().map(|word| Wanted::new(word, root)));
    let mut found = Vec::new();
    for device in module.devices()? {
        let mut launches = table::read(module, &device)?;
        launches.retain(|launch| wanted.is_empty() || wanted.iter().any(|it| it.is(launch)));
        if detail == Detail::Files {
            contents::add_files(module, &device, &mut launches)?;
        }
        found.push((device, launches));
    }
    for wanted in wanted {
        let mut all = found.iter().flat_map(|(_, launches)| launches);
        ensure!(
            all.any(|launch| wanted.is(launch)),
            "no launch of {} has been learned; `clumpctl list` shows those that have",
            printable::path(wanted.word)
        );
    }
    Ok(found)
}
