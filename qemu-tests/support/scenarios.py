"""Cases in which prefetch could do harm, each ready to run without the module and with it.

The tests check that the protections work in them. The benchmark holds them to the exact limits.
"""

import functools
import mmap
import os
import random
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from . import MIB, PAGE, PAGE_SCALE
from .cgroups import Cgroup
from .disks import Disk
from .files import DataFile
from .filesystems import PAGE_BLOCKS, make_ext4_with_huge_file
from .jobs import Job
from .lab import Lab
from .module import Clump
from .patterns import Pattern
from .readers import QUIET_SECONDS, Cost, by_mmap, by_read, cold_run, go_cold, timed
from .shell import put, table

Reader = Callable[[DataFile, Iterable[int]], None]
READERS: dict[str, Reader] = {"read": by_read, "mmap": by_mmap}
FULL_CGROUP_PAGES = 1500
BUSY_DISK_PAGES = 150


@dataclass(frozen=True)
class CostWithModule(Cost):
    """With what the run added to the module's stats of these names."""

    first_touches: int
    prefetched: int
    prefetch_used: int


@dataclass
class Scenario:
    disk: Disk
    runs: Sequence[Callable[[], Cost]]
    # Comes before each run with the module.
    teach: Callable[[Clump], object] = lambda _: None
    cgroups: list[Cgroup] = field(default_factory=list)

    def without_module(self) -> list[Cost]:
        return [run() for run in self.runs]

    def with_module(self, clump: Clump) -> list[CostWithModule]:
        costs = []
        for run in self.runs:
            self.teach(clump)
            before = self._stats(clump)
            cost = run()
            added = (now - then for now, then in zip(self._stats(clump), before))
            costs.append(CostWithModule(cost.seconds, cost.requests, cost.pages, *added))
        return costs

    def _stats(self, clump: Clump) -> list[int]:
        names = "first_touches", "prefetched", "prefetch_used"
        if self.disk.name not in clump.devices():
            return [0] * len(names)
        return [clump.device(self.disk.name).stat(name) for name in names]


def _huge_file(lab: Lab, size: int) -> tuple[Disk, DataFile]:
    disk = lab.disk(size_mib=size // MIB + 64)
    make_ext4_with_huge_file(disk, size // PAGE)
    return disk, DataFile(lab.mount(disk) / "huge0", size // PAGE)


def _random_reads(lab: Lab, size: int, reader: Reader, count: int, runs: int,
                  cgroup: Cgroup | None = None) -> Scenario:
    disk, file = _huge_file(lab, size)

    def run(seed: int) -> Cost:
        order = random.Random(seed).choices(range(file.pages), k=count)
        return cold_run(disk, lambda: reader(file, order), cgroup, quiet=QUIET_SECONDS)

    return Scenario(disk, [functools.partial(run, seed) for seed in range(runs)])


def random_reads_of_a_huge_file(lab: Lab, way: str) -> Scenario:
    """The file is twice the size of memory, and each run reads other pages of it."""
    size = 2 * table("/proc/meminfo")["MemTotal"] * 1024
    return _random_reads(lab, size, READERS[way], {"read": 1500, "mmap": 300}[way], runs=3)


def random_reads_of_known_pages(lab: Lab, way: str) -> Scenario:
    """The file is small, and memory smaller: soon every page has a row, and every row is wrong."""
    return _random_reads(lab, 16 * MIB, READERS[way], {"read": 3000, "mmap": 400}[way], runs=8,
                         cgroup=lab.cgroup(6 * MIB))


def sequential_stream(lab: Lab, step_kib: int) -> Scenario:
    """The first half of a file, three times."""
    step, size = step_kib << 10, {4: 12, 128: 32}[step_kib] * MIB
    disk, file = _huge_file(lab, 2 * size)

    def stream() -> None:
        buffer = bytearray(step)
        with open(file.path, "rb", buffering=0) as opened:
            for _ in range(size // step):
                assert opened.readinto(buffer) == step

    return Scenario(disk, [lambda: cold_run(disk, stream, quiet=QUIET_SECONDS)] * 3)


def repeat_in_a_full_cgroup(lab: Lab) -> Scenario:
    """Each run has more room, but only a fraction of what the chain would like to run ahead."""
    pattern = Pattern.on(lab.volume(mkfs=PAGE_BLOCKS), count=FULL_CGROUP_PAGES)
    cgroups: list[Cgroup] = []

    def run(room_kib: int) -> Cost:
        cgroup = lab.cgroup()
        cgroups.append(cgroup)

        def work() -> None:
            with mmap.mmap(-1, 4 * MIB, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE):
                cgroup.leave_room(room_kib * PAGE_SCALE << 10)
                pattern.read()

        return cold_run(pattern.disk, work, cgroup)

    runs = [functools.partial(run, room_kib) for room_kib in (768, 1024, 1536, 2048, 3072)]
    return Scenario(pattern.disk, runs, lambda _: pattern.learn(2), cgroups)


def repeat_under_a_rate_cap(lab: Lab) -> Scenario:
    """The cap lets two pages through in a second, and the reader needs 300 in far less."""
    pattern = Pattern.on(lab.volume(), count=300)

    def teach(clump: Clump) -> None:
        pattern.learn(2)
        clump.set(max_rate_kbps=8)

    return Scenario(pattern.disk, [pattern.run], teach)


def _beside(lab: Lab, disk: Disk, work: Callable[[], None],
            others: Iterable[Callable[[], None]]) -> Cost:
    """The time of `work`, and what the disk read for it and the others until it was done."""
    before = disk.counters()
    jobs = [lab.start(other) for other in others]
    seconds = Job(lambda: timed(work)).result()
    read = disk.counters() - before
    for job in jobs:
        if job.running():
            job.kill()
        else:
            job.result()
    return Cost(seconds, read.requests, read.pages)


def repeat_on_a_busy_disk(lab: Lab, scheduler: str) -> Scenario:
    """Four tasks that never pause read past the cache. The queue has two places, of 2 ms."""
    volume = lab.volume(disk=lab.disk(latency_us=2000, queue_depth=2))
    put(volume.disk.sysfs / "queue/scheduler", scheduler)
    pattern, other = (Pattern.on(volume, name, BUSY_DISK_PAGES) for name in ("data", "other"))

    def hog(seed: int) -> None:
        descriptor = os.open(other.file.path, os.O_RDONLY | os.O_DIRECT)
        buffer, rng = mmap.mmap(-1, PAGE), random.Random(seed)
        while True:
            os.preadv(descriptor, [buffer], rng.choice(other.pages) * PAGE)

    def run() -> Cost:
        go_cold(volume.disk)
        hogs = [functools.partial(hog, seed) for seed in range(4)]
        return _beside(lab, volume.disk, pattern.read, hogs)

    return Scenario(volume.disk, [run], lambda _: pattern.learn(2))


def bystander_of_a_stale_model(lab: Lab, queue_depth: int) -> Scenario:
    """One task reads known pages in a new order. The time is that of another, on a new file."""
    volume = lab.volume(disk=lab.disk(latency_us=8000, queue_depth=queue_depth))
    changing = Pattern.on(volume, count=600)
    bystander = Pattern.on(volume, "bystander", count=400)
    new_order = random.Random(1).sample(changing.pages, 400)

    def teach(_: Clump) -> None:
        for _run in range(3):
            cold_run(volume.disk, changing.read, quiet=QUIET_SECONDS)

    def run() -> Cost:
        go_cold(volume.disk)
        time.sleep(QUIET_SECONDS)
        return _beside(lab, volume.disk, bystander.read,
                       [lambda: by_read(changing.file, new_order)])

    return Scenario(volume.disk, [run], teach)
