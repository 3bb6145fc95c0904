"""In the guest: real shortage of memory."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
import mmap

from support import MIB, PAGE
from support.shell import table

MADV_POPULATE_WRITE = 23


def meminfo(name: str) -> int:
    return table("/proc/meminfo")[name] * 1024


@contextmanager
def memory_left(size: int) -> Iterator[None]:
    """Holds all the memory that is available but for `size`. The guest has no swap."""
    with ExitStack() as held:
        # By halves, since MemAvailable is an estimate.
        while (surplus := meminfo("MemAvailable") - size) > MIB // 4:
            ballast = held.enter_context(
                mmap.mmap(-1, surplus // 2 // PAGE * PAGE, flags=mmap.MAP_PRIVATE))
            ballast.madvise(mmap.MADV_DONTFORK)
            ballast.madvise(MADV_POPULATE_WRITE)
        yield
