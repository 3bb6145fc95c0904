//! `clumpctl export`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{ensure, Context, Result};
use clap::{ArgGroup, Args, ValueHint};
use clump_model::saved::{Choice, Existing, Saved, SavedBurst};
use clump_model::TriggerName;
use tempfile::NamedTempFile;

use super::root::{path_of, Root};
use super::{describe, Profile};
use crate::output;
use crate::sysfs::Module;

const NOTHING_LEARNED: &str = "no such launch has been learned: run the program on cold caches \
    first, from a filesystem that has a UUID";

#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true)))]
pub struct Options {
    /// Only this program's launches, by its path within the root
    #[arg(long, group = "what", value_name = "PATH", value_hint = ValueHint::FilePath)]
    program: Option<PathBuf>,

    /// Only the launches that have read the files below this directory, as their root
    #[arg(long, group = "what", value_name = "DIR", value_hint = ValueHint::DirPath)]
    root: Option<PathBuf>,

    /// The profile to write
    #[arg(short, long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: PathBuf,
}

/// For each of a model's files, whether the root has that very inode at its path. `None` if it has
/// no path, or no inode.
fn presence(root: &Root, saved: &Saved) -> Vec<Option<bool>> {
    let is_there = |path, inode| {
        let found = root.find(path_of(path)).and_then(|file| file.metadata());
        found.is_ok_and(|found| found.ino() as u32 == inode)
    };
    let files = saved.files().zip(saved.paths());
    files
        .map(|(handle, known)| {
            let path = known.path.filter(|_| !handle.needs_path())?;
            Some(is_there(path.bytes, handle.words[0]))
        })
        .collect()
}

/// Whether most of a list's files are the root's.
fn is_of_root(list: &SavedBurst, presence: &[Option<bool>]) -> bool {
    let files = BTreeSet::from_iter(list.extents().map(|extent| extent.file as usize));
    let known = Vec::from_iter(files.into_iter().filter_map(|file| presence[file]));
    known.iter().filter(|is_there| **is_there).count() * 2 > known.len()
}

/// The positions of the wanted lists: of each program and arguments, the one that was used last.
fn choose(saved: &Saved, name: Option<TriggerName>, root: Option<&Root>) -> BTreeSet<usize> {
    let presence = root.map(|root| presence(root, saved));
    let mut lists = Vec::from_iter(saved.lists().enumerate().filter(|(_, list)| {
        name.is_none_or(|name| name == list.name)
            && presence
                .as_ref()
                .is_none_or(|presence| is_of_root(list, presence))
    }));
    lists.sort_by_key(|(_, list)| std::cmp::Reverse(list.idle_hours));
    let keyed = lists
        .iter()
        .map(|(at, list)| ((list.name, list.trigger.arguments()), *at));
    BTreeMap::from_iter(keyed).into_values().collect()
}

fn name_of(program: &Path, root: Option<&Root>) -> Result<TriggerName> {
    let own = Root::open(Path::new("/"))?;
    let root = root.unwrap_or(&own);
    let path = root.inner_path(program).with_context(|| {
        format!(
            "cannot find {} in {}",
            program.display(),
            root.path.display()
        )
    })?;
    Ok(TriggerName::of(path.as_os_str().as_bytes(), true))
}

/// After a failure, `file` holds what it held before.
fn write(file: &Path, bytes: &[u8]) -> Result<()> {
    let folder = file.parent().filter(|folder| *folder != Path::new(""));
    let is_special = fs::metadata(file).is_ok_and(|old| !old.is_file());
    ensure!(!is_special, "not a regular file");
    let mut new = NamedTempFile::new_in(folder.unwrap_or(Path::new(".")))?;
    new.write_all(bytes)?;
    new.as_file().sync_all()?;
    Ok(new.persist(file).map(drop)?)
}

pub fn run(module: &Module, options: &Options) -> Result<()> {
    let root = options.root.as_deref().map(Root::open).transpose()?;
    let program = options.program.as_deref();
    let name = program
        .map(|path| name_of(path, root.as_ref()))
        .transpose()?;
    let _turn = module.take_turn()?;
    let mut profile = None;
    for device in module.devices()? {
        if !device.is_served() || device.uuid.is_none() || device.stat("bursts") == 0 {
            continue;
        }
        let bytes = module.read_model(&device)?;
        let saved = Saved::parse(&bytes).context("the module gave a bad model")?;
        let lists = choose(&saved, name, root.as_ref());
        if lists.is_empty() {
            continue;
        }
        let choice = Choice {
            list: &|at| lists.contains(&at),
            existing: Existing::Extend,
            ..Choice::ALL
        };
        let profile = profile.get_or_insert_with(|| Profile::like(&saved));
        (profile.add(&saved, &choice)).with_context(|| format!("cannot add {}", device.name))?;
    }

    let bytes = profile.context(NOTHING_LEARNED)?.into_bytes()?;
    let saved = Saved::parse(&bytes)?;
    ensure!(saved.header.bursts > 0, NOTHING_LEARNED);
    let place = options.output.display();
    write(&options.output, &bytes).with_context(|| format!("cannot write {place}"))?;
    Ok(output::line(format!(
        "{place}: exported: {}",
        describe(&saved)
    ))?)
}
