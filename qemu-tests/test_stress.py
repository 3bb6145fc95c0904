"""Everything at once. No byte may be wrong, and the kernel may neither warn nor leak."""

import contextlib
import errno
import os
import random
import subprocess
import time
from pathlib import Path

import pytest

from support import MIB
from support.files import DataFile, scattered
from support.filesystems import drop_caches
from support.jobs import run
from support.module import Clump
from support.patterns import Pattern
from support.readers import by_mmap, by_read
from support.shell import put, sh

KNOBS = {
    "enabled": [1, 1, 1, 0],
    "policy": ["adaptive", "adaptive", "paper"],
    "strategy": ["greedy", "path", "amortized"],
    "chunk_size": [1, 1, 1, 4, 512],
    "cluster_size": [64, 64, 64, 1, 4096],
    "window_size": [1, 1, 8, 256],
    "depth": [512, 1, 4096],
    "max_model_kb": [16384, 64, 256],
    "max_rate_kbps": [0, 0, 200],
    "launch_prefetch": [1, 1, 0],
}
# What a sysfs file answers around rmmod. EACCES is for trying to create one that has just gone.
GONE = errno.ENOENT, errno.ENODEV, errno.EACCES
FAULTS = [Path("/sys/kernel/debug", name) for name in ("failslab", "fail_page_alloc")]


@contextlib.contextmanager
def tolerating(*codes):
    try:
        yield
    except OSError as error:
        if error.errno not in codes:
            raise


class Storm:
    """Each method with an `rng` is one round of one actor, which has a process of its own."""

    def __init__(self, lab, seconds):
        self.clump = Clump()
        self.pace = min(1, seconds / 60)
        self.steady = lab.volume("ext4", lab.disk(latency_us=200))
        self.passing = [lab.volume(kind, lab.disk(latency_us=1000, queue_depth=8))
                        for kind in ("ext4", "xfs", "btrfs")]
        bad_sectors = lab.disk(size_mib=16)
        lab.enter_context(open(bad_sectors.path, "rb"))
        self.raw = DataFile.create(bad_sectors.path, 512)
        self.failing = lab.volume("ext4", lab.mapped(lab.disk(size_mib=32)))
        self.files = {
            volume: [DataFile.create(volume / f"file{number}", 256) for number in range(3)]
            for volume in (self.steady, self.failing, *self.passing)
        }
        for volume in self.passing:
            volume.unmount()
        self.failing.remount(os.ST_RDONLY)
        drop_caches()
        self.failing.disk.retarget("flakey", "2 1 1 error_reads")
        page = scattered(40, self.raw.pages)[30]
        bad_sectors.fail_sectors(8 * page, 8 * page + 7)
        self.cgroup = lab.cgroup(16 * MIB)
        self.met_prefetch = self.steady / "met-prefetch"

    def read(self, files, rng, reader=by_read):
        """Mostly the same order, so that there is something to prefetch."""
        for file in files:
            with open(file.path, "rb") as opened:
                os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        for file in files:
            reader(file, scattered(40, file.pages, seed=rng.choice([0, 0, 0, rng.random()])))

    def read_and_map(self, rng):
        files, reader = self.files[self.steady], rng.choice([by_read, by_mmap])
        run(lambda: self.read(files, rng, reader), rng.choice([None, self.cgroup]),
            uid=rng.choice([0, 1000]))

    def read_through_errors(self, rng):
        for files in self.files[self.failing], [self.raw]:
            with tolerating(errno.EIO):
                self.read(files, rng)
        time.sleep(0.1)

    def mount_and_unmount(self, rng):
        volume = rng.choice(self.passing)
        volume.mount()
        try:
            self.read(self.files[volume][:rng.randint(1, 3)], rng)
        finally:
            volume.unmount()

    def fio_verify(self, rng):
        sh("fio", "--name=verify", f"--directory={self.steady.path}", "--size=1m", "--bs=4k",
           "--rw=randwrite", "--verify=crc32c", "--verify_fatal=1", "--verify_state_save=0",
           "--end_fsync=1", "--loops=3", f"--ioengine={rng.choice(['psync', 'mmap'])}",
           f"--randseed={rng.randrange(3)}")

    def stress_ng(self, rng):
        stressor = rng.choice(["hdd", "readahead", "fallocate", "fpunch", "rename", "dentry"])
        sh("stress-ng", f"--{stressor}=1", "--timeout=2", "--verify", f"--seed={rng.randrange(99)}",
           f"--temp-path={self.steady.path}", "--hdd-bytes=2m", "--readahead-bytes=2m",
           "--fallocate-bytes=2m", "--fpunch-bytes=2m", "--dentries=64")

    def turn_knobs(self, rng):
        name, values = rng.choice(list(KNOBS.items()))
        with tolerating(*GONE, errno.ENOMEM):
            place = rng.choice([self.clump.path, *(self.clump.path / "devices").iterdir()])
            put(place / name, rng.choice(values))
        time.sleep(rng.uniform(0, 0.4))

    def save_and_load_models(self, rng):
        refusals = errno.EFBIG, errno.EDOM, errno.EBUSY, errno.ENODATA
        with tolerating(*GONE, errno.ENOMEM, *refusals):
            name = rng.choice([self.steady, *self.passing]).disk.name
            model = (self.clump.path / "devices" / name / "model").read_bytes()
            (self.clump.path / "load").write_bytes(model)
        time.sleep(rng.uniform(0, 3))

    def drop_caches(self, rng):
        put("/proc/sys/vm/drop_caches", rng.randint(1, 3))
        time.sleep(rng.uniform(0, 4))

    def load_and_unload(self, rng):
        """Returns the pages that this instance of the module prefetched."""
        self.clump.load(sampling=rng.choice([0, 0, 1]))
        time.sleep(rng.choice([0, 0.1, 5, 5, 20]) * self.pace)
        devices = [self.clump.device(name) for name in self.clump.devices()]
        prefetched = sum(device.stat("prefetched") for device in devices)
        self.clump.unload()
        if prefetched:
            self.met_prefetch.touch()
        return prefetched

    def fail_allocations(self, rng):
        """Marks one reader and the kernel's workers, which is where the module allocates."""
        workers = subprocess.run(["pgrep", "kworker/u"], capture_output=True, text=True).stdout

        def mark(value):
            for pid in workers.split():
                with tolerating(errno.ENOENT, errno.ESRCH):
                    put(f"/proc/{pid}/make-it-fail", value)

        def read():
            put("/proc/self/make-it-fail", 1)
            with contextlib.suppress(MemoryError), tolerating(errno.ENOMEM, errno.EIO):
                self.read(self.files[self.steady], rng)

        mark(1)
        try:
            run(read)
            time.sleep(1)
        finally:
            mark(0)
        time.sleep(1)


def inject_faults(lab):
    for fault in FAULTS:
        for name, value in {"task-filter": 1, "verbose": 0, "times": -1, "probability": 10}.items():
            put(fault / name, value)
        lab.callback(put, fault / "probability", 0)


@pytest.mark.threads
def test_everything_at_once(lab, pytestconfig):
    seconds, seed = (pytestconfig.getoption(name) for name in ("stress_seconds", "stress_seed"))
    storm = Storm(lab, seconds)
    lab.callback(storm.clump.unload)
    actors = [storm.load_and_unload, storm.read_and_map, storm.read_through_errors,
              storm.mount_and_unmount, storm.fio_verify, storm.stress_ng, storm.turn_knobs,
              storm.save_and_load_models, storm.drop_caches]
    if FAULTS[0].exists():
        inject_faults(lab)
        actors.append(storm.fail_allocations)
    deadline = time.monotonic() + seconds

    def goes_on():
        """A slow host gets more time to meet some prefetch."""
        return time.monotonic() < deadline + (0 if storm.met_prefetch.exists() else 120)

    def repeat(actor):
        rng = random.Random(f"{seed} {actor.__name__}")
        results = [actor(rng)]
        while goes_on():
            results.append(actor(rng))
        return len(results), sum(filter(None, results))

    jobs = {actor.__name__: lab.start(lambda: repeat(actor)) for actor in actors}
    results = {}
    while jobs:
        # An actor that fails ends the run at once.
        time.sleep(0.5)
        for name in [name for name, job in jobs.items() if not job.running()]:
            results[name] = jobs.pop(name).result()
    rounds = {name: count for name, (count, _) in results.items()}
    _, prefetched = results["load_and_unload"]
    print(f"{seed=} {prefetched=} {rounds=}")

    lab.load(launch_prefetch=0)
    pattern = Pattern.on(storm.steady).learn()
    assert pattern.upcoming <= pattern.foreseen()
    assert prefetched > 0, "the storm never met any prefetch"
