"""In the guest: the mounted disk of one arm of a case, and the timed runs on it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
import os
from pathlib import Path
import tempfile
import time
from typing import NamedTuple

from bench import launch
from bench.rig import IDLE_SECONDS, load_module
from bench.uptime.samples import Sample
from bench.workloads import Program
from support import MIB, syscalls
from support.cgroups import Cgroup
from support.disks import Disk
from support.filesystems import Volume, drop_caches
from support.lab import Lab
from support.module import ROOT_DISK, Clump
from support.shell import sh

LEARNING_RUNS = 3


@contextmanager
def harness_off_the_disk() -> Iterator[None]:
    before = Disk(ROOT_DISK).counters()
    yield
    if Disk(ROOT_DISK).counters() != before:
        raise RuntimeError("the harness read its own disk, which disturbs the clock")


class Site(NamedTuple):
    root: Path
    disk: Disk  # whose reads are counted
    device: str = ""  # the module's name for what is read, if that is not the disk's


@dataclass
class Machine:
    volume: Volume
    clump: Clump | None
    knobs: dict[str, int]
    show: Callable[[Sample], None]
    latency_us: int
    samples: list[Sample] = field(default_factory=list)
    site: Site | None = None

    @property
    def here(self) -> Site:
        return self.site or Site(self.volume.path, self.volume.disk)

    def at(self, root: Path, disk: Disk, device: str = "") -> "Machine":
        """The same, for runs in another root."""
        return replace(self, site=Site(root, disk, device))

    def child(self, program: Program, cgroup: Cgroup, output: int | None = None,
              idle_class: bool = False) -> launch.Child:
        execute = launch.execution_of(program, self.here.root, output)

        def action() -> None:
            if idle_class:
                syscalls.enter_idle_io_class()
            execute()

        return launch.Child(action, cgroup.path)

    def stats(self) -> dict[str, int]:
        name = self.here.device or self.here.disk.name
        return self.clump.device(name).stats() if self.clump else {}

    def record(self, sample: Sample) -> None:
        self.samples.append(sample)
        self.show(sample)

    def go_cold(self, drop: bool = True) -> None:
        if drop:
            drop_caches()
        time.sleep(IDLE_SECONDS)

    def cold(self, work: str, program: Program, phase: str = "", memory_mib: int | None = None,
             bystander: Program | None = None, idle_class: bool = False,
             drop: bool = True) -> None:
        """A run on empty caches. Stock learns nothing, so it does each `work` only once."""
        if not self.clump and any(sample.work == work for sample in self.samples):
            return
        disk = self.here.disk
        with Lab() as lab:
            output = lab.enter_context(tempfile.TemporaryFile())
            child = self.child(program, lab.cgroup(memory_mib and memory_mib * MIB),
                               idle_class=idle_class)
            beside = self.child(bystander, lab.cgroup(), output.fileno()) if bystander else None
            self.go_cold(drop)
            before = disk.counters()
            with harness_off_the_disk():
                ms = launch.run_stages([[child]], beside)
                if beside:
                    beside.wait()
            # Prefetch that outlasts the run still counts as read.
            disk.settle()
            sample = Sample(work, phase, ms, (disk.counters() - before).bytes, module=self.stats())
            if beside:
                sample.bystander_ms, sample.slowest_read_ms = (
                    int(ns) / 1e6 for ns in os.pread(output.fileno(), 100, 0).split())
        self.record(sample)

    def teach(self, work: str, program: Program, runs: int = LEARNING_RUNS) -> None:
        for _ in range(runs):
            self.cold(work, program, "teach")

    def untimed(self, program: Program) -> None:
        with Lab() as lab:
            launch.run_stages([[self.child(program, lab.cgroup())]])

    def save(self, folder: Path) -> None:
        sh("clumpctl", "save", "--dir", folder)

    def reload(self) -> None:
        assert self.clump
        self.clump.unload()
        drop_caches()
        load_module("adaptive").set(**self.knobs)

    def reboot(self, folder: Path) -> None:
        """To the module, a boot is a new start on empty caches with the saved model."""
        self.reload()
        sh("clumpctl", "load", "--dir", folder)
