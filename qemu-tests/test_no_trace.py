"""The module holds nothing that others need, and gets out of the way at any moment."""

import os
import time
from pathlib import Path

import pytest

from support import PAGE, syscalls
from support.files import DataFile, holes, scattered
from support.filesystems import drop_caches
from support.patterns import PREFIX, Pattern
from support.readers import by_mmap, by_read, cold_run, go_cold
from support.shell import put, sh, table
from support.tracing import traced

FILEMAP_EVENTS = ["readahead/page_cache_sync_ra", "filemap/mm_filemap_get_pages",
                  "filemap/mm_filemap_add_to_page_cache"]


@pytest.fixture
def pattern(slow, chain):
    return Pattern.on(slow, count=200).learn(2)


def test_atime_is_unchanged(volume, chain):
    volume.remount(syscalls.MS_STRICTATIME)
    lead, follower = (DataFile.create(volume / name, 1) for name in ("lead", "follower"))
    for _ in range(2):
        cold_run(volume.disk, lambda: (by_read(lead, [0]), by_read(follower, [0])))
    os.utime(follower.path, (1000, 2000))

    cold_run(volume.disk, lambda: by_read(lead, [0]))
    assert follower.path.stat().st_atime == 1000
    assert follower.cached() == {0}


def test_a_deleted_files_space_comes_back_at_once(slow, pattern):
    def free_blocks():
        os.sync()
        return os.statvfs(slow.path).f_bfree

    before = free_blocks()
    pattern.during_prefetch(pattern.file.path.unlink)
    slow.disk.settle()
    assert free_blocks() - before >= pattern.file.pages


def test_after_umount_the_filesystem_is_really_gone(slow, pattern):
    def unmount_and_claim_the_disk():
        slow.unmount()
        assert not Path("/sys/fs/ext4", slow.disk.name).exists()
        os.close(os.open(slow.disk.path, os.O_RDONLY | os.O_EXCL))
        gone = slow.disk.counters()
        slow.disk.settle()
        assert slow.disk.counters() == gone

    for _ in range(3):
        pattern.during_prefetch(unmount_and_claim_the_disk)
        slow.mount()
        pattern.learn()
    assert pattern.upcoming <= pattern.foreseen()


def test_the_model_outlives_an_unmount(slow, pattern):
    slow.unmount()
    slow.mount()
    assert pattern.upcoming <= pattern.foreseen()


def test_freezing_works_during_prefetch(slow, pattern):
    def freeze_and_read():
        sh("fsfreeze", "--freeze", slow.path)
        try:
            # Dropping an unlinked file writes, so prefetch keeps off a frozen filesystem.
            assert not pattern.foreseen()
            pattern.read()
        finally:
            sh("fsfreeze", "--unfreeze", slow.path)

    slow.remount(syscalls.MS_NOATIME)
    pattern.during_prefetch(freeze_and_read)
    assert pattern.upcoming <= pattern.learn().foreseen()


def test_remounting_works_during_prefetch(slow, pattern):
    for flags in syscalls.MS_RDONLY, 0:
        pattern.during_prefetch(lambda: slow.remount(flags))
        assert os.statvfs(slow.path).f_flag & os.ST_RDONLY == flags
    assert pattern.upcoming <= pattern.learn().foreseen()


def test_a_disk_can_be_pulled_during_prefetch(lab, slow, pattern):
    pattern.during_prefetch(slow.disk.unplug)
    assert not slow.disk.sysfs.exists()
    slow.unmount()
    other = Pattern.on(lab.volume()).learn()
    assert other.upcoming <= other.foreseen()


def test_rmmod_works_during_prefetch(slow, chain, pattern):
    pattern.during_prefetch(chain.unload)
    assert not chain.loaded and not chain.path.exists()
    pattern.read()


@pytest.mark.threads
def test_the_module_loads_and_unloads_under_io(lab, volume, clump):
    file = DataFile.create(volume / "data", 2048)
    stop = volume / "stop"

    def read(reader, stride):
        while not stop.exists():
            reader(file, scattered(30, file.pages, stride=stride))
            drop_caches()

    readers = [lab.start(lambda: read(by_read, 4)), lab.start(lambda: read(by_mmap, 64))]
    for cycle in range(6):
        clump.unload()
        clump.load()
        device = clump.device(volume.disk.name)
        while cycle % 2 and not device.stat("prefetched"):
            assert all(reader.running() for reader in readers)
            time.sleep(0.01)
    stop.touch()
    for reader in readers:
        reader.result()


def kernel_memory():
    drop_caches()
    time.sleep(0.3)
    for cache in Path("/sys/kernel/slab").glob("kmalloc-*"):
        put(cache / "shrink", 1)
    memory = table("/proc/meminfo")
    return (memory["SUnreclaim"] + memory["VmallocUsed"]) * 1024


@pytest.mark.stock_kernel("KASAN holds on to freed memory")
@pytest.mark.usefixtures("unsampled")
def test_rmmod_gives_back_all_memory(volume, clump):
    sparse = holes(volume / "holes")

    def cycle():
        clump.unload()
        clump.load()
        cold_run(volume.disk, lambda: by_read(sparse, scattered(1500, sparse.pages, stride=512)))
        held = clump.device(volume.disk.name).stat("model_bytes")
        clump.unload()
        return held

    cycle()
    before = kernel_memory()
    held = sum(cycle() for _ in range(5))
    assert kernel_memory() - before < held / 5
    assert not list(Path("/sys/kernel/slab").glob("clump*"))


def test_ftrace_shares_the_tracepoints(volume, chain):
    pattern = Pattern.on(volume)
    with traced(*FILEMAP_EVENTS) as lines:
        assert pattern.upcoming <= pattern.learn().foreseen()
        chain.unload()
        pattern.run()
    inode = f" ino={pattern.file.path.stat().st_ino:x} "
    reads = [line for line in lines if "mm_filemap_get_pages" in line and inode in line]
    assert len(reads) == 2 * len(pattern.pages) + PREFIX


def test_perf_shares_the_tracepoints(volume, chain):
    pattern = Pattern.on(volume)
    go_cold(volume.disk)
    offsets = "".join(f"pread -q {page * PAGE} {PAGE}\n" for page in pattern.pages)
    events = ",".join(event.replace("/", ":") for event in FILEMAP_EVENTS)
    report = sh("perf", "stat", "--log-fd=1", "-x,", "-e", events,
                "xfs_io", "-r", pattern.file.path, stdin=offsets)
    counts = [int(line.split(",")[0].split()[-1]) for line in report.splitlines() if ",," in line]
    assert len(counts) == len(FILEMAP_EVENTS) and min(counts) >= len(pattern.pages)
    assert pattern.upcoming <= pattern.foreseen()


@pytest.mark.icount
def test_an_idle_module_has_no_timers_wakeups_or_io(volume, clump):
    events = ["workqueue/workqueue_queue_work", "workqueue/workqueue_execute_start",
              "timer/timer_start", "timer/timer_expire_entry",
              "timer/hrtimer_start", "timer/hrtimer_expire_entry"]
    clump.set(max_rate_kbps=2000)
    pattern = Pattern.on(volume).learn(2)
    with traced(*events) as busy:
        pattern.run()
    assert [line for line in busy if "[clump]" in line], "the trace cannot see the module"

    time.sleep(2)
    before = volume.disk.counters()
    with traced(*events) as idle:
        time.sleep(60)
    assert [line for line in idle if "[clump]" in line] == []
    assert volume.disk.counters() == before
