"""Makes the reads of a recorded boot again, as QEMU would on the guest's disk image."""

from collections.abc import Callable
import os
from pathlib import Path
import time

from bench.workloads import RecordedReads


def player(root: Path, job: RecordedReads) -> Callable[[], None]:
    """A recording has a line for each read: the nanoseconds before it, its offset, its length."""
    lines = Path("/out/recordings", job.recording).read_text().splitlines()
    reads = [(int(think) / 1e9, int(offset), int(length))
             for think, offset, length in map(str.split, lines)]

    def play() -> None:
        Path("/proc/self/timerslack_ns").write_text("1")
        buffer = memoryview(bytearray(max(length for _, _, length in reads)))
        image = os.open(root / job.image, os.O_RDONLY)
        for think, offset, length in reads:
            time.sleep(think)
            if os.preadv(image, [buffer[:length]], offset) != length:
                raise RuntimeError(f"{job.recording} is not of this image")

    return play
