"""kmemleak, on the kernel that has it."""

import time
from pathlib import Path

from .shell import get, put

KMEMLEAK = Path("/sys/kernel/debug/kmemleak")
DEBUG_KERNEL = KMEMLEAK.exists()


def leaks() -> str:
    """An object is reported once it is five seconds old and two scans have found it unchanged."""
    for _ in range(2):
        time.sleep(5)
        put(KMEMLEAK, "scan")
    return get(KMEMLEAK)
