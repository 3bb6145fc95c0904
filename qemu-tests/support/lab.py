"""Makes what a test needs, and takes it all down again in reverse order."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

from . import PAGE_SCALE
from .cgroups import Cgroup
from .disks import Disk, LoopDisk, MappedDisk, NullDisk, PassingLoopDisk
from .filesystems import Volume, make_filesystem
from .jobs import Job
from .module import Clump

T = TypeVar("T")


class Lab(ExitStack):
    def load(self, **parameters: object) -> Clump:
        """Loads the module, with the guest's root disk left out."""
        clump = Clump()
        clump.load(**parameters)
        self.callback(clump.unload)
        clump.ignore_root()
        return clump

    def disk(self, size_mib: int = 128 * PAGE_SCALE, latency_us: float = 500,
             queue_depth: int = 32, block_size: int = 512) -> NullDisk:
        disk = NullDisk(size_mib, latency_us, queue_depth, block_size)
        self.callback(disk.remove)
        return disk

    def loop(self, backing: Path, direct: bool = False) -> LoopDisk:
        disk = LoopDisk(backing, direct)
        self.callback(disk.remove)
        return disk

    def passing_loop(self, backing: Path) -> PassingLoopDisk:
        disk = PassingLoopDisk(backing)
        self.callback(disk.remove)
        return disk

    def mapped(self, below: Disk) -> MappedDisk:
        disk = MappedDisk(below)
        self.callback(disk.remove)
        return disk

    def mount(self, disk: Disk, kind: str = "ext4", options: str = "", flags: int = 0) -> Volume:
        volume = Volume(disk, kind, options, flags)
        self.callback(volume.unmount)
        return volume

    def volume(self, kind: str = "ext4", disk: Disk | None = None, mkfs: str = "") -> Volume:
        """A new, mounted filesystem; by default on 32,768 pages at 0.5 ms per request."""
        disk = disk or self.disk()
        make_filesystem(disk, kind, mkfs)
        return self.mount(disk, kind)

    def overlay(self, below: Volume) -> Volume:
        """Mounts the directories lower/ and upper/ of `below`, as a container runtime does."""
        for name in "lower", "upper", "work":
            (below / name).mkdir(exist_ok=True)
        options = f"lowerdir={below / 'lower'},upperdir={below / 'upper'},workdir={below / 'work'}"
        return self.mount(below.disk, "overlay", options)

    def cgroup(self, memory_max: int | None = None, parent: Cgroup | None = None) -> Cgroup:
        cgroup = Cgroup(memory_max, parent)
        self.callback(cgroup.remove)
        return cgroup

    def start(self, work: Callable[[], T], cgroup: Cgroup | None = None, uid: int = 0) -> Job[T]:
        job = Job(work, cgroup, uid)
        self.callback(job.kill)
        return job
