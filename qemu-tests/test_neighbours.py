"""A cgroup that is throttled, or a filesystem that is stuck, holds up nobody else."""

import random
import time

import pytest

from support import PAGE_SCALE
from support.files import DataFile
from support.jobs import run_unrelated
from support.patterns import Pattern
from support.readers import QUIET_SECONDS, by_read, cold_run, go_cold, timed
from support.shell import get, wait_until


def beside_throttled(lab, disk, throttled_work, work):
    """The seconds of `work`, and of `throttled_work`, which begins first at 5 reads a second."""
    cgroup = lab.cgroup()
    for _ in range(2):
        cold_run(disk, throttled_work, cgroup, quiet=QUIET_SECONDS)
    go_cold(disk)
    time.sleep(QUIET_SECONDS)
    cgroup.limit_reads(disk, 5)
    throttled = lab.start(lambda: run_unrelated(lambda: timed(throttled_work), cgroup))
    time.sleep(0.02)
    return run_unrelated(lambda: timed(work)), throttled.result()


def assert_no_slower_than_stock(lab, disk, throttled_work, work):
    """Where either waits for one more throttled read than on stock, that is chance."""
    stock = beside_throttled(lab, disk, throttled_work, work)
    clump = lab.load()
    ours = beside_throttled(lab, disk, throttled_work, work)
    print(f"{stock=} {ours=}")
    assert all(mine <= theirs + 0.3 for mine, theirs in zip(ours, stock))
    return clump


@pytest.mark.icount
@pytest.mark.parametrize("kind, is_stacked", [("ext4", False), ("ext4", True), ("xfs", False)])
def test_a_throttled_cgroups_lookups_hold_up_nobody(lab, kind, is_stacked):
    disk = lab.disk()
    volume = lab.volume(kind, lab.mapped(disk) if is_stacked else disk)
    first = DataFile.create(volume / "first", 1)
    files = [volume / f"folder{number}/file" for number in range(100)]
    for file in files:
        file.parent.mkdir()
        file.touch()
    random.Random(0).shuffle(files)

    def look():
        for file in files:
            file.stat()

    clump = assert_no_slower_than_stock(lab, disk, lambda: (by_read(first, [0]), look()), look)
    if kind == "ext4":
        assert clump.device(volume.disk.name).stat("prefetched_metadata") > 100 / PAGE_SCALE


@pytest.mark.icount
def test_a_throttled_cgroups_prefetch_does_not_lock_the_pages_that_others_need(lab, volume):
    pattern = Pattern.on(volume)
    backwards = pattern.pages[:10:-1]
    clump = assert_no_slower_than_stock(lab, volume.disk, pattern.read,
                                        lambda: by_read(pattern.file, backwards))
    assert clump.device(volume.disk.name).stat("dropped") > 0


@pytest.mark.icount
def test_workers_that_waited_for_an_inode_stop_once_one_is_throttled(lab, volume, chain):
    """The read of a cold inode passes `io.max` and sets off the chain. Each worker waits for it."""
    for number in range(64):
        (volume / f"filler{number}").touch()
    pattern = Pattern.on(volume)
    pattern.cgroup = lab.cgroup()
    device = chain.device(pattern.learn(4).disk.name)
    go_cold(volume.disk)
    before = device.stat("prefetched")
    pattern.cgroup.limit_reads(volume.disk, 5)
    run_unrelated(lambda: (pattern.file.path.stat(), time.sleep(0.05)), pattern.cgroup)
    assert 1 <= device.stat("prefetched") - before <= 2


def test_a_cgroup_that_stays_under_its_limit_gets_prefetch(lab, volume, chain):
    pattern = Pattern.on(volume).learn(2)
    pattern.cgroup = lab.cgroup()
    pattern.cgroup.limit_reads(volume.disk, 100_000)
    assert pattern.upcoming <= pattern.foreseen()


@pytest.mark.parametrize("stuck_in", ["mount", "unmount"])
@pytest.mark.parametrize("is_older", [False, True])
def test_a_stuck_filesystem_holds_up_neither_prefetch_nor_rmmod(lab, chain, stuck_in, is_older):
    mapped = lab.mapped(lab.disk())
    volumes = [lab.volume(disk=disk) for disk in (lab.disk(), mapped)[::-1 if is_older else 1]]
    own, other = volumes[::-1 if is_older else 1]
    pattern = Pattern.on(own).learn(2)
    if stuck_in == "mount":
        other.unmount()
    go_cold(own.disk)
    if stuck_in == "unmount":
        (other / "dirty").write_text("x")

    with mapped.stalled():
        stuck = lab.start(getattr(other, stuck_in))
        wait_until(lambda: "ext4" in get(f"/proc/{stuck.pid}/stack"), f"the {stuck_in} to stick")
        run_unrelated(lambda: pattern.read(48))
        own.disk.settle()
        foreseen = pattern.file.cached()
        removal = lab.start(chain.unload)
        wait_until(lambda: not removal.running(), "rmmod")
        assert stuck.running()
    stuck.result()
    removal.result()
    other.mounted = stuck_in == "mount"
    assert pattern.upcoming <= foreseen
