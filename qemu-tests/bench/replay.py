"""The record-and-replay baseline: asks for every page of the previous run as the next begins."""

from collections.abc import Callable, Iterable
import ctypes
import errno
import fcntl
import os
from pathlib import Path
import struct

from bench.tracing import Extent
from support import PAGE

LIBC = ctypes.CDLL(None, use_errno=True)
FILEID_INO32_GEN = 1
FIBMAP = 1
# The kernel cuts one piece of advice down to the device's readahead size.
LONGEST_ADVICE = 128 * 1024


def merged(extents: Iterable[Extent]) -> list[Extent]:
    result: list[Extent] = []
    for extent in extents:
        last = result[-1] if result else None
        if (last and (last.inode, last.offset + last.length) == (extent.inode, extent.offset)
                and last.length + extent.length <= LONGEST_ADVICE):
            result[-1] = last._replace(length=last.length + extent.length)
        else:
            end = extent.offset + extent.length
            result += [Extent(extent.inode, offset, min(end - offset, LONGEST_ADVICE))
                       for offset in range(extent.offset, end, LONGEST_ADVICE)]
    return result


def open_inode(mount: int, inode: int) -> int | None:
    """By handle, which spares the path walk. None for a file that has since been deleted."""
    handle = struct.pack("IiII", 8, FILEID_INO32_GEN, inode, 0)
    file: int = LIBC.open_by_handle_at(mount, handle, os.O_RDONLY)
    if file >= 0:
        return file
    if ctypes.get_errno() != errno.ESTALE:
        raise OSError(ctypes.get_errno(), f"cannot open inode {inode}")
    return None


def by_block(extents: Iterable[Extent], root: Path) -> list[Extent]:
    """Looked up when they are recorded, as ureadahead does."""
    def block(extent: Extent) -> int:
        file = open_inode(mount, extent.inode or 0)
        if file is None:
            return 0
        answer = fcntl.ioctl(file, FIBMAP, struct.pack("i", extent.offset // PAGE))
        os.close(file)
        return int(struct.unpack("i", answer)[0])

    mount = os.open(root, os.O_RDONLY)
    try:
        return sorted(extents, key=block)
    finally:
        os.close(mount)


def prefetcher(extents: list[Extent], node: Path, root: Path, sorts: bool) -> Callable[[], None]:
    """Metadata goes first, so that opening the files waits least. They follow in order of use,
    unless it `sorts`."""
    once = list(dict.fromkeys(extents))
    plan = merged(sorted(extent for extent in once if extent.inode is None))
    data = [extent for extent in once if extent.inode is not None]
    plan += merged(by_block(data, root) if sorts else data)

    def prefetch() -> None:
        mount = os.open(root, os.O_RDONLY)
        files: dict[int | None, int | None] = {None: os.open(node, os.O_RDONLY)}
        for inode, offset, length in plan:
            if inode is not None and inode not in files:
                files[inode] = open_inode(mount, inode)
            if (file := files[inode]) is not None:
                os.posix_fadvise(file, offset, length, os.POSIX_FADV_WILLNEED)

    return prefetch
