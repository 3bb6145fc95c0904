//! A tracefs instance of our own, so that other tracers are neither disturbed nor overheard.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{bail, Context, Result};
use rustix::fs::{Mode, OFlags};

const MOUNT_POINTS: [&str; 2] = ["/sys/kernel/tracing", "/sys/kernel/debug/tracing"];
/// Followed by our process ID, this names the instance and the group of probes.
const NAME_PREFIX: &str = "clumpctl_";

/// The tracepoints, and the arguments that bound their pages.
const TRACEPOINTS: [(&str, &str); 3] = [
    (
        "mm_filemap_get_pages",
        "first=index:u64 last=last_index:u64",
    ),
    (
        "mm_filemap_map_pages",
        "first=index:u64 last=last_index:u64",
    ),
    ("mm_filemap_fault", "first=index:u64 last=index:u64"),
];
const FILE_ARGUMENTS: &str = "device=mapping->host->i_sb->s_dev:u32 \
     inode=mapping->host->i_ino:u64 size=mapping->host->i_size:u64";

/// Probes that a recording can do without.
#[derive(Clone, Copy)]
pub struct Extra {
    /// Completes "recording goes on without ...".
    pub purpose: &'static str,
    /// Each as its type in `dynamic_events`, its event's name, and its place and arguments. The
    /// last is of no use without the others, and they are harmless without it.
    probes: &'static [(char, &'static str, &'static str)],
}

pub const EXTRAS: [Extra; 3] = [
    Extra {
        purpose: "openings, so bursts cannot be simulated",
        probes: &[
            ('t', "exec_done", "sched_process_exec"),
            (
                'f',
                "open",
                "security_file_open device=file->f_inode->i_sb->s_dev:u32 \
                 inode=file->f_inode->i_ino:u64 type=file->f_inode->i_mode:u16 \
                 mode=file->f_mode:u32 flags=file->f_flags:u32 \
                 fs_flags=file->f_inode->i_sb->s_type->fs_flags:u32",
            ),
        ],
    },
    Extra {
        purpose: "waits for the disk, which a simulation will take for computing",
        probes: &[
            ('f', "wait_begins", "io_schedule"),
            ('f', "wait_ends", "io_schedule%return"),
        ],
    },
    Extra {
        purpose: "writes to drop_caches",
        probes: &[('f', "drop_caches", "drop_pagecache_sb")],
    },
];

/// An instance inherits these from the top level, and the parser needs them so.
const LAYOUT_OPTIONS: [&str; 9] = [
    "context-info",
    "nolatency-format",
    "noraw",
    "nohex",
    "nobin",
    "nofields",
    "norecord-tgid",
    "nostacktrace",
    "nouserstacktrace",
];

/// Dropping it removes the instance and its probes.
pub struct Instance {
    root: PathBuf,
    name: String,
    /// Whether events tell the file's size, which the plain tracepoints do not.
    pub has_file_sizes: bool,
}

impl Instance {
    /// An instance with the page cache's events enabled, but not yet tracing.
    pub fn create(buffer_kb: u32, use_probes: bool) -> Result<Self> {
        let root = find_mount()?;
        remove_abandoned(&root);
        let name = format!("{NAME_PREFIX}{}", std::process::id());
        let directory = root.join("instances").join(&name);
        fs::create_dir(&directory)
            .with_context(|| format!("cannot make {}", directory.display()))?;
        let mut instance = Self {
            root,
            name,
            has_file_sizes: false,
        };
        instance.set_tracing(false)?;
        instance.write("buffer_size_kb", &buffer_kb.to_string())?;
        // The default clock does not order events across CPUs.
        instance.write("trace_clock", "mono")?;
        for option in LAYOUT_OPTIONS {
            // A kernel that lacks an option cannot have it set.
            instance.write("trace_options", option).ok();
        }
        instance.has_file_sizes = use_probes && instance.add_probes().is_ok();
        let group = if instance.has_file_sizes {
            &instance.name
        } else {
            "filemap"
        };
        for (tracepoint, _) in TRACEPOINTS {
            instance
                .write(&format!("events/{group}/{tracepoint}/enable"), "1")
                .with_context(|| {
                    format!("recording needs the tracepoint {tracepoint} (Linux 6.12)")
                })?;
        }
        instance.write("events/task/task_newtask/enable", "1")?;
        Ok(instance)
    }

    /// Needs `CONFIG_FPROBE_EVENTS`, and for arguments BTF.
    pub fn enable(&self, extra: Extra) -> Result<()> {
        let group = &self.name;
        extra.probes.iter().try_for_each(|(kind, event, target)| {
            let place = target.split([' ', '%']).next().unwrap_or(target);
            edit_probes(&self.root, &format!("{kind}:{group}/{event} {target}"))
                .with_context(|| format!("the kernel refuses a probe on {place}"))?;
            self.write(&format!("events/{group}/{event}/enable"), "1")
        })
    }

    pub fn set_tracing(&self, on: bool) -> Result<()> {
        self.write("tracing_on", if on { "1" } else { "0" })
    }

    /// The events as text. Reads do not block. Close it before dropping the instance.
    pub fn open_pipe(&self) -> Result<File> {
        let path = self.path("trace_pipe");
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let pipe = rustix::fs::open(&path, flags, Mode::empty());
        Ok(pipe
            .with_context(|| format!("cannot open {}", path.display()))?
            .into())
    }

    /// Events that the buffers had no room for.
    pub fn lost_events(&self) -> Result<u64> {
        let mut lost = 0;
        for cpu in fs::read_dir(self.path("per_cpu"))? {
            for line in fs::read_to_string(cpu?.path().join("stats"))?.lines() {
                if let Some(("overrun" | "commit overrun" | "dropped events", count)) =
                    line.split_once(": ")
                {
                    lost += count.trim().parse::<u64>()?;
                }
            }
        }
        Ok(lost)
    }

    /// Needs `CONFIG_FPROBE_EVENTS` and BTF.
    fn add_probes(&self) -> io::Result<()> {
        TRACEPOINTS.iter().try_for_each(|(tracepoint, range)| {
            let group = &self.name;
            edit_probes(
                &self.root,
                &format!("t:{group}/{tracepoint} {tracepoint} {FILE_ARGUMENTS} {range}"),
            )
        })
    }

    fn path(&self, file: &str) -> PathBuf {
        self.root.join("instances").join(&self.name).join(file)
    }

    fn write(&self, file: &str, value: &str) -> Result<()> {
        let path = self.path(file);
        let written = OpenOptions::new()
            .write(true)
            .open(&path)
            .and_then(|mut file| file.write_all(value.as_bytes()));
        written.with_context(|| format!("cannot write {value} to {}", path.display()))
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        if let Err(error) = remove(&self.root, &self.name) {
            eprintln!(
                "clumpctl: warning: cannot remove {}: {error}",
                self.path("").display()
            );
        }
    }
}

fn find_mount() -> Result<PathBuf> {
    for mount_point in MOUNT_POINTS.map(Path::new) {
        match fs::read_dir(mount_point.join("instances")) {
            Ok(_) => return Ok(mount_point.into()),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                bail!("recording needs root: {}: {error}", mount_point.display())
            }
            Err(_) => {}
        }
    }
    bail!(
        "tracefs is not mounted; run `mount -t tracefs tracefs {}`",
        MOUNT_POINTS[0]
    )
}

/// A recorder that was killed outright leaves its instance tracing.
fn remove_abandoned(root: &Path) {
    for entry in fs::read_dir(root.join("instances"))
        .into_iter()
        .flatten()
        .flatten()
    {
        let name = entry.file_name().to_string_lossy().into_owned();
        let owner = name
            .strip_prefix(NAME_PREFIX)
            .and_then(|id| id.parse::<u32>().ok());
        let is_gone = |id| id == std::process::id() || !Path::new(&format!("/proc/{id}")).exists();
        if owner.is_some_and(is_gone) {
            // One whose pipe is open, in another PID namespace, refuses to go.
            remove(root, &name).ok();
        }
    }
}

fn remove(root: &Path, name: &str) -> io::Result<()> {
    fs::remove_dir(root.join("instances").join(name))?;
    if root.join("events").join(name).exists() {
        edit_probes(root, &format!("-:{name}/"))?;
    }
    Ok(())
}

/// Appends, since truncating the file would remove everybody's probes.
fn edit_probes(root: &Path, command: &str) -> io::Result<()> {
    OpenOptions::new()
        .append(true)
        .open(root.join("dynamic_events"))?
        .write_all(command.as_bytes())
}
