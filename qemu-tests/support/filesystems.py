"""Making and mounting filesystems."""

import fcntl
import os
import struct
import tempfile
from pathlib import Path

from . import PAGE, syscalls
from .disks import Disk
from .shell import get, put, sh

FS_IOC_SET_ENCRYPTION_POLICY = 0x800C6613
FS_IOC_ADD_ENCRYPTION_KEY = 0xC0506617
FS_IOC_ENABLE_VERITY = 0x40806685

# Nothing is left to initialise in the background, where it would disturb a measurement.
MKFS = {
    "ext4": "mkfs.ext4 -qF -b 4096 -J size=4 -E lazy_itable_init=0,assume_storage_prezeroed=1",
    "xfs": "mkfs.xfs -qf --unsupported -d agcount=2",
    "btrfs": "mkfs.btrfs -qf -m single",
    "f2fs": "mkfs.f2fs -qf",
}
# With blocks smaller than a page, ext4 gets no prefetch in a tight cgroup.
PAGE_BLOCKS = f"-b {PAGE} -J size={PAGE // 1024}"


def make_filesystem(disk: Disk, kind: str = "ext4", options: str = "") -> None:
    sh(*MKFS[kind].split(), *options.split(), disk.path)


def make_image(kind: str, tree: Path, image: Path) -> None:
    """A read-only filesystem with the files of `tree`, in a file or on a disk."""
    if kind == "erofs":
        sh("mkfs.erofs", "--quiet", "-zlz4", image, tree)
    else:
        sh("mksquashfs", tree, image, "-quiet", "-no-progress", "-noappend", "-comp", "lz4")


def encrypt(directory: Path) -> None:
    """Adds a key to its filesystem, and has an empty directory use that."""
    descriptor = os.open(directory, os.O_RDONLY)
    key = bytearray(struct.pack("<II32sI36x", 2, 0, b"", 64) + bytes(range(64)))
    fcntl.ioctl(descriptor, FS_IOC_ADD_ENCRYPTION_KEY, key)
    # Version 2, with AES-256-XTS for contents and AES-256-CTS for names.
    policy = bytes([2, 1, 4, 0, 0, 0, 0, 0]) + key[8:24]
    fcntl.ioctl(descriptor, FS_IOC_SET_ENCRYPTION_POLICY, policy)
    os.close(descriptor)


def enable_verity(path: Path) -> None:
    with open(path, "rb") as file:
        # Version 1, with SHA-256 and blocks of 4 KiB.
        fcntl.ioctl(file, FS_IOC_ENABLE_VERITY, struct.pack("<III116x", 1, 1, 4096))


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
    """A filesystem, mounted on `path` or a fresh directory. `disk` is where its reads end up."""

    def __init__(self, disk: Disk, kind: str = "ext4", options: str = "", flags: int = 0,
                 path: Path | None = None) -> None:
        self.disk = disk
        self.kind = kind
        self.options = options
        self.flags = flags
        self.path = path or Path(tempfile.mkdtemp(prefix=f"{kind}-", dir="/run"))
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
