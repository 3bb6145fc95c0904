"""In the guest: the mounted disk of one arm of a case, and the timed runs on it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
import os
import tempfile
import time

from bench import launch
from bench.rig import IDLE_SECONDS
from bench.uptime.samples import Sample
from bench.workloads import Program
from support import MIB
from support.cgroups import Cgroup
from support.disks import Disk
from support.filesystems import Volume, drop_caches
from support.module import ROOT_DISK, Clump


@contextmanager
def harness_off_the_disk() -> Iterator[None]:
    before = Disk(ROOT_DISK).counters()
    yield
    if Disk(ROOT_DISK).counters() != before:
        raise RuntimeError("the harness read its own disk, which disturbs the clock")


@dataclass
class Machine:
    volume: Volume
    clump: Clump | None
    show: Callable[[Sample], None]
    samples: list[Sample] = field(default_factory=list)

    def child(self, program: Program, cgroup: Cgroup, output: int | None = None) -> launch.Child:
        return launch.Child(launch.execution_of(program, self.volume.path, output), cgroup.path)

    def stats(self) -> dict[str, int]:
        name = self.volume.disk.name
        return self.clump.device(name).stats() if self.clump else {}

    def record(self, sample: Sample) -> None:
        self.samples.append(sample)
        self.show(sample)

    def cold(self, work: str, program: Program, phase: str = "", memory_mib: int | None = None,
             bystander: Program | None = None) -> None:
        """A run on empty caches. Stock learns nothing, so it does each `work` only once."""
        if not self.clump and any(sample.work == work for sample in self.samples):
            return
        disk = self.volume.disk
        with ExitStack() as undo:
            def cgroup(limit: int | None = None) -> Cgroup:
                made = Cgroup(limit)
                undo.callback(made.remove)
                return made

            output = undo.enter_context(tempfile.TemporaryFile())
            child = self.child(program, cgroup(memory_mib and memory_mib * MIB))
            beside = self.child(bystander, cgroup(), output.fileno()) if bystander else None
            drop_caches()
            time.sleep(IDLE_SECONDS)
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

    def teach(self, work: str, program: Program, runs: int = 3) -> None:
        for _ in range(runs):
            self.cold(work, program, "teach")
