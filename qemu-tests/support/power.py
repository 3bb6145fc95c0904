"""What a filesystem would hold after a power cut, for each write at which one could come."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import MIB
from .filesystems import Volume
from .lab import Lab
from .shell import sh

# The log's format is in the kernel's drivers/md/dm-log-writes.c.
LOG_MAGIC = 0x6A736677736872
DISCARD, MARK = 4, 8


def _sparse(path: Path) -> Path:
    path.touch()
    os.truncate(path, 128 * MIB)
    return path


class PowerCuts:
    def __init__(self, lab: Lab, folder: Path, kind: str) -> None:
        self._folder = folder
        self._log = lab.loop(_sparse(folder / "log"))
        self._disk = lab.mapped(lab.loop(_sparse(folder / "live")))
        self.volume = lab.volume(kind, self._disk)

    @contextmanager
    def recording(self) -> Iterator[None]:
        self.volume.unmount()
        sh("cp", self._folder / "live", self._folder / "state")
        self._disk.retarget_to_log(self._log)
        self.volume.mount()
        yield
        self._disk.mark_log()
        self.volume.unmount()
        # The log is complete once its target has gone.
        self._disk.retarget("linear")

    def _writes(self) -> Iterator[tuple[int, bytes]]:
        """Each offset and its data, up to the end of the recording."""
        with self._log.path.open("rb") as log:
            magic, _, entries, sector_size = struct.unpack("<QQQI", log.read(28))
            assert magic == LOG_MAGIC
            log.seek(sector_size)
            for _ in range(entries):
                sector, sectors, flags = struct.unpack_from("<QQQ", log.read(sector_size))
                if flags & MARK:
                    return
                if sectors and not flags & DISCARD:
                    yield sector * sector_size, log.read(sectors * sector_size)
        raise AssertionError("the log lacks its end")

    def survivors(self) -> Iterator[Volume]:
        """The filesystem, recovered and mounted, as each recorded write left it."""
        state, trial = self._folder / "state", self._folder / "trial"
        for offset, data in self._writes():
            with state.open("r+b") as file:
                os.pwrite(file.fileno(), data, offset)
            sh("cp", state, trial)
            with Lab() as lab:
                yield lab.mount(lab.loop(trial), self.volume.kind)
