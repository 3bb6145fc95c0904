"""Prefetch and the model stay within the memory that is theirs."""

import os
import random
import threading
import time

import pytest

from support import MIB, PAGE, scenarios
from support.files import DataFile, holes, scattered
from support.filesystems import drop_caches
from support.jobs import run, run_unrelated
from support.patterns import PREFIX, Pattern
from support.readers import QUIET_SECONDS, by_read, cold_run, timed
from support.shell import get, put, table, wait_until

WATERMARK_BOOST = "/proc/sys/vm/watermark_boost_factor"


def flood(file, count):
    by_read(file, scattered(count, file.pages, stride=512))


def unreclaimable():
    drop_caches()
    memory = table("/proc/meminfo")
    return (memory["SUnreclaim"] + memory["VmallocUsed"]) * 1024


def test_prefetch_is_charged_to_the_readers_cgroup(lab, volume, chain):
    pattern = Pattern.on(volume, count=200).learn(2)
    pattern.cgroup = cgroup = lab.cgroup()
    cached = PREFIX + len(pattern.foreseen())
    assert cached >= 2 * PREFIX
    assert cgroup.bytes_read(volume.disk) >= cached * PAGE
    wait_until(lambda: cgroup.memory("file") >= cached * PAGE, "memory.stat to show the pages", 10)


@pytest.mark.parametrize("layer", ["upper", "lower"])
def test_a_loop_devices_backing_pages_are_charged_to_the_reader(lab, volume, clump, layer):
    image = DataFile.create(volume / "image", 8192)
    pattern = Pattern.on(lab.volume(disk=lab.loop(image.path)), count=300, stride=8)
    pattern.cgroup = cgroup = lab.cgroup()
    device = clump.device(pattern.disk.name)
    if layer == "lower":
        device.set(enabled=0)
        device = clump.device(volume.disk.name)
        time.sleep(QUIET_SECONDS)
    pattern.learn(2)
    before = device.stat("prefetched")
    pattern.run()
    assert device.stat("prefetched") - before > 50
    clump.set(enabled=0)
    payers = image.payers()
    # The rest is the inner filesystem's superblock, bitmaps and journal.
    assert payers.count(cgroup.path.stat().st_ino) >= max(300, len(payers) - 30)


@pytest.mark.icount
@pytest.mark.usefixtures("each_lru")
def test_a_full_cgroup_sees_no_oom_kill_and_no_thrashing(lab):
    scenario = scenarios.repeat_in_a_full_cgroup(lab)
    costs = scenario.with_module(lab.load())
    print(f"{costs=}")
    for cgroup, cost in zip(scenario.cgroups, costs, strict=True):
        assert cgroup.events("max") > 0
        assert cgroup.events("oom") == cgroup.events("oom_kill") == 0
        assert cost.prefetch_used > scenarios.FULL_CGROUP_PAGES / 2
        # A page that reclaim takes before its use is read twice.
        assert cost.pages <= 1.15 * scenarios.FULL_CGROUP_PAGES


@pytest.mark.usefixtures("each_lru")
def test_a_hot_working_set_survives_wrong_predictions(lab, paged_volume, chain):
    volume = paged_volume
    hot = DataFile.create(volume / "hot", 768)
    cold = DataFile.create(volume / "cold", 4096)
    starts = scattered(120, cold.pages, stride=32)
    old_order = [start + step for start in starts for step in range(0, 32, 4)]
    Pattern(volume.disk, cold, old_order).learn(3)
    cgroup = lab.cgroup()

    def work():
        for _ in range(2):
            by_read(hot, range(hot.pages))
        # The reads themselves fit; what the old chain suggests after them does not.
        cgroup.leave_room(384 * PAGE)
        by_read(cold, random.Random(1).sample(starts, len(starts)))

    device = chain.device(volume.disk.name)
    before = device.stat("prefetched")
    cold_run(volume.disk, work, cgroup)
    assert device.stat("prefetched") > before
    assert len(hot.cached()) == hot.pages


@pytest.mark.stock_kernel("KASAN holds on to freed memory")
@pytest.mark.usefixtures("each_lru")
@pytest.mark.usefixtures("unsampled")
def test_under_memory_pressure_prefetch_backs_off_and_the_model_shrinks(lab, volume, chain):
    # A boost is as large as a page block, and with 16 KiB pages would call the OOM killer.
    lab.callback(put, WATERMARK_BOOST, get(WATERMARK_BOOST))
    put(WATERMARK_BOOST, 0)
    # The shrinker leaves a sixteenth of the cap, which is then 10 of some 50 clusters.
    chain.set(max_model_kb=512)
    sparse = holes(volume / "holes")
    run(lambda: flood(sparse, 3000))
    pattern = Pattern.on(volume).learn(2)
    device = chain.device(volume.disk.name)
    full = device.stat("clusters")
    drop_caches()
    assert device.stat("clusters") == full, "drop_caches is no shortage"

    def squeeze():
        ballast = os.memfd_create("ballast")
        size = 0
        while (available := table("/proc/meminfo")["MemAvailable"] * 1024) > 1024 * PAGE:
            step = max(MIB, available // 2 // MIB * MIB)
            os.posix_fallocate(ballast, size, step)
            size += step
        pattern.read()
        # Only reclaim calls shrinkers.
        with open(sparse.path, "rb", buffering=0) as opened:
            for _ in range(256):
                opened.read(MIB)

    cold_run(volume.disk, squeeze)
    assert device.stat("backoffs") > 0
    assert device.stat("clusters") < full
    assert pattern.upcoming <= pattern.learn(2).foreseen()


@pytest.mark.usefixtures("each_lru")
def test_a_full_parent_turns_over_the_cache_of_the_readers_siblings(lab, paged_volume, chain):
    volume = paged_volume
    pattern = Pattern.on(volume, count=300).learn(2)
    filler, parent = holes(volume / "filler", 4096), lab.cgroup()
    sibling, reader = lab.cgroup(parent=parent), lab.cgroup(parent=parent)

    def read_in_a_full_parent():
        run_unrelated(lambda: by_read(filler, range(filler.pages)), sibling)
        parent.leave_room(0)
        run_unrelated(lambda: pattern.read(PREFIX), reader)

    cold_run(volume.disk, read_in_a_full_parent)
    assert len(pattern.file.cached(pattern.pages[PREFIX:])) > 100


@pytest.mark.usefixtures("each_lru")
def test_prefetch_keeps_a_cgroup_at_memory_high(lab, paged_volume, chain):
    volume = paged_volume
    pattern = Pattern.on(volume, count=3000).learn(2)
    pattern.cgroup = cgroup = lab.cgroup()
    put(cgroup.path / "memory.high", 2048 * PAGE)
    device = chain.device(volume.disk.name)
    before = device.stat("prefetch_used")
    pattern.run()
    assert cgroup.events("high") > 0
    assert int(get(cgroup.path / "memory.peak")) < 2560 * PAGE
    assert device.stat("prefetch_used") - before > len(pattern.pages) * 3 / 4


@pytest.mark.icount
@pytest.mark.usefixtures("each_lru")
def test_a_cgroup_over_memory_high_does_not_hold_up_umount(lab, slow, chain):
    """Linux would put a worker to sleep in the charge, for two seconds at a time."""
    pattern = Pattern.on(slow, count=600).learn(3)
    pattern.cgroup = cgroup = lab.cgroup()
    ballast = lab.enter_context(open(os.memfd_create("ballast"), "rb"))
    run(lambda: os.posix_fallocate(ballast.fileno(), 0, 16 * MIB), cgroup)

    def lower_the_limit_and_unmount():
        put(cgroup.path / "memory.high", 4 * MIB)
        time.sleep(0.4)
        assert timed(slow.unmount) < 0.5

    pattern.during_prefetch(lower_the_limit_and_unmount)


@pytest.mark.usefixtures("unsampled")
def test_lowering_max_model_kb_trims_the_model(volume, chain):
    sparse = holes(volume / "holes")
    run(lambda: flood(sparse, 3000))
    device = chain.device(volume.disk.name)
    assert device.stat("model_bytes") > 160 << 10
    device.set(max_model_kb=128)
    assert 0 < device.stat("model_bytes") <= 128 << 10


@pytest.mark.usefixtures("unsampled")
def test_the_least_recently_used_part_of_the_model_goes_first(lab, volume):
    lab.load(launch_prefetch=0, max_model_kb=128)
    old = Pattern.on(volume, "old").learn()
    sparse = holes(volume / "holes")
    run(lambda: flood(sparse, 3000))
    recent = Pattern.on(volume, "recent").learn()
    assert recent.upcoming <= recent.foreseen()
    assert not old.foreseen()


@pytest.mark.parametrize("through_overlayfs", [False, True])
@pytest.mark.usefixtures("unsampled")
def test_one_user_cannot_push_another_out_of_the_model(lab, volume, through_overlayfs):
    clump = lab.load(launch_prefetch=0, max_model_kb=128)
    if through_overlayfs:
        volume = lab.overlay(volume)
    pattern = Pattern.on(volume)
    pattern.uid = 1000
    pattern.learn()
    sparse = holes(volume / "holes")
    run(lambda: flood(sparse, 3000), uid=2000)
    assert clump.device(volume.disk.name).stat("model_bytes") <= 128 << 10
    assert pattern.upcoming <= pattern.foreseen()


def assert_bounded(clump, volume, work):
    """By the module's own count and by the kernel's."""
    device = clump.device(volume.disk.name)
    run(work, uid=2000)
    assert 0 < device.stat("model_bytes") <= int(device.get("max_model_kb")) << 10
    loaded = unreclaimable()
    clump.unload()
    assert loaded - unreclaimable() <= 2 * MIB


@pytest.mark.stock_kernel("KASAN holds on to freed memory")
@pytest.mark.usefixtures("unsampled")
def test_many_files_do_not_grow_the_module_past_its_cap(lab, pytestconfig):
    count = 1_000_000 if pytestconfig.getoption("full_scale") else 4000
    disk = lab.disk(size_mib=64 + count // 1000, latency_us=0)
    volume = lab.volume(disk=disk, mkfs=f"-N {count + 2000} -I 128 -O ^has_journal")
    volume.path.chmod(0o777)
    clump = lab.load(max_model_kb=128)
    by_read(holes(volume / "first"), [0])

    def many_files():
        for number in range(count):
            folder = volume / str(number // 1000)
            if number % 1000 == 0:
                folder.mkdir()
            descriptor = os.open(f"{folder}/{number}", os.O_RDWR | os.O_CREAT)
            os.ftruncate(descriptor, 1)
            assert os.read(descriptor, 1) == b"\0"
            os.close(descriptor)

    assert_bounded(clump, volume, many_files)


@pytest.mark.stock_kernel("KASAN holds on to freed memory")
@pytest.mark.usefixtures("unsampled")
def test_many_tasks_do_not_grow_the_module_past_its_cap(lab, volume, pytestconfig):
    count = 100_000 if pytestconfig.getoption("full_scale") else 2000
    clump = lab.load(max_model_kb=64)
    sparse = holes(volume / "holes")
    by_read(sparse, [0])

    def many_tasks():
        descriptor = os.open(sparse.path, os.O_RDONLY)
        for page in scattered(count, sparse.pages):
            thread = threading.Thread(target=os.pread, args=(descriptor, 1, page * PAGE))
            thread.start()
            thread.join()

    assert_bounded(clump, volume, many_tasks)


@pytest.mark.usefixtures("unsampled")
def test_readahead_that_is_forgotten_before_its_use_is_counted(volume, clump):
    sparse = holes(volume / "holes")
    # Each of these pages takes an entry. A small machine has 65,536, in sets of four.
    with open(sparse.path, "rb") as file:
        file.read(1)
        device = clump.device(volume.disk.name)
        assert device.stat("first_use_overflows") == 0
        for page in range(0, 60_000 * 64, 64):
            os.posix_fadvise(file.fileno(), page * PAGE, PAGE, os.POSIX_FADV_WILLNEED)
    assert device.stat("first_use_overflows") > 0
