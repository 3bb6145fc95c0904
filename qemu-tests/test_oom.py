"""Whatever prefetch holds of a cgroup's memory, the cgroup can have back before it is killed."""

import mmap
import os
import signal
import time

import pytest

from support import PAGE
from support.files import ELF_MAGIC, DataFile, scattered
from support.filesystems import PAGE_BLOCKS
from support.patterns import PREFIX, Pattern
from support.readers import cold_run, go_cold
from support.shell import get, put

pytestmark = pytest.mark.usefixtures("each_lru")

# The kernel charges, and the module keeps its reserves, by the page.
ROOM = 1024 * PAGE
TIGHT, ROOMY = 1792 * PAGE, 8192 * PAGE
# Python needs about half of what this leaves, and prefetch would like several times as much.
NEARLY_ALL = ROOM - 96 * PAGE
READ_PAGES = 16
UNBOUND_CPUS = "/sys/devices/virtual/workqueue/cpumask"


class Glutton:
    """Makes known reads of 16 pages. By default each outlasts all the retries of a failing charge.

    Its file passes for a library, and so gets large folios.
    """

    def __init__(self, lab, kind="ext4", with_holes=False, latency_us=100_000):
        self.disk = lab.disk(latency_us=latency_us)
        blocks = PAGE_BLOCKS if kind == "ext4" else ""
        self.path = lab.volume(kind, self.disk, blocks) / "data"
        self.starts = scattered(50, 64 * 52, stride=64)
        with open(self.path, "wb", buffering=0) as file:
            file.write(ELF_MAGIC)
            for start in self.starts:
                for page in range(start, start + READ_PAGES, 2 if with_holes else 1):
                    os.pwrite(file.fileno(), b"x" * PAGE, page * PAGE)
            os.fsync(file.fileno())
        self.clump = lab.load()

    def read(self, count=None, after_each=lambda number: None):
        with open(self.path, "rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
            file.read(len(ELF_MAGIC))
            for number, start in enumerate(self.starts[:count], 1):
                os.pread(file.fileno(), READ_PAGES * PAGE, start * PAGE)
                after_each(number)

    def allocate(self, size, after_reads, cgroup, limited):
        """Takes `size` of the ROOM that it gives `limited`, and reads on."""
        taken = []

        def take(number):
            if number == after_reads:
                # Lets prefetch fill the disk's queue again.
                time.sleep(0.002)
                taken.append(mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE))
                time.sleep(0.05)

        def work():
            limited.leave_room(ROOM)
            self.read(after_reads + 8, take)

        for _ in range(2):
            cold_run(self.disk, self.read)
        device = self.clump.device(self.disk.name)
        before = device.stat("prefetched")
        cold_run(self.disk, work, cgroup)
        return device.stat("prefetched") - before


@pytest.mark.parametrize("kind, case", [
    ("ext4", "own limit"), ("ext4", "parent's limit"), ("ext4", "file with holes"),
    ("xfs", "file with holes"), ("btrfs", "file with holes"),
])
def test_a_cgroup_can_take_the_memory_that_prefetch_is_reading_into(lab, kind, case):
    glutton = Glutton(lab, kind, with_holes=case == "file with holes")
    prefetched = 0
    for after_reads in 1, 5, 12, 17, 22, 30:
        limited = lab.cgroup()
        cgroup = lab.cgroup(parent=limited) if case == "parent's limit" else limited
        prefetched += glutton.allocate(NEARLY_ALL, after_reads, cgroup, limited)
        assert limited.events("max") > 0
        assert limited.events("oom") == 0
    assert prefetched * PAGE > ROOM


def test_a_cgroup_that_takes_too_much_is_still_killed(lab):
    glutton, cgroup = Glutton(lab), lab.cgroup()
    with pytest.raises(ChildProcessError, match="status -9"):
        glutton.allocate(2 * ROOM, 17, cgroup, cgroup)
    assert cgroup.events("oom_kill") == 1


@pytest.mark.stock_kernel("other CPUs charge ahead, which adds to the room")
def test_prefetch_leaves_a_cgroup_its_last_pages(lab, volume, chain):
    pattern = Pattern.on(volume).learn(2)
    device, cgroup = chain.device(volume.disk.name), lab.cgroup()

    def work():
        # The first pass takes the memory that Python needs.
        pattern.read()
        os.kill(os.getpid(), signal.SIGSTOP)
        pattern.read()

    job = lab.start(work, cgroup)
    os.waitpid(job.pid, os.WUNTRACED)
    go_cold(volume.disk)
    # This gives back what the cgroup has charged ahead.
    put(cgroup.path / "memory.high", 0)
    put(cgroup.path / "memory.high", "max")
    cgroup.leave_room(56 * PAGE)
    prefetched, dropped = device.stat("prefetched"), device.stat("dropped")
    os.kill(job.pid, signal.SIGCONT)
    job.result()
    assert device.stat("prefetched") == prefetched
    assert device.stat("dropped") > dropped


@pytest.mark.parametrize("kind, memory_max, gets_them", [
    ("ext4", TIGHT, False), ("ext4", ROOMY, True), ("xfs", TIGHT, True),
])
def test_a_tight_cgroup_gets_no_large_folios_on_ext4(lab, kind, memory_max, gets_them):
    """ext4 may need buffer heads for one, and would call the OOM killer to charge them."""
    glutton = Glutton(lab, kind, latency_us=4000)
    for _ in range(2):
        cold_run(glutton.disk, glutton.read)
    cold_run(glutton.disk, lambda: glutton.read(10), lab.cgroup(memory_max))
    # Opening the file here would set off its burst for a cgroup that is not tight.
    glutton.clump.set(enabled=0)
    file = DataFile(glutton.path, glutton.path.stat().st_size // PAGE)
    ahead = file.cached(glutton.starts[10:])
    assert ahead
    assert any(file.is_in_large_folio(page) for page in ahead) == gets_them


@pytest.mark.parametrize("memory_max, is_tight", [(TIGHT, True), (ROOMY, False)])
def test_a_tight_cgroup_gets_no_prefetch_of_small_blocks(lab, chain, memory_max, is_tight):
    """There any page may need buffer heads."""
    pattern = Pattern.on(lab.volume(mkfs="-b 1024")).learn(2)
    pattern.cgroup = lab.cgroup(memory_max)
    assert bool(pattern.foreseen()) != is_tight


@pytest.mark.threads
def test_what_was_prefetched_on_one_cpu_can_be_reclaimed_on_another(lab, volume, chain):
    pattern = Pattern.on(volume, count=200).learn(2)
    lab.callback(put, UNBOUND_CPUS, get(UNBOUND_CPUS))
    lab.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
    put(UNBOUND_CPUS, 0b10)
    os.sched_setaffinity(0, {0})
    for _ in range(3):
        pattern.cgroup = cgroup = lab.cgroup(memory_max=2 * ROOMY)
        assert pattern.learn().foreseen()
        pattern.run(PREFIX)
        # This reclaims as a charge does. memory.reclaim would also empty other CPUs' batches.
        put(cgroup.path / "memory.high", 0)
        assert not pattern.file.cached(pattern.pages[PREFIX:])
