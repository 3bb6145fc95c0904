"""Files in which every page tells where it belongs, and what of them is cached."""

import ctypes
import itertools
import mmap
import os
import random
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from . import PAGE, syscalls
from .shell import get

_stamps = itertools.count(1)
_BATCH = 256
ELF_MAGIC = b"\x7fELF"
# See the kernel's admin-guide/mm/pagemap.
_FRAME_BITS = (1 << 55) - 1
_COMPOUND_HEAD_OR_TAIL = 0b11 << 15


def _entry(table: str, index: int) -> int:
    with open(table, "rb", buffering=0) as opened:
        return int.from_bytes(os.pread(opened.fileno(), 8, index * 8), "little")


@dataclass(frozen=True)
class DataFile:
    """A file or block device of `pages` pages. With a `stamp` of 0 they hold zeros."""

    path: Path
    pages: int
    stamp: int = 0

    @classmethod
    def create(cls, path: Path, pages: int, only: Iterable[int] | None = None) -> "DataFile":
        """Writes all pages, or `only` some and leaves holes between them."""
        file = cls(path, pages, next(_stamps))
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            if not path.is_block_device():
                os.ftruncate(descriptor, pages * PAGE)
            if only is None:
                for first in range(0, pages, _BATCH):
                    batch = range(first, min(first + _BATCH, pages))
                    os.pwrite(descriptor, b"".join(map(file.content, batch)), first * PAGE)
            else:
                for page in sorted(only):
                    os.pwrite(descriptor, file.content(page), page * PAGE)
        finally:
            os.close(descriptor)
        return file

    def content(self, page: int) -> bytes:
        return struct.pack("<QQ", self.stamp, page if self.stamp else 0) * (PAGE // 16)

    def cached(self, among: Sequence[int] | None = None) -> set[int]:
        """The pages that mincore finds. It opens the file, which may set off a burst."""
        pages = range(self.pages) if among is None else among
        first = min(pages)
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            states = syscalls.mincore(descriptor, first, max(pages) + 1 - first)
        finally:
            os.close(descriptor)
        return {page for page in pages if states[page - first] & 1}

    def frames(self, pages: Iterable[int]) -> list[int]:
        """The page frames that hold these cached pages."""
        with (open(self.path, "rb", buffering=0) as opened,
              mmap.mmap(opened.fileno(), self.pages * PAGE, access=mmap.ACCESS_COPY) as view):
            view.madvise(mmap.MADV_RANDOM)
            first = ctypes.addressof(ctypes.c_char.from_buffer(view)) // PAGE
            mapped = [page for page in pages if view[page * PAGE] >= 0]
            return [_entry("/proc/self/pagemap", first + page) & _FRAME_BITS for page in mapped]

    def is_in_large_folio(self, page: int) -> bool:
        [frame] = self.frames([page])
        return bool(_entry("/proc/kpageflags", frame) & _COMPOUND_HEAD_OR_TAIL)

    def payers(self) -> list[int]:
        """For each cached page, the inode number of the cgroup that it is charged to."""
        return [_entry("/proc/kpagecgroup", frame) for frame in self.frames(self.cached())]

    def nodes(self, pages: Iterable[int]) -> list[int]:
        """The NUMA node of each of these cached pages."""
        memory = Path("/sys/devices/system/memory")
        per_block = int(get(memory / "block_size_bytes"), 16) // PAGE
        blocks = (memory / f"memory{frame // per_block}" for frame in self.frames(pages))
        return [int(next(block.glob("node*")).name.removeprefix("node")) for block in blocks]


def holes(path: Path, pages: int = 1 << 22) -> DataFile:
    """A file without data. Reading it fills the model and never waits for the disk."""
    return DataFile(DataFile.create(path, pages, only=[]).path, pages)


def scattered(count: int, within: int, seed: int = 0, stride: int = 4, first: int = 0) -> list[int]:
    """Distinct pages in random order, too far apart for Linux's readahead to take an interest."""
    return random.Random(seed).sample(range(first + stride, first + within, stride), count)
