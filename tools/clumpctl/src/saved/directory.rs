//! The directory of saved models: one file per filesystem, replaced atomically.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

pub const DEFAULT: &str = "/var/lib/clump";
const EXTENSION: &str = "clump";
/// Saves take turns, so a fixed name serves, and the next save removes what a crash left.
const UNFINISHED: &str = "unfinished";

pub struct Directory {
    path: PathBuf,
    handle: File,
}

/// The saved models in the directory `path`, by name.
pub fn list(path: &Path) -> io::Result<Vec<PathBuf>> {
    let paths = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| {
        path.extension()
            .is_some_and(|extension| extension == EXTENSION)
    });
    paths.sort();
    Ok(paths)
}

impl Directory {
    /// Makes the directory if need be.
    pub fn create(path: &Path) -> io::Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        Ok(Self {
            path: path.into(),
            handle: File::open(path)?,
        })
    }

    pub fn file_of(&self, uuid: &str) -> PathBuf {
        self.path.join(format!("{uuid}.{EXTENSION}"))
    }

    /// After a failure or a power cut, `file` holds either all of `content` or what it held before.
    pub fn replace(&self, file: &Path, content: &[u8]) -> io::Result<()> {
        let unfinished = file.with_extension(UNFINISHED);
        // Whatever a crash left there may have another mode. If it stays, creating it fails.
        fs::remove_file(&unfinished).ok();
        let mut new = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&unfinished)?;
        let replaced = new
            .write_all(content)
            .and_then(|()| new.sync_all())
            .and_then(|()| fs::rename(&unfinished, file));
        if replaced.is_err() {
            fs::remove_file(&unfinished).ok();
        }
        replaced.and_then(|()| self.handle.sync_all())
    }
}
