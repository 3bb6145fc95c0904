"""A scattered order of reads that can be taught to the module and asked back."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from .cgroups import Cgroup
from .disks import Disk
from .files import DataFile, scattered
from .filesystems import Volume
from .jobs import run_unrelated
from .readers import Cost, by_read, cold_run, go_cold

# After PREFIX reads of a pattern that was seen once, at least the next AHEAD must be prefetched.
PREFIX = 48
AHEAD = 16


@dataclass
class Pattern:
    disk: Disk
    file: DataFile
    pages: list[int]
    reader: Callable[[DataFile, Iterable[int]], None] = by_read
    cgroup: Cgroup | None = None
    uid: int = 0

    @classmethod
    def on(cls, volume: Volume, name: str = "data", count: int = 120, seed: int = 0,
           stride: int = 4) -> "Pattern":
        file = DataFile.create(volume / name, (count + 2) * stride)
        return cls(volume.disk, file, scattered(count, file.pages, seed, stride))

    @property
    def upcoming(self) -> set[int]:
        return set(self.pages[PREFIX:PREFIX + AHEAD])

    def read(self, count: int | None = None) -> None:
        self.reader(self.file, self.pages[:count])

    def run(self, count: int | None = None) -> Cost:
        return cold_run(self.disk, lambda: self.read(count), self.cgroup, self.uid,
                        lingers=True)

    def learn(self, runs: int = 1) -> "Pattern":
        for _ in range(runs):
            self.run()
        return self

    def foreseen(self) -> set[int]:
        """Reads the start of the pattern, cold, and returns what of the rest is then cached."""
        self.run(PREFIX)
        return self.file.cached(self.pages[PREFIX:])

    def during_prefetch(self, action: Callable[[], object]) -> None:
        """Runs `action` while prefetch is under way. Needs a slow disk and a well-known pattern."""
        for _ in range(10):
            go_cold(self.disk)
            before = self.disk.counters()
            run_unrelated(lambda: self.read(PREFIX), self.cgroup, self.uid)
            # No reader is left, so whatever is in flight is prefetch.
            deadline = time.monotonic() + 1
            while not self.disk.in_flight() and time.monotonic() < deadline:
                time.sleep(0.001)
            if self.disk.in_flight() and (self.disk.counters() - before).pages < len(self.pages):
                action()
                return
            # What is fetched in vain again and again is no longer fetched.
            self.learn()
        raise AssertionError("prefetch was never caught in flight")
