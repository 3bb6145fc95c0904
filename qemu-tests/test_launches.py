"""Bursts of reads are tied to the file that set them off, and replayed when it is used again."""

import contextlib
import itertools
import mmap
import os
import shutil
import stat
import subprocess
import time

import pytest

from support import PAGE
from support.files import DataFile, scattered
from support.jobs import run, run_unrelated
from support.module import Clump
from support.patterns import Pattern
from support.readers import QUIET_SECONDS, by_read, cold_run, go_cold

MADV_PAGEOUT = 21


def make_assets(volume, name, count=60):
    (volume / name).mkdir()
    return [DataFile.create(volume / name / str(number), 1) for number in range(count)]


def read_all(assets):
    for asset in assets:
        by_read(asset, [0])


def cached(assets):
    return sum(len(asset.cached()) for asset in assets)


def touch(path):
    os.close(os.open(path, os.O_RDONLY))


@contextlib.contextmanager
def unwatched(disk):
    device = Clump().device(disk.name)
    device.set(enabled=0)
    yield
    device.set(enabled=1)


class Level:
    """Opening `trigger` is followed by reads of many small files, as when a game loads a level."""

    def __init__(self, volume, name="level", count=60):
        self.disk = volume.disk
        self.trigger = DataFile.create(volume / f"{name}.map", 1).path
        self.assets = make_assets(volume, name, count)

    def load(self):
        touch(self.trigger)
        read_all(self.assets)

    def learn(self, runs=1):
        for _ in range(runs):
            cold_run(self.disk, self.load, quiet=QUIET_SECONDS)
        return self

    def foreseen(self):
        """How many assets are cached by opening the trigger and reading nothing."""
        go_cold(self.disk)
        # A miss on an inode or a directory would start the chain, which knows the assets too.
        with unwatched(self.disk):
            self.trigger.stat()
        time.sleep(QUIET_SECONDS)
        run_unrelated(lambda: touch(self.trigger))
        self.disk.settle()
        with unwatched(self.disk):
            return cached(self.assets)


def test_running_a_program_prefetches_its_launch(volume, clump):
    program = shutil.copy("/usr/bin/busybox", volume / "cat")
    assets = make_assets(volume, "assets")

    def launch(stdin):
        """It reads its input before the files."""
        return subprocess.Popen([program, "-", *(asset.path for asset in assets)], stdin=stdin,
                                stdout=subprocess.DEVNULL)

    def fetched_while_it_waits():
        with launch(subprocess.PIPE):
            time.sleep(0.5)
            volume.disk.settle()
            assert clump.device(volume.disk.name).stat("launches") == 1
            with unwatched(volume.disk):
                return cached(assets)

    cold_run(volume.disk, lambda: launch(subprocess.DEVNULL).wait(), quiet=QUIET_SECONDS)
    go_cold(volume.disk)
    # With the program cached there is no miss that the chain could start from.
    with unwatched(volume.disk):
        program.read_bytes()
    time.sleep(QUIET_SECONDS)
    assert run(fetched_while_it_waits) == len(assets)


def test_each_set_of_arguments_gets_its_own_launch(volume, clump):
    program = shutil.copy("/usr/bin/busybox", volume / "cat")
    folders = {name: make_assets(volume, name, 300) for name in ("first", "second")}

    def launch(name):
        command = [program, *(asset.path for asset in folders[name])]
        cold_run(volume.disk, lambda: subprocess.check_call(command, stdout=subprocess.DEVNULL),
                 quiet=QUIET_SECONDS)

    for name in [*folders] * 2:
        launch(name)
    device = clump.device(volume.disk.name)
    for name, other in itertools.permutations(folders):
        before = device.stat("misses")
        launch(name)
        assert device.stat("misses") - before < 150
        with unwatched(volume.disk):
            assert cached(folders[other]) < 100


@pytest.mark.icount
def test_a_replay_ends_with_its_reader(volume, clump):
    level = Level(volume, count=300).learn(3)
    clump.set(max_rate_kbps=400)

    def stop_early():
        touch(level.trigger)
        read_all(level.assets[:10])

    cold_run(volume.disk, stop_early, quiet=QUIET_SECONDS)
    time.sleep(QUIET_SECONDS)
    with unwatched(volume.disk):
        assert cached(level.assets) < 50


def test_opening_a_cached_file_in_mid_run_prefetches_its_load(volume, clump):
    levels = [Level(volume, name) for name in ("first", "second")]

    def game(play):
        for level in levels:
            level.trigger.read_bytes()
        for level in play:
            time.sleep(QUIET_SECONDS)
            level()

    cold_run(volume.disk, lambda: game([level.load for level in levels]))
    go_cold(volume.disk)
    with unwatched(volume.disk):
        levels[1].trigger.read_bytes()
    time.sleep(QUIET_SECONDS)
    run(lambda: touch(levels[1].trigger))
    volume.disk.settle()
    assert cached(levels[1].assets) == len(levels[1].assets)
    assert cached(levels[0].assets) == 0


def test_launch_prefetch_0_neither_learns_nor_replays(volume, clump):
    level = Level(volume)
    # Until then the journal keeps the new files' metadata from being dropped.
    volume.unmount()
    volume.mount()
    clump.set(launch_prefetch=0)
    level.learn()
    clump.set(launch_prefetch=1)
    assert level.foreseen() == 0
    # On a slow CPU the first reads are too old by the time the burst shows. A second run adds them.
    assert level.learn(2).foreseen() == len(level.assets)
    clump.set(launch_prefetch=0)
    assert level.foreseen() == 0


def test_a_few_reads_are_no_burst(volume, clump):
    assert Level(volume, count=4).learn(2).foreseen() == 0
    assert clump.device(volume.disk.name).stat("bursts") == 0


def test_the_triggers_inode_is_never_changed(volume, clump):
    level = Level(volume)

    def inode():
        found = level.trigger.stat()
        return stat.filemode(found.st_mode), found.st_ctime_ns, os.listxattr(level.trigger)

    before = inode()
    assert level.learn(2).foreseen() == len(level.assets)
    assert inode() == before


def test_a_burst_that_stops_paying_is_dropped(volume, clump):
    level = Level(volume).learn(2)
    assert level.foreseen() == len(level.assets)
    for _ in range(6):
        cold_run(volume.disk, lambda: touch(level.trigger), quiet=QUIET_SECONDS)
    assert level.foreseen() == 0


def test_a_burst_follows_an_upgrade_within_three_runs(volume, clump):
    level = Level(volume).learn(3)
    for number, asset in enumerate(level.assets):
        new = DataFile.create(volume / "new", 1)
        level.assets[number] = DataFile(new.path.rename(asset.path), 1, new.stamp)
    assert level.learn(3).foreseen() == len(level.assets)


@pytest.mark.icount
def test_a_burst_is_replayed_in_the_order_of_need_and_under_the_rate_cap(volume, clump):
    level = Level(volume, count=200)
    level.assets = [level.assets[number] for number in scattered(199, 200, stride=1)]
    level.learn(2)
    go_cold(volume.disk)
    clump.set(max_rate_kbps=200)
    time.sleep(QUIET_SECONDS)

    def open_and_wait():
        touch(level.trigger)
        time.sleep(1)
        clump.set(enabled=0)

    run(open_and_wait)
    found = [bool(asset.cached()) for asset in level.assets]
    assert 10 <= sum(found) <= 100
    assert all(found[:sum(found) // 2]) and not any(found[2 * sum(found):])


@pytest.mark.icount
def test_a_burst_holds_more_than_the_chain_can(lab):
    clump = lab.load(max_model_kb=128)
    volume = lab.volume(disk=lab.disk(latency_us=2000))
    pattern = Pattern.on(volume, count=3000)
    for _ in range(2):
        cold_run(volume.disk, pattern.read, quiet=QUIET_SECONDS)
    stats = clump.device(volume.disk.name).stats()
    assert stats["evictions"] > 0 and stats["model_bytes"] <= 128 << 10
    assert stats["prefetch_used"] > 2000


@pytest.mark.icount
def test_bursts_win_where_the_chain_alone_loses(lab, volume):
    """A program computes before it reads: no miss starts the chain, but the disk could be busy."""
    volume.unmount()
    volume.disk.reconfigure(latency_us=8000, queue_depth=4)
    volume.mount()
    level = Level(volume, count=100)

    def program():
        touch(level.trigger)
        time.sleep(0.3)
        read_all(level.assets)

    def wait(**parameters):
        clump = lab.load(**parameters)
        costs = [cold_run(volume.disk, program, quiet=QUIET_SECONDS) for _ in range(3)]
        clump.unload()
        return costs[-1].seconds - 0.3

    chain_alone, with_bursts = wait(launch_prefetch=0), wait()
    print(f"{chain_alone=} {with_bursts=}")
    assert with_bursts < chain_alone / 2


def page_out(asset):
    """Unlike drop_caches, reclaim leaves a note of what it took."""
    with (open(asset.path, "rb") as opened,
          mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ) as view):
        view.read()
        view.madvise(MADV_PAGEOUT)


@pytest.mark.icount
@pytest.mark.parametrize("memory_pages, is_in_doubt, comes_back",
                         [(None, True, True), (1024, False, True), (1024, True, False)])
def test_a_launch_brings_back_evicted_pages_if_it_is_sure_or_there_is_room(
        lab, paged_volume, clump, memory_pages, is_in_doubt, comes_back):
    volume = paged_volume
    level = Level(volume, count=120).learn(2)
    evicted, dropped = level.assets[1::3], level.assets[2::3]
    if is_in_doubt:
        two_thirds = [asset for at, asset in enumerate(level.assets) if at % 3]
        cold_run(volume.disk, lambda: (touch(level.trigger), read_all(two_thirds)),
                 quiet=QUIET_SECONDS)
    go_cold(volume.disk)
    with unwatched(volume.disk):
        for asset in evicted:
            page_out(asset)
        assert cached(level.assets) == 0
    time.sleep(QUIET_SECONDS)
    run(lambda: touch(level.trigger), lab.cgroup(memory_pages and memory_pages * PAGE))
    volume.disk.settle()
    assert cached(dropped) == len(dropped)
    assert cached(evicted) == (len(evicted) if comes_back else 0)


@pytest.mark.icount
def test_a_set_that_is_read_in_a_new_order_is_fetched_whole(volume, clump):
    file = DataFile.create(volume / "data", 2048)

    def run(seed, count=None):
        pages = scattered(500, 2004, seed)
        cold_run(volume.disk, lambda: by_read(file, pages[:count], random_advice=True),
                 quiet=QUIET_SECONDS, lingers=True)
        return set(pages)

    for seed in range(3):
        run(seed)
    assert run(3, count=100) <= file.cached()
