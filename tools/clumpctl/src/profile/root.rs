//! Paths within a root directory, as a program that runs there would resolve them.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{ensure, Context, Result};
use rustix::fs::{openat2, Mode, OFlags, ResolveFlags};

pub struct Root {
    pub path: PathBuf,
    directory: File,
}

pub fn path_of(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

impl Root {
    pub fn open(path: &Path) -> Result<Self> {
        let cannot_use = || format!("cannot use the root {}", path.display());
        let path = fs::canonicalize(path).with_context(cannot_use)?;
        ensure!(path.is_dir(), "{}: not a directory", cannot_use());
        let directory = File::open(&path).with_context(cannot_use)?;
        Ok(Self { path, directory })
    }

    /// The result only names the file. Nothing is opened, and no link leads out of the root.
    pub fn find(&self, path: &Path) -> io::Result<File> {
        let (flags, within) = (OFlags::PATH | OFlags::CLOEXEC, ResolveFlags::IN_ROOT);
        Ok(openat2(&self.directory, path, flags, Mode::empty(), within)?.into())
    }

    /// Where `path` leads, as this process names that.
    pub fn outer_path(&self, path: &Path) -> io::Result<PathBuf> {
        let file = self.find(path)?;
        fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd()))
    }

    /// The same, as a program in the root names it.
    pub fn inner_path(&self, path: &Path) -> io::Result<PathBuf> {
        let outer = self.outer_path(path)?;
        let within = outer.strip_prefix(&self.path).map_err(io::Error::other)?;
        Ok(Path::new("/").join(within))
    }
}
