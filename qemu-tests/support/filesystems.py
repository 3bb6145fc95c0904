"""Making and mounting filesystems."""

import os
import tempfile
from pathlib import Path

from . import PAGE, syscalls
from .disks import Disk
from .shell import get, put, sh

# Nothing is left to initialise in the background, where it would disturb a measurement.
MKFS = {
    "ext4": "mkfs.ext4 -qF -b 4096 -J size=4 -E lazy_itable_init=0,assume_storage_prezeroed=1",
    "xfs": "mkfs.xfs -qf --unsupported -d agcount=2",
    "btrfs": "mkfs.btrfs -qf -m single",
}


def make_filesystem(disk: Disk, kind: str = "ext4", options: str = "") -> None:
    sh(*MKFS[kind].split(), *options.split(), disk.path)


def make_ext4_with_huge_file(disk: Disk, pages: int, count: int = 1) -> None:
    """Its files, from `huge0` on, take no memory, yet reads go to the disk."""
    with tempfile.NamedTemporaryFile("w") as profile:
        profile.write(f"""{get("/etc/mke2fs.conf")}
            [fs_types]
            holder = {{
                make_hugefiles = 1
                zero_hugefiles = false
                num_hugefiles = {count}
                hugefiles_name = huge
                hugefiles_digits = 1
                hugefiles_size = {pages * PAGE // 1024}k
                inode_ratio = 4194304
            }}
        """)
        profile.flush()
        sh("env", f"MKE2FS_CONFIG={profile.name}", *MKFS["ext4"].split(), "-T", "holder", disk.path)


def drop_caches() -> None:
    """Evicts pages, dentries and inodes. The second pass takes what the first one set free."""
    os.sync()
    for _ in range(2):
        put("/proc/sys/vm/drop_caches", 3)


class Volume:
    """A filesystem, mounted on a fresh directory. `disk` is where its reads end up."""

    def __init__(self, disk: Disk, kind: str = "ext4", options: str = "", flags: int = 0) -> None:
        self.disk = disk
        self.kind = kind
        self.options = options
        self.flags = flags
        self.path = Path(tempfile.mkdtemp(prefix=f"{kind}-", dir="/run"))
        self.mounted = False
        self.mount()

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    def mount(self) -> None:
        syscalls.mount(self.disk.path, self.path, self.kind, self.flags, self.options)
        self.mounted = True

    def remount(self, flags: int) -> None:
        syscalls.mount("", self.path, "", syscalls.MS_REMOUNT | flags)

    def unmount(self) -> None:
        if self.mounted:
            syscalls.umount(self.path)
            self.mounted = False
