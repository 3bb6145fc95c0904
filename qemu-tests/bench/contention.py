"""In the guest, on the counted clock: what many readers lose, and how long others are held up."""

import json
import os
import random
import time

from bench.costs import RESULTS, disk_with_files, fio
from bench.results import build_of
from bench.rig import rig_for
from bench.setups import ARMS
from support import MIB, PAGE, syscalls
from support.disks import NullDisk
from support.files import holes
from support.filesystems import drop_caches
from support.jobs import Job
from support.module import MODULE

RUNS = 3
THREADS = 64
READS_PER_THREAD = 200
FILE_PAGES = 2 * THREADS * READS_PER_THREAD
LATENCIES_US = (500, 20)
LONG_READ = 8 * MIB
LONG_READS = 8
NAP_NS = 50_000


def dropped_share(disk: NullDisk, latency_us: int) -> float:
    """The worst of a run that teaches and its repeats. Each thread has a part of the file."""
    disk.reconfigure(latency_us)
    part = FILE_PAGES // THREADS * PAGE
    shares, dropped = [], 0
    with rig_for(disk, ARMS["adaptive"]) as rig:
        assert rig.clump
        # A read that goes unwatched cannot be dropped.
        rig.clump.set(sampling=0)
        for _ in range(RUNS):
            drop_caches()
            time.sleep(rig.idle_seconds)
            reads = fio(rig.volume / "shared", "--thread", f"--numjobs={THREADS}", f"--size={part}",
                        f"--offset_increment={part}", f"--io_size={READS_PER_THREAD * PAGE}")
            before, dropped = dropped, rig.clump.device(disk.name).stat("dropped")
            shares.append((dropped - before) / reads["total_ios"])
    return max(shares)


def longest_delay_us(reader: Job[None]) -> float:
    """A real-time task runs as soon as it wakes, unless preemption is off."""
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    delays = []
    while reader.running():
        due = time.monotonic_ns() + NAP_NS
        time.sleep(NAP_NS / 1e9)
        delays.append(time.monotonic_ns() - due)
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    return max(delays) / 1000


def delay_beside_long_reads(disk: NullDisk, arm: str) -> float:
    """The file has no data, since the emulated disk would copy that with interrupts off."""
    with rig_for(disk, ARMS[arm]) as rig:
        if rig.clump:
            rig.clump.set(sampling=0)
        file = holes(rig.volume / "holes")
        places = random.Random(0).sample(range(file.pages * PAGE // LONG_READ), LONG_READS)

        def read() -> None:
            with open(file.path, "rb", buffering=0) as opened:
                for place in places:
                    os.pread(opened.fileno(), LONG_READ, place * LONG_READ)

        delays = []
        for _ in range(RUNS):
            drop_caches()
            time.sleep(rig.idle_seconds)
            reader = Job(read)
            delays.append(longest_delay_us(reader))
            reader.result()
    return max(delays)


def main() -> None:
    disk = disk_with_files(shared=FILE_PAGES)
    syscalls.lock_memory()
    measured = {
        "dropped": {f"{latency} µs disk": dropped_share(disk, latency) for latency in LATENCIES_US},
        "delay_us": {arm: delay_beside_long_reads(disk, arm) for arm in ("stock", "adaptive")},
    }
    (RESULTS / "contention.json").write_text(
        json.dumps({"build": build_of(MODULE), "contention": measured}))


if __name__ == "__main__":
    main()
