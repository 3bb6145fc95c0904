"""Block devices inside the guest, and their own counters."""

import ctypes
import fcntl
import itertools
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import PAGE
from .shell import get, put, sh

NULL_BLK = Path("/sys/kernel/config/nullb")
BLKPG = 0x1269
MBPS_MAX = 40 * 1024
_serial = itertools.count()


def _others_are_runnable() -> bool:
    return not get("/proc/loadavg").split()[3].startswith("1/")


@dataclass(frozen=True)
class Counters:
    """Completed reads, as the block layer counts them."""

    requests: int
    bytes: int

    @property
    def pages(self) -> int:
        return self.bytes // PAGE

    def __sub__(self, earlier: "Counters") -> "Counters":
        return Counters(self.requests - earlier.requests, self.bytes - earlier.bytes)


class Disk:
    """Any block device, by the name that the kernel and the module give it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.path = Path("/dev", name)
        self.sysfs = Path("/sys/class/block", name)

    def counters(self) -> Counters:
        fields = get(self.sysfs / "stat").split()
        return Counters(int(fields[0]), int(fields[2]) * 512)

    def bytes_written(self) -> int:
        return int(get(self.sysfs / "stat").split()[6]) * 512

    def in_flight(self) -> int:
        return int(get(self.sysfs / "inflight").split()[0])

    def settle(self, quiet: float = 0.03) -> None:
        """Returns once the disk has seen no read for `quiet` seconds.

        A busy host can stall a worker for longer, so a runnable task prolongs the wait.
        """
        deadline = time.monotonic() + 120
        silent = 0
        while not silent or (silent < 30 and _others_are_runnable()):
            if time.monotonic() > deadline:
                raise TimeoutError(f"{self.name} does not go quiet")
            before = self.counters()
            time.sleep(quiet)
            silent = 0 if self.in_flight() or self.counters() != before else silent + 1

    def add_partition(self, start: int, length: int) -> None:
        """As `addpart` does. Unlike a new partition table, it leaves the page cache as it is."""
        partition = ctypes.create_string_buffer(struct.pack("qqi132x", start, length, 1))
        request = struct.pack("iiiP", 1, 0, len(partition), ctypes.addressof(partition))
        with open(self.path, "rb") as opened:
            fcntl.ioctl(opened, BLKPG, request)

    def partition(self, *sizes_mib: int) -> list["Disk"]:
        sh("sfdisk", "-q", self.path, stdin="".join(f",{size}MiB\n" for size in sizes_mib))
        prefix = self.name + ("p" if self.name[-1].isdigit() else "")
        return [Disk(f"{prefix}{number + 1}") for number in range(len(sizes_mib))]


class NullDisk(Disk):
    """A disk in the guest's memory with a set latency. It holds only what was written to it."""

    def __init__(self, size_mib: int = 128, latency_us: float = 500, queue_depth: int = 32,
                 block_size: int = 512, mbps: int = 0, name: str = "") -> None:
        super().__init__(name or f"disk{next(_serial)}")
        if not NULL_BLK.exists():
            sh("modprobe", "null_blk", "nr_devices=0")
            if not NULL_BLK.parent.is_mount():
                sh("mount", "-t", "configfs", "none", NULL_BLK.parent)
        self._config = NULL_BLK / self.name
        self._config.mkdir()
        self._set(size=size_mib, blocksize=block_size, memory_backed=1, irqmode=2, discard=1)
        self.reconfigure(latency_us, queue_depth, mbps)

    def _set(self, **settings: int) -> None:
        for setting, value in settings.items():
            put(self._config / setting, value)

    def reconfigure(self, latency_us: float, queue_depth: int = 32, mbps: int = 0) -> None:
        """Plugs the same data in again as a faster or slower disk. Unmount it first."""
        self.unplug()
        # null_blk crashes if a disk that once had a bandwidth cap comes back without one.
        if not mbps and get(self._config / "mbps") != "0":
            mbps = MBPS_MAX
        self._set(completion_nsec=max(1, round(latency_us * 1000)), hw_queue_depth=queue_depth,
                  mbps=mbps, power=1)

    def fail_sectors(self, first: int, last: int) -> None:
        put(self._config / "badblocks", f"+{first}-{last}")

    def unplug(self) -> None:
        self._set(power=0)

    def remove(self) -> None:
        self._config.rmdir()


class LoopDisk(Disk):
    def __init__(self, backing: Path, direct: bool = False) -> None:
        sh("modprobe", "loop")
        options = ["--direct-io=on"] if direct else []
        super().__init__(Path(sh("losetup", "--find", "--show", *options, backing).strip()).name)

    def remove(self) -> None:
        sh("losetup", "--detach", self.path)


class PassingLoopDisk(Disk):
    """A new read-only loop device, which `remove` deletes. It runs no program, and so is quick."""

    _CTL_ADD, _CTL_REMOVE, _CONFIGURE, _CLR_FD = 0x4C80, 0x4C81, 0x4C0A, 0x4C01

    def __init__(self, backing: Path) -> None:
        if not Path("/dev/loop-control").exists():
            sh("modprobe", "loop")
        self._number = 1000 + next(_serial)
        super().__init__(f"loop{self._number}")
        self._ioctl(Path("/dev/loop-control"), self._CTL_ADD, self._number)
        with open(backing, "rb") as file:
            self._ioctl(self.path, self._CONFIGURE, struct.pack("=I300x", file.fileno()))

    @staticmethod
    def _ioctl(path: Path, request: int, argument: int | bytes) -> None:
        with open(path, "rb", buffering=0) as opened:
            fcntl.ioctl(opened, request, argument)

    def remove(self) -> None:
        self._ioctl(self.path, self._CLR_FD, 0)
        self._ioctl(Path("/dev/loop-control"), self._CTL_REMOVE, self._number)


class MappedDisk(Disk):
    """A device-mapper device over the whole of another disk."""

    def __init__(self, below: Disk) -> None:
        self._below = below
        self._label = f"mapped{next(_serial)}"
        self._dmsetup("create", "--table", self._table("linear", ""))
        minor = self._dmsetup("info", "--columns", "--noheadings", "-o", "minor")
        super().__init__(f"dm-{int(minor)}")

    def _table(self, target: str, arguments: str) -> str:
        return f"0 {get(self._below.sysfs / 'size')} {target} {self._below.path} 0 {arguments}"

    def _dmsetup(self, verb: str, *arguments: str) -> str:
        return sh("dmsetup", "--noudevsync", verb, self._label, *arguments)

    def retarget(self, target: str, arguments: str = "") -> None:
        """Swaps the live table, as in retarget("flakey", "1 1 1 error_reads")."""
        self._dmsetup("load", "--table", self._table(target, arguments))
        self._dmsetup("resume", "--nolockfs")

    @contextmanager
    def stalled(self) -> Iterator[None]:
        """Meanwhile all I/O to it waits."""
        self._dmsetup("suspend", "--nolockfs")
        try:
            yield
        finally:
            self._dmsetup("resume")

    def retarget_to_log(self, log: Disk) -> None:
        """From now on dm-log-writes copies each write to `log`."""
        table = f"0 {get(self._below.sysfs / 'size')} log-writes {self._below.path} {log.path}"
        self._dmsetup("load", "--table", table)
        self._dmsetup("resume")

    def mark_log(self) -> None:
        self._dmsetup("message", "0", "mark", "end")

    def remove(self) -> None:
        self._dmsetup("remove", "--retry")
