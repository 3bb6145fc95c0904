"""In the guest: what the module adds to one read. `accesses` needs the counted clock; `threads`
needs real CPU threads."""

from collections.abc import Callable
import json
import os
from pathlib import Path
from statistics import median
import sys
import time

from bench.results import build_of
from bench.rig import Rig, rig_for
from bench.setups import ARMS
from support import MIB, PAGE, syscalls
from support.disks import NullDisk
from support.files import DataFile, scattered
from support.filesystems import drop_caches, make_filesystem
from support.jobs import run
from support.module import MODULE
from support.shell import sh

RESULTS = Path("/out/results")
HOT_PAGES = 4096
PASSES = 4
COLD_READS = 2000
MODEL_READS = {"small": 4_000, "large": 40_000}
THREAD_ROUNDS = 15


def fio(path: Path, *options: str) -> dict[str, float]:
    output = sh("fio", "--name=hot", f"--filename={path}", "--rw=randread", "--bs=4k",
                "--ioengine=psync", "--invalidate=0", "--fadvise_hint=0", "--gtod_reduce=1",
                "--norandommap", "--disk_util=0", "--group_reporting", "--output-format=json",
                *options)
    figures: dict[str, float] = json.loads(output)["jobs"][0]["read"]
    return figures


def dd_ns(path: Path, pages: int) -> int:
    started = time.monotonic_ns()
    sh("dd", f"if={path}", "of=/dev/null", "bs=4k", f"count={pages}")
    return time.monotonic_ns() - started


def cached_reads(hot: Path) -> dict[str, float]:
    """Nanoseconds, and so instructions, for each turn of dd's loop and of fio's."""
    drop_caches()
    for _ in range(2):
        dd_ns(hot, HOT_PAGES)
    # The difference between a long and a short run leaves out the program's start.
    turns = [(dd_ns(hot, HOT_PAGES) - dd_ns(hot, 1)) / (HOT_PAGES - 1) for _ in range(PASSES + 1)]
    random = fio(hot, f"--io_size={25 * HOT_PAGES * PAGE}")
    return {"dd": median(turns), "fio": 1e6 * random["runtime"] / random["total_ios"]}


def reader(path: Path, count: int) -> Callable[[], float]:
    offsets = [page * PAGE for page in scattered(count, 2 * count + 2, stride=2)]

    def nanoseconds_each() -> float:
        file = os.open(path, os.O_RDONLY)
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_RANDOM)
        started = time.monotonic_ns()
        for offset in offsets:
            os.pread(file, PAGE, offset)
        return (time.monotonic_ns() - started) / count

    return nanoseconds_each


def scattered_reads(rig: Rig, model_reads: int) -> dict[str, float]:
    """The same reads, after other reads have grown the model."""
    def cold(work: Callable[[], float]) -> float:
        drop_caches()
        time.sleep(rig.idle_seconds)
        return run(work)

    cold(reader(rig.volume / "ballast", model_reads))
    model = rig.clump.device(rig.volume.disk.name).stat("model_bytes") if rig.clump else 0
    probe = reader(rig.volume / "probe", COLD_READS)
    new, known = cold(probe), cold(probe)
    # A cached pass is so short that any background work of the kernel's would show in it.
    cached = [run(probe) for _ in range(PASSES + 1)]
    return {"model_bytes": model, "new": new, "known": known, "cached": median(cached)}


def disk_with_files(**pages: int) -> NullDisk:
    disk = NullDisk(sum(pages.values()) * PAGE // MIB + 64, latency_us=0, block_size=PAGE)
    make_filesystem(disk)
    with rig_for(disk, ARMS["stock"]) as rig:
        for name, count in pages.items():
            DataFile.create(rig.volume / name, count)
    return disk


def accesses() -> dict[str, dict[str, float]]:
    disk = disk_with_files(hot=HOT_PAGES, probe=2 * COLD_READS + 2,
                           ballast=2 * max(MODEL_READS.values()) + 2)
    syscalls.lock_memory()
    figures = {}
    for name, arm in ("stock", "stock"), ("small", "adaptive"), ("large", "adaptive"):
        print(f"  cost of a read: {name}", flush=True)
        with rig_for(disk, ARMS[arm]) as rig:
            if rig.clump:
                # Or reads from a disk with no latency would not be learned.
                rig.clump.set(sampling=0)
            figures[name] = scattered_reads(rig, MODEL_READS.get(name, MODEL_READS["small"]))
            figures[name] |= cached_reads(rig.volume / "hot")
    return figures


def threads() -> dict[str, dict[str, list[float]]]:
    """Reads per second of one shared file. The arms alternate, since the host's load drifts."""
    disk = disk_with_files(hot=HOT_PAGES)
    rates: dict[str, dict[str, list[float]]] = {"stock": {}, "adaptive": {}}
    for number in range(THREAD_ROUNDS):
        print(f"  real threads: round {number + 1} of {THREAD_ROUNDS}", flush=True)
        for arm in rates:
            with rig_for(disk, ARMS[arm]) as rig:
                dd_ns(rig.volume / "hot", HOT_PAGES)
                for count in 1, os.cpu_count():
                    rates[arm].setdefault(str(count), []).append(fio(
                        rig.volume / "hot", "--thread", f"--numjobs={count}", "--time_based",
                        "--runtime=1")["iops"])
    return rates


if __name__ == "__main__":
    part = sys.argv[1]
    measured = accesses() if part == "accesses" else threads()
    (RESULTS / f"{part}.json").write_text(json.dumps({"build": build_of(MODULE), part: measured}))
