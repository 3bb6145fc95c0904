"""What the kernel's own tracepoints and counters say about a run, with or without the module."""

from collections.abc import Iterator
from contextlib import contextmanager
import os
from pathlib import Path
import re
from typing import NamedTuple

from support import PAGE
from support.shell import table

TRACING = Path("/sys/kernel/tracing")
READ_MISSES = TRACING / "events/readahead/page_cache_sync_ra"
CACHE_ADDS = TRACING / "events/filemap/mm_filemap_add_to_page_cache"


class Misses(NamedTuple):
    faults: int
    reads: int
    read_pages: int  # from each read's first missing page to its end


class Extent(NamedTuple):
    inode: int | None  # None for the block device itself, which holds the metadata
    offset: int
    length: int


def kernel_number(device: int) -> int:
    return os.major(device) << 20 | os.minor(device)


def count_read_misses() -> None:
    """The histogram costs nothing on a hit, so it stays on in every timed run."""
    (READ_MISSES / "trigger").write_text("hist:keys=s_dev:vals=req_count")


def misses(device: int) -> Misses:
    """Since boot. Faults are the whole guest's, whose other programs are locked in memory."""
    row = re.search(rf"s_dev: *{kernel_number(device)} }} hitcount: *(\d+) +req_count: *(\d+)",
                    (READ_MISSES / "hist").read_text())
    reads, pages = map(int, row.groups()) if row else (0, 0)
    return Misses(table("/proc/vmstat")["pgmajfault"], reads, pages)


@contextmanager
def cache_adds(device: int, extents: list[Extent]) -> Iterator[None]:
    """Appends to `extents` what entered the device's page cache during the block, in order."""
    (TRACING / "buffer_size_kb").write_text("32768")
    (TRACING / "trace").write_text("")
    (CACHE_ADDS / "enable").write_text("1")
    try:
        yield
    finally:
        (CACHE_ADDS / "enable").write_text("0")
    text = (TRACING / "trace").read_text()
    (TRACING / "buffer_size_kb").write_text("4")
    kept = re.search(r"entries-written: (\d+)/(\d+)", text)
    if not kept or kept[1] != kept[2]:
        raise RuntimeError("the trace buffer is too small for this workload")
    ours = f"{os.major(device)}:{os.minor(device)}"
    for name, inode, offset, order in re.findall(
            r"dev (\d+:\d+) ino (\w+) pfn=\w+ ofs=(\d+) order=(\d+)", text):
        # A block device's inode is numbered after the device, in a filesystem of its own.
        if name == ours:
            extents.append(Extent(int(inode, 16), int(offset), PAGE << int(order)))
        elif name.startswith("0:") and int(inode, 16) == kernel_number(device):
            extents.append(Extent(None, int(offset), PAGE << int(order)))
