"""Reads that hardly wait for their disk are watched only in samples."""

from itertools import cycle
import os

import pytest

from support import PAGE
from support.files import holes
from support.jobs import run_unrelated
from support.patterns import Pattern
from support.readers import go_cold

READS = 2000


def unwatched_share(clump, pattern):
    pattern.run()
    stats = clump.device(pattern.disk.name).stats()
    assert READS <= stats["misses"] < 1.1 * READS
    return stats["unwatched"] / READS


def miss_holes(sparse, pages):
    """They are read with no disk."""
    with open(sparse.path, "rb", buffering=0) as file:
        for page in pages:
            os.pread(file.fileno(), PAGE, page * PAGE)
            os.posix_fadvise(file.fileno(), page * PAGE, PAGE, os.POSIX_FADV_DONTNEED)


def pattern_at(lab, latency_us):
    return Pattern.on(lab.volume(disk=lab.disk(latency_us=latency_us)), count=READS)


@pytest.mark.icount
def test_a_very_fast_disk_is_sampled_and_a_slow_one_is_watched_in_full(lab):
    fast, slow = pattern_at(lab, 5), pattern_at(lab, 500)
    clump = lab.load()
    assert unwatched_share(clump, fast) > 0.5
    assert unwatched_share(clump, slow) == 0


@pytest.mark.icount
def test_sampling_can_be_turned_off(lab):
    pattern = pattern_at(lab, 5)
    clump = lab.load(sampling=0)
    assert clump.get("sampling") == "0"
    assert unwatched_share(clump, pattern) == 0
    with pytest.raises(OSError):
        clump.set(sampling=2)
    clump.set(sampling=1)
    pattern.run()
    assert clump.device(pattern.disk.name).stat("unwatched") > 0


@pytest.mark.icount
def test_a_cgroup_that_does_not_wait_costs_another_no_prefetch(lab, volume):
    pattern = Pattern.on(volume)
    pattern.cgroup = lab.cgroup()
    sparse = holes(volume / "holes")
    clump = lab.load()
    lab.start(lambda: miss_holes(sparse, cycle(range(0, sparse.pages, 256))), lab.cgroup())
    pattern.learn(2)
    foreseen = pattern.foreseen()
    assert clump.device(volume.disk.name).stat("unwatched") > 0
    assert len(pattern.upcoming & foreseen) > len(pattern.upcoming) / 2


@pytest.mark.icount
def test_a_reader_is_watched_again_as_soon_as_it_waits(lab):
    pattern = pattern_at(lab, 500)
    sparse = holes(pattern.file.path.with_name("holes"))
    clump = lab.load()
    pattern.run(1)
    device = clump.device(pattern.disk.name)

    def missed_unseen():
        for first in range(0, sparse.pages, 4096):
            miss_holes(sparse, range(first, first + 4096, 256))
            if before := device.stat("unwatched"):
                # The pause that has just begun would outlast these.
                pattern.read(100)
                return device.stat("unwatched") - before
        raise AssertionError("the reader never went unwatched")

    go_cold(pattern.disk)
    assert run_unrelated(missed_unseen) < 30
