//! `clumpctl warm`: reading all of a launch now, whatever admission would say.

use std::collections::BTreeSet;
use std::fs;
use std::io;
use std::num::NonZero;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Mutex;
use std::thread;
use std::time::Instant;

use anyhow::{ensure, Result};
use clap::{Args, ValueHint};
use indicatif::ProgressBar;
use rustix::fs::{fadvise, fstatfs, open, Advice, Dir, Mode, OFlags};
use serde::Serialize;

use super::contents::File;
use super::selection::{select, Detail};
use crate::profile::root::{path_of, Root};
use crate::sysfs::Module;
use crate::{output, printable, progress, rules, savings, units};

/// Lookups wait for the disk one by one, so it takes many threads to fill its queue.
const THREADS: usize = 16;
const EXTENTS_PER_PIECE: usize = 32;
const READ_BYTES: u64 = 128 << 10;
/// ext4, XFS, btrfs, f2fs, EROFS, squashfs and overlayfs. A path from another root may lead to
/// procfs or sysfs here, where a read has effects.
const FILESYSTEMS: [u32; 7] = [
    0xef53,
    0x5846_5342,
    0x9123_683e,
    0xf2f5_2010,
    0xe0f5_e1e2,
    0x7371_7368,
    0x794c_7630,
];

#[derive(Args)]
pub struct Options {
    /// A name or a path stands for all its launches, and an id from `clumpctl list` for one
    #[arg(required = true, value_name = "PROGRAM", value_hint = ValueHint::FilePath)]
    programs: Vec<PathBuf>,

    /// The root that the program runs in
    #[arg(long, default_value = "/", value_name = "DIR", value_hint = ValueHint::DirPath)]
    root: PathBuf,

    /// Print the result as a JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Summary {
    files: usize,
    /// Those that have no path, are gone or could not be read.
    skipped_files: usize,
    lookups: usize,
    bytes: u64,
    seconds: f64,
}

/// What one thread does at a time.
struct Piece<'a> {
    file: &'a File,
    path: &'a [u8],
    extents: &'a [Range<u64>],
}

impl Piece<'_> {
    /// Opens nothing but a file or a directory on a disk, and leaves its atime.
    fn open(&self, root: &Root) -> io::Result<fs::File> {
        let found = root.find(path_of(self.path))?;
        let (kind, is_listing) = (found.metadata()?.file_type(), self.file.handle.is_listing());
        let is_as_learned = if is_listing {
            kind.is_dir()
        } else {
            kind.is_file()
        };
        if !is_as_learned || !FILESYSTEMS.contains(&(fstatfs(&found)?.f_type as u32)) {
            return Err(io::Error::other("not a file on a disk"));
        }
        let again = format!("/proc/self/fd/{}", found.as_raw_fd());
        Ok(open(again, OFlags::NOATIME | OFlags::CLOEXEC, Mode::empty())?.into())
    }

    /// Returns the bytes that are now in memory.
    fn read(&self, root: &Root) -> io::Result<u64> {
        if self.file.handle.is_lookup() {
            return root.find(path_of(self.path)).map(|_| 0);
        }
        let file = self.open(root)?;
        if self.file.handle.is_listing() {
            return Ok(Dir::new(file)?.try_fold(0, |_, entry| entry.map(|_| 0))?);
        }
        let size = file.metadata()?.len();
        let parts = self.extents.iter().flat_map(|extent| {
            let end = extent.end.min(size);
            let starts = (extent.start..end).step_by(READ_BYTES as usize);
            starts.map(move |start| (start, READ_BYTES.min(end - start)))
        });
        fadvise(&file, 0, None, Advice::Random)?;
        for (start, len) in parts.clone() {
            fadvise(&file, start, NonZero::new(len), Advice::WillNeed)?;
        }
        let (mut buffer, mut bytes) = (vec![0; READ_BYTES as usize], 0);
        for (start, len) in parts {
            bytes += file.read_at(&mut buffer[..len as usize], start)? as u64;
        }
        Ok(bytes)
    }
}

fn pieces(file: &File) -> Vec<Piece<'_>> {
    let Some(path) = file.path.as_deref() else {
        return Vec::new();
    };
    let whole = file.extents.is_empty().then_some(&[][..]);
    let parts = file.extents.chunks(EXTENTS_PER_PIECE).chain(whole);
    (parts.map(|extents| Piece {
        file,
        path,
        extents,
    }))
    .collect()
}

/// Returns the bytes that were read, and the paths of the files that could not be.
fn read_all<'a>(
    pieces: Vec<Piece<'a>>,
    root: &Root,
    bar: &ProgressBar,
) -> (u64, BTreeSet<&'a [u8]>) {
    let (queue, result) = (
        Mutex::new(pieces.into_iter()),
        Mutex::new((0, BTreeSet::new())),
    );
    let next = || queue.lock().expect("no thread panics").next();
    let work = || {
        while let Some(piece) = next() {
            let read = piece.read(root);
            let (bytes, failed) = &mut *result.lock().expect("no thread panics");
            match read {
                Ok(more) => *bytes += more,
                // A launch also looks for names that do not exist.
                Err(_) if !piece.file.is_data() => {}
                Err(error) if failed.insert(piece.path) => bar.suspend(|| {
                    eprintln!(
                        "clumpctl: skipped {}: {error}",
                        printable::bytes(piece.path)
                    )
                }),
                Err(_) => {}
            }
            bar.inc(1);
        }
    };
    thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(work))));
    result.into_inner().expect("no thread panics")
}

pub fn run(module: &Module, options: &Options) -> Result<()> {
    let root = Root::open(&options.root)?;
    let turn = module.take_turn()?;
    let found = select(module, &options.programs, &root, Detail::Files)?;
    let mut files = Vec::new();
    for (device, launches) in &found {
        if launches.iter().any(|launch| launch.files.is_none()) {
            eprintln!(
                "clumpctl: skipped {}: without a UUID its files cannot be listed",
                device.name
            );
        }
        files.extend(
            launches
                .iter()
                .flat_map(|launch| launch.files.iter().flatten()),
        );
    }
    // The module would learn these reads as a launch of clumpctl.
    rules::exclude_self(module)?;
    drop(turn);

    let pieces = Vec::from_iter(files.iter().flat_map(|file| pieces(file)));
    let (bar, started) = (progress::steps(pieces.len(), "warming"), Instant::now());
    let (bytes, failed) = read_all(pieces, &root, &bar);
    bar.finish_and_clear();

    let data = || files.iter().filter(|file| file.is_data());
    let named = BTreeSet::from_iter(data().filter_map(|file| file.path.as_ref()));
    let summary = Summary {
        files: named.len() - failed.len(),
        skipped_files: failed.len() + data().filter(|file| file.path.is_none()).count(),
        lookups: files.iter().filter(|file| file.handle.is_name()).count(),
        bytes,
        seconds: started.elapsed().as_secs_f64(),
    };
    ensure!(
        summary.files > 0 || (summary.skipped_files == 0 && summary.lookups > 0),
        "none of its files could be read below {}; a container's need --root",
        printable::path(&root.path)
    );
    if options.json {
        return Ok(output::json(&summary)?);
    }
    Ok(output::line(format!(
        "Warmed {} of {} and {} in {}; {} skipped.",
        units::bytes(summary.bytes),
        units::counted(summary.files as u64, "file"),
        units::counted(summary.lookups as u64, "lookup"),
        savings::time(summary.seconds),
        units::counted(summary.skipped_files as u64, "file"),
    ))?)
}
