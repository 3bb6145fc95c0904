"""In the guest: measures each CELL=KEY on the image that is attached as vdb."""

from contextlib import nullcontext
from dataclasses import replace
import gc
import os
from pathlib import Path
import sys

from bench import emulation, replay, tracing
from bench.figures import stats_line
from bench.results import Cell, Result, Run, build_of
from bench.rig import Rig, rig_for
from bench.setups import ARMS, DISKS, MAIN_DISK
from bench.workloads import WORKLOADS, Workload
from support import syscalls
from support.disks import Disk
from support.module import MODULE
from support.shell import get

RESULTS = Path("/out/results")
# For runs on the real clock, which scatter.
MEDIAN_OF = 5


def show(cell: Cell, label: str, run: Run) -> Run:
    print(f"  {str(cell):<32} {label:<8} {run.ms:9.1f} ms {run.requests:6} reads "
          f"{run.bytes_read / 1e6:6.1f} MB {run.fault_misses + run.read_misses:6} misses")
    if os.environ["VERBOSE"] and (run.module or run.refaults):
        print("     ", stats_line({**run.module, "refaults": run.refaults}))
    sys.stdout.flush()
    return run


def run_arm(rig: Rig, cell: Cell, key: str) -> Result:
    arm, workload = ARMS[cell.arm], WORKLOADS[cell.workload]
    learning, prefetch = [], None
    if arm.policy:
        for number in range(1, int(os.environ["LEARN"]) + 1):
            learning.append(show(cell, f"learn {number}", rig.run(workload.stages(number))))
    elif arm.replays:
        extents: list[tracing.Extent] = []
        rig.run(workload.stages(1), watched_by=tracing.cache_adds(rig.device, extents))
        prefetch = replay.prefetcher(extents, rig.volume.disk.path, rig.volume.path, arm.sorts)
    elif cell.arm == "stock" and cell.disk != "instant" and not workload.repeats_exactly:
        # What the module's first run is compared with.
        learning.append(show(cell, "first", rig.run(workload.stages(1))))

    repeats = MEDIAN_OF if cell.disk == "virtio" else workload.median_of
    colds = [show(cell, "cold", rig.run(workload.stages(0), beside=prefetch))
             for _ in range(repeats)]
    median = sorted(colds, key=lambda run: run.ms)[repeats // 2]
    warm = None
    # A warm run is the same on any disk, and a workload that does not fit its memory has none.
    if arm.also_warm and cell.disk == MAIN_DISK and not workload.memory_mib:
        warm = show(cell, "warm", rig.run(workload.stages(0), cold=False))
    parameters, build = (os.environ["PARAMETERS"], build_of(MODULE)) if arm.policy else ("", "")
    return Result(key, os.uname().release, int(get(rig.volume.disk.sysfs / "queue/read_ahead_kb")),
                  parameters, learning, median, warm, build)


def measure(disk: Disk, cell: Cell, key: str) -> None:
    emulation.set_up(disk, DISKS[cell.disk])
    with rig_for(disk, ARMS[cell.arm], WORKLOADS[cell.workload].memory_mib) as rig:
        syscalls.lock_memory()
        if cell.disk == "virtio":
            rig = replace(rig, idle_seconds=1)
        run_arm(rig, cell, key).save(cell.path(RESULTS))
    gc.collect()


def warm_up(disk: Disk, workload: Workload) -> None:
    with rig_for(disk, ARMS["stock"]) as rig:
        syscalls.lock_memory()
        rig.run(workload.stages(0))


def main(words: list[str]) -> None:
    cells = {Cell(*name.split("/")): key for name, key in (word.split("=") for word in words)}
    is_real = all(cell.disk == "virtio" for cell in cells)
    tracing.count_read_misses()
    gc.disable()
    for server in sorted({DISKS[cell.disk].server for cell in cells}):
        with nullcontext(emulation.IMAGE) if is_real else emulation.disk_of(server) as disk:
            for name in {cell.workload for cell in cells}:
                if WORKLOADS[name].needs_warm_up:
                    warm_up(disk, WORKLOADS[name])
            for cell, key in cells.items():
                if DISKS[cell.disk].server == server:
                    measure(disk, cell, key)


if __name__ == "__main__":
    main(sys.argv[1:])
