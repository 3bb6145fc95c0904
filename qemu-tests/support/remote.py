"""Filesystems that a server in the guest answers for."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from . import syscalls
from .disks import Counters, Disk
from .shell import get, sh, wait_until

MNT_FORCE_AND_DETACH = 3
NFSD = Path("/proc/fs/nfsd")
EXPORTS = Path("/run/exports")


def name_of(kind: str, path: Path) -> str:
    """What the module calls a filesystem without a block device."""
    number = path.stat().st_dev
    return f"{kind}-{os.major(number)}:{os.minor(number)}"


class Loopback(Disk):
    """The guest's own network, counted as a disk is."""

    def __init__(self) -> None:
        super().__init__("lo")

    def counters(self) -> Counters:
        packets, size = (int(get(f"/sys/class/net/lo/statistics/rx_{what}"))
                         for what in ("packets", "bytes"))
        return Counters(packets, size)

    def in_flight(self) -> int:
        return 0

    @staticmethod
    def impair(*how: str) -> None:
        sh("tc", "qdisc", "replace", "dev", "lo", "root", "netem", "limit", "100000", *how)

    def set_latency(self, microseconds: float) -> None:
        """Of a round trip."""
        self.impair("delay", f"{microseconds // 2:.0f}us")


@cache
def exported_folder() -> Path:
    """Starts the NFS server. It serves from memory, and stays up until the guest ends."""
    EXPORTS.mkdir()
    # The arm64 guest's packages are only unpacked, so it lacks this.
    Path("/etc/exports").touch()
    syscalls.mount("exports", EXPORTS, "tmpfs")
    sh("ip", "link", "set", "lo", "up")
    sh("modprobe", "-a", "nfsd", "nfs", "nfsv3", "nfsv4")
    syscalls.mount("nfsd", NFSD, "nfsd")
    sh("exportfs", "-o", "rw,fsid=0,no_root_squash,no_subtree_check", f"127.0.0.1:{EXPORTS}")
    sh("rpc.mountd", "--no-nfs-version", "3")
    sh("rpc.nfsd", "--no-nfs-version", "3", "--grace-time", "10", "32")
    # Until its grace has ended, it makes clients wait.
    wait_until(lambda: get(NFSD / "v4_end_grace") == "Y", "the NFS server's grace to end")
    return EXPORTS


def new_mount_point() -> Path:
    return Path(tempfile.mkdtemp(prefix="remote-", dir="/run"))


def detach(path: Path) -> None:
    """It does not look at the mount, whose server may be gone."""
    if f" {path} " in get("/proc/self/mountinfo"):
        syscalls.umount(path, MNT_FORCE_AND_DETACH)


@contextmanager
def nfs_mount(latency_us: float, flags: int = 0) -> Iterator[Path]:
    exported_folder()
    Loopback().set_latency(latency_us)
    path = new_mount_point()
    # The version that mount.nfs would agree on. The kernel's own default is 4.0.
    options = "vers=4.2,addr=127.0.0.1,clientaddr=127.0.0.1"
    syscalls.mount("127.0.0.1:/", path, "nfs4", flags, options)
    try:
        yield path
    finally:
        Loopback().set_latency(0)
        detach(path)


class FuseMount(ExitStack):
    """Shows a folder through bindfs."""

    def __init__(self, folder: Path, options: str = "kernel_cache") -> None:
        super().__init__()
        self.path = new_mount_point()
        self.daemon = subprocess.Popen(
            ["bindfs", "-f", "--multithreaded", "-o", options, folder, self.path])
        self.callback(self.daemon.wait)
        self.callback(self.daemon.send_signal, signal.SIGKILL)
        self.callback(detach, self.path)
        wait_until(self.path.is_mount, "bindfs to mount")
