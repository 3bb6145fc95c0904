"""Ways to read a file's pages, each of which checks every byte, and timed cold runs."""

import mmap
import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from . import PAGE
from .cgroups import Cgroup
from .disks import Disk
from .files import DataFile
from .filesystems import drop_caches
from .jobs import run_unrelated
from .shell import table

# Runs further apart than this are separate bursts.
QUIET_SECONDS = 2.1


class WrongData(Exception):
    pass


def check(file: DataFile, page: int, found: bytes) -> None:
    if found != file.content(page):
        raise WrongData(f"page {page} of {file.path}: {len(found)} bytes, from {found[:16].hex()}")


def by_read(file: DataFile, pages: Iterable[int], random_advice: bool = False) -> None:
    with open(file.path, "rb", buffering=0) as opened:
        descriptor = opened.fileno()
        if random_advice:
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_RANDOM)
        for page in pages:
            check(file, page, os.pread(descriptor, PAGE, page * PAGE))


def by_mmap(file: DataFile, pages: Iterable[int], random_advice: bool = False) -> None:
    with (open(file.path, "rb", buffering=0) as opened,
          mmap.mmap(opened.fileno(), file.pages * PAGE, prot=mmap.PROT_READ) as view):
        if random_advice:
            view.madvise(mmap.MADV_RANDOM)
        for page in pages:
            check(file, page, view[page * PAGE:(page + 1) * PAGE])


def patiently(disk: Disk) -> Callable[[DataFile, Iterable[int]], None]:
    """Lets prefetch finish after each page. On real threads a reader can otherwise outrun it."""
    def paced(pages: Iterable[int]) -> Iterator[int]:
        for page in pages:
            yield page
            disk.settle()

    return lambda file, pages: by_read(file, paced(pages))


@dataclass(frozen=True)
class Cost:
    """The reader's time, and all that the disk read until it fell quiet again."""

    seconds: float
    requests: int
    pages: int


def timed(work: Callable[[], object]) -> float:
    started = time.monotonic()
    work()
    return time.monotonic() - started


def misses_of(work: Callable[[], object]) -> int:
    """The pages that this process asks the disk for itself. Prefetch counts for its workers."""
    before = table("/proc/self/io")["read_bytes"]
    work()
    return (table("/proc/self/io")["read_bytes"] - before) // PAGE


def go_cold(disk: Disk) -> None:
    disk.settle()
    drop_caches()


def cold_run(disk: Disk, work: Callable[[], object], cgroup: Cgroup | None = None, uid: int = 0,
             quiet: float = 0, lingers: bool = False,
             warm_up: Callable[[], object] = lambda: None) -> Cost:
    """Runs `work` in a new process on empty caches, after `quiet` seconds of silence.

    A launch ends with its reader. One that `lingers` stays until all that it set off is read.
    `warm_up` caches what `work` needs of the root disk, whose reads take the host's time.
    """
    def in_process() -> float:
        seconds = timed(work)
        if lingers:
            disk.settle()
        return seconds

    go_cold(disk)
    warm_up()
    before = disk.counters()
    time.sleep(quiet)
    seconds = run_unrelated(in_process, cgroup, uid)
    disk.settle()
    read = disk.counters() - before
    return Cost(seconds, read.requests, read.pages)


def wait_removed(stock: Cost, ours: Cost, no_latency: Cost) -> float:
    return (stock.seconds - ours.seconds) / (stock.seconds - no_latency.seconds)
