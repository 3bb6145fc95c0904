"""In the guest: a mounted disk, with or without the module, and one timed run on it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
import os
import time

from bench import launch, tracing
from bench.results import Run
from bench.setups import Arm
from bench.workloads import Stages
from support import MIB, syscalls
from support.cgroups import Cgroup
from support.disks import Disk
from support.filesystems import Volume, drop_caches
from support.module import ROOT_DISK, Clump
from support.shell import put, table

MS_NOATIME = 1024
IDLE_SECONDS = 5


@dataclass
class Rig:
    volume: Volume
    clump: Clump | None
    memory_mib: int | None
    idle_seconds: float = IDLE_SECONDS
    saved_us: int = 0  # by the module's estimate, in the runs so far

    @property
    def device(self) -> int:
        return self.volume.disk.path.stat().st_rdev

    def run(self, stages: Stages, cold: bool = True, beside: launch.Action | None = None,
            watched_by: AbstractContextManager[object] = nullcontext()) -> Run:
        disk, root_disk = self.volume.disk, Disk(ROOT_DISK)
        cgroup = Cgroup(self.memory_mib and self.memory_mib * MIB)
        with ExitStack() as undo:
            undo.callback(cgroup.remove)
            actions = [[undo.enter_context(launch.prepared(job, self.volume.path)) for job in stage]
                       for stage in stages]
            children = [[launch.Child(action, cgroup.path) for action in stage]
                        for stage in actions]
            helper = launch.Child(beside, cgroup.path) if beside else None
            if cold:
                drop_caches()
            with watched_by:
                time.sleep(self.idle_seconds)
                reads, root_reads = disk.counters(), root_disk.counters()
                misses, refaults = tracing.misses(self.device), self.refaults()
                ms = launch.run_stages(children, helper)
                if root_disk.counters() != root_reads:
                    raise RuntimeError("the harness read its own disk, which disturbs the clock")
                if helper:
                    helper.wait()
                # Prefetch that outlasts the run still counts as read.
                disk.settle()
                reads = disk.counters() - reads
                missed = [now - then for now, then in zip(tracing.misses(self.device), misses)]
        stats = self.clump.device(disk.name).stats() if self.clump else {}
        return Run(ms, reads.requests, reads.bytes, missed[0], missed[1], missed[2],
                   self.refaults() - refaults, stats, self.estimate_ms(stats) if stats else None)

    def estimate_ms(self, stats: dict[str, int]) -> float:
        """What the run that ended with `stats` has added."""
        before, self.saved_us = self.saved_us, stats["gained_us"] - stats["lost_us"]
        return (self.saved_us - before) / 1000

    @staticmethod
    def refaults() -> int:
        return table("/proc/vmstat")["workingset_refault_file"]


def pause_khugepaged() -> None:
    """It reads program text ahead every ten seconds, and so would disturb one run in a few."""
    put("/sys/kernel/mm/transparent_hugepage/khugepaged/scan_sleep_millisecs", 2**31 - 1)


def load_module(policy: str) -> Clump:
    clump = Clump()
    parameters = dict(word.split("=", 1) for word in os.environ["PARAMETERS"].split())
    clump.load(**{**parameters, "policy": policy})
    clump.ignore_root()
    return clump


@contextmanager
def rig_for(disk: Disk, arm: Arm, memory_mib: int | None = None) -> Iterator[Rig]:
    """Mounts and loads afresh, so that no arm inherits anything from another."""
    pause_khugepaged()
    with ExitStack() as undo:
        if arm.read_ahead_kb is not None:
            knob = disk.sysfs / "queue/read_ahead_kb"
            undo.callback(put, knob, knob.read_text().strip())
            put(knob, arm.read_ahead_kb)
        volume = Volume(disk, flags=MS_NOATIME)
        undo.callback(volume.unmount)
        for folder, kind in ("tmp", "tmpfs"), ("dev", "devtmpfs"), ("proc", "proc"):
            (volume / folder).mkdir(exist_ok=True)
            syscalls.mount(kind, volume / folder, kind)
            undo.callback(syscalls.umount, volume / folder)
        clump = load_module(arm.policy) if arm.policy else None
        if clump:
            undo.callback(clump.unload)
        yield Rig(volume, clump, memory_mib)
