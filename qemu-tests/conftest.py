"""Fixtures, and the record of outcomes that scripts/test counts."""

import gc
import signal
from pathlib import Path

import pytest

from support import PAGE, module, syscalls
from support.filesystems import PAGE_BLOCKS
from support.lab import Lab
from support.leaks import DEBUG_KERNEL, leaks
from support.shell import get, put

LRU_GEN = Path("/sys/kernel/mm/lru_gen/enabled")


def pytest_addoption(parser):
    parser.addoption("--outcomes", type=Path, help="append each test's outcome to this file")
    parser.addoption("--shard", default="1/1", help="K/N: of every N tests, run the Kth")
    parser.addoption("--full-scale", action="store_true",
                     help="a million files, 100,000 tasks, 1,000 mounts, 500 cgroups")
    parser.addoption("--stress-seconds", type=int, default=20)
    parser.addoption("--stress-seed", type=int, default=1)
    parser.addoption("--hang-seconds", type=int, default=1200 if DEBUG_KERNEL else 300)


def pytest_configure(config):
    if not Path("/job/command").exists():
        raise pytest.UsageError("these tests load a kernel module: run them with make test-qemu")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    shard, shards = map(int, config.getoption("shard").split("/"))
    items[:] = items[shard - 1::shards]


def pytest_runtest_setup(item):
    if PAGE != 4096 and "f2fs" in item.name:
        pytest.skip("f2fs needs blocks of a page, and the guest's mkfs makes only those of 4 KiB")
    if DEBUG_KERNEL and item.get_closest_marker("icount"):
        pytest.skip("times mean nothing on the debug kernel")
    if DEBUG_KERNEL and item.get_closest_marker("wide"):
        pytest.skip("the debug kernel has no NUMA, and its guest too few CPUs")
    if DEBUG_KERNEL and item.get_closest_marker("variation"):
        pytest.skip("takes a minute there, and other tests run the same code")
    if DEBUG_KERNEL and (marker := item.get_closest_marker("stock_kernel")):
        pytest.skip(marker.args[0])


def pytest_collection_finish():
    # Readers are forks of this process; a collection in one would copy all of its pages.
    gc.freeze()
    syscalls.lock_memory()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    outcomes = item.config.getoption("outcomes")
    if outcomes and (report.when == "call" or not report.passed):
        with outcomes.open("a") as file:
            print(report.outcome, report.nodeid, file=file)
    return report


@pytest.fixture(scope="session", autouse=True)
def debug_kernel_finds_nothing():
    yield
    if DEBUG_KERNEL:
        assert leaks() == ""
        assert " debug_locks: 1" in " ".join(get("/proc/lockdep_stats").split()), "lockdep gave up"


@pytest.fixture(autouse=True)
def hang_is_a_failure(request):
    """SIGALRM ends the whole run, since a kernel that hangs cannot be cleaned up after."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    option = request.config.getoption
    scale = 10 if option("full_scale") else 1
    signal.alarm(option("hang_seconds") * scale + option("stress_seconds"))
    yield
    signal.alarm(0)


@pytest.fixture
def lab():
    with Lab() as made:
        yield made


@pytest.fixture(params=["multi_gen_lru", pytest.param("classic_lru", marks=pytest.mark.variation)])
def each_lru(request):
    """Runs the test under each of the kernel's two ways to reclaim."""
    before = get(LRU_GEN)
    put(LRU_GEN, "y" if request.param == "multi_gen_lru" else "n")
    yield
    put(LRU_GEN, before)


@pytest.fixture
def unsampled(monkeypatch):
    """The module learns from reads that do not wait too, so that they can fill its model."""
    monkeypatch.setitem(module.PARAMETERS, "sampling", 0)


@pytest.fixture
def volume(lab):
    """An empty ext4 of 32,768 pages, at 0.5 ms per request."""
    return lab.volume()


@pytest.fixture
def paged_volume(lab):
    """The same for a tight cgroup."""
    return lab.volume(mkfs=PAGE_BLOCKS)


@pytest.fixture
def slow(lab):
    """A volume on which prefetch lasts long enough to be interrupted, even by a slow CPU."""
    return lab.volume(disk=lab.disk(latency_us=25_000 if DEBUG_KERNEL else 4000, queue_depth=4))


@pytest.fixture
def clump(lab):
    """The module with its default settings."""
    return lab.load()


@pytest.fixture
def chain(lab):
    """The module without bursts, so that all prefetch comes from the chain."""
    return lab.load(launch_prefetch=0)
