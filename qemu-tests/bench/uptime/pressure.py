"""In the guest: real shortage of memory."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
import mmap

from support import MIB, PAGE
from support.shell import table

MADV_POPULATE_WRITE = 23
LAST_OF_THE_CACHE = 3 * MIB


def meminfo(name: str) -> int:
    return table("/proc/meminfo")[name] * 1024


def take(size: int) -> mmap.mmap:
    """The guest has no swap, so this stays in memory."""
    ballast = mmap.mmap(-1, size // PAGE * PAGE, flags=mmap.MAP_PRIVATE)
    ballast.madvise(mmap.MADV_DONTFORK)
    ballast.madvise(MADV_POPULATE_WRITE)
    return ballast


@contextmanager
def memory_left(size: int) -> Iterator[None]:
    """Holds all the memory that is available but for `size`."""
    with ExitStack() as held:
        # By halves, since MemAvailable is an estimate.
        while (surplus := meminfo("MemAvailable") - size) > MIB // 4:
            held.enter_context(take(surplus // 2))
        yield


def push_out_the_cache() -> None:
    """Takes memory until reclaim has left next to no file cached, and gives it back."""
    with ExitStack() as held:
        while meminfo("Active(file)") + meminfo("Inactive(file)") > LAST_OF_THE_CACHE:
            held.enter_context(take(MIB))
