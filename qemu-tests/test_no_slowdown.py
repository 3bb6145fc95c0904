"""Reads that cannot be predicted, or need no help, cost what they cost without the module."""

import functools
import random
from statistics import mean

import pytest

from support import MIB, PAGE
from support.files import DataFile
from support.filesystems import make_ext4_with_huge_file
from support.patterns import PREFIX, Pattern
from support.readers import QUIET_SECONDS, by_mmap, by_read, cold_run
from support.shell import table


def compare_with_stock(lab, disk, works, cgroup=None):
    """Each run is held to the limits: the first, which only teaches, and those that follow.

    In a full cgroup reclaim moves a single run by a few percent in either arm. There it is the mean
    of the times, and the bytes of each three runs in a row.
    """
    stock = [cold_run(disk, work, cgroup, quiet=QUIET_SECONDS) for work in works]
    clump = lab.load()
    ours = [cold_run(disk, work, cgroup, quiet=QUIET_SECONDS) for work in works]
    assert clump.device(disk.name).stat("first_touches") > 0
    times = [mine.seconds / theirs.seconds for mine, theirs in zip(ours, stock)]
    pages = [mine.pages / theirs.pages for mine, theirs in zip(ours, stock)]
    print(f"{times=} {pages=} {stock=}")
    assert (mean if cgroup else max)(times) <= 1.03
    in_a_row = 3 if cgroup else 1
    for first in range(len(works) - in_a_row + 1):
        assert mean(pages[first:first + in_a_row]) <= 1.05


def huge_file(lab, pages):
    disk = lab.disk(size_mib=pages * PAGE // MIB + 64)
    make_ext4_with_huge_file(disk, pages)
    return disk, DataFile(lab.mount(disk) / "huge0", pages)


def random_runs(reader, file, count, runs=3):
    orders = (random.Random(seed).choices(range(file.pages), k=count) for seed in range(runs))
    return [functools.partial(reader, file, order) for order in orders]


@pytest.mark.icount
@pytest.mark.parametrize("reader, count", [(by_read, 1500), (by_mmap, 300)], ids=["read", "mmap"])
def test_random_reads_of_a_file_larger_than_memory_cost_nothing(lab, reader, count):
    disk, file = huge_file(lab, 2 * table("/proc/meminfo")["MemTotal"] * 1024 // PAGE)
    compare_with_stock(lab, disk, random_runs(reader, file, count))


@pytest.mark.icount
@pytest.mark.parametrize("reader, count", [(by_read, 3000), (by_mmap, 400)], ids=["read", "mmap"])
def test_random_reads_that_keep_meeting_known_pages_cost_nothing(lab, reader, count):
    """The file is small, and memory smaller: soon every page has a row, and every row is wrong."""
    disk, file = huge_file(lab, 16 * MIB // PAGE)
    runs = random_runs(reader, file, count, runs=8)
    compare_with_stock(lab, disk, runs, lab.cgroup(6 * MIB))


@pytest.mark.icount
@pytest.mark.parametrize("step, mib", [(PAGE, 12), (128 << 10, 32)], ids=["4_kib", "128_kib"])
def test_sequential_streams_cost_nothing(lab, step, mib):
    disk, file = huge_file(lab, 2 * mib * MIB // PAGE)

    def stream():
        buffer = bytearray(step)
        with open(file.path, "rb", buffering=0) as opened:
            for _ in range(mib * MIB // step):
                assert opened.readinto(buffer) == step

    compare_with_stock(lab, disk, [stream] * 3)


@pytest.mark.parametrize("reader", [by_read, by_mmap], ids=["fadvise", "madvise"])
def test_readers_that_declare_themselves_random_get_only_confirmed_repeats(volume, clump, reader):
    pattern = Pattern.on(volume)
    pattern.reader = functools.partial(reader, random_advice=True)
    pattern.learn()
    pattern.run(4)
    assert pattern.file.cached() == set(pattern.pages[:4])

    pattern.learn(3).run(PREFIX)
    assert pattern.upcoming <= pattern.file.cached() <= set(pattern.pages)
