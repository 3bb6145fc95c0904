"""An application of many small files, which is started with its folder as the root."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from . import syscalls
from .disks import Disk
from .files import DataFile
from .jobs import run_unrelated
from .readers import by_read, go_cold

FILES, FILE_PAGES = 60, 2
# Long enough for a few reads of the slowest disk that tests use, one after another.
WORK_SECONDS = 0.01


def is_ready(path: Path) -> bool:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return bool(syscalls.mincore(descriptor, 0, 1)[0] & 1)
    finally:
        os.close(descriptor)


@dataclass(frozen=True)
class App:
    """Its trigger is `/start`, the first file that it opens."""

    disk: Disk
    root: Path
    files: tuple[DataFile, ...]  # by their paths within the root
    uid: int = 0

    @classmethod
    def install(cls, disk: Disk, root: Path) -> "App":
        """It replaces any older copy, file by file."""
        files = []
        for name in "start", *(f"lib/part{at % 6}/module{at}" for at in range(FILES)):
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            new = DataFile.create(root / f"{name}.new", FILE_PAGES)
            # Only a writer may ask what is cached.
            new.path.chmod(0o666)
            new.path.rename(root / name)
            files.append(replace(new, path=Path("/", name)))
        return cls(disk, root, tuple(files))

    def outside(self, file: DataFile) -> DataFile:
        return replace(file, path=self.root / file.path.relative_to("/"))

    def cached(self) -> list[bool]:
        """For each file but the trigger, whether any of it is."""
        return [bool(self.outside(file).cached()) for file in self.files[1:]]

    def enter(self) -> None:
        os.chroot(self.root)
        os.chdir("/")
        os.setuid(self.uid)

    def start(self, count: int | None = None, then: Callable[[], object] = lambda: None) -> int:
        """A cold start that reads `count` files. Returns how many were not there in time."""
        def run() -> int:
            self.enter()
            late = 0
            for file in self.files[:count]:
                late += not is_ready(file.path)
                by_read(file, range(file.pages))
                time.sleep(WORK_SECONDS)
            then()
            return late

        go_cold(self.disk)
        return run_unrelated(run)

    def learn(self, runs: int = 2) -> "App":
        for _ in range(runs):
            self.start()
        return self

    def is_foreseen(self) -> bool:
        """Whether next to none of its files has to be waited for."""
        return self.start() <= FILES // 6
