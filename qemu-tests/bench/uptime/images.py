"""In the guest: a container's image, and disks that hold copies of it. Each is made only once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from bench.rig import MS_NOATIME
from bench.uptime.machine import Machine
from bench.uptime.roots import SCRIPTS, install_programs, install_python
from bench.workloads import Program
from support.disks import NullDisk
from support.filesystems import Volume, make_filesystem
from support.shell import sh

START = Program(("/usr/bin/python3", "/main.py"))


@cache
def image() -> Path:
    root = Path("/tmp/image")
    install_python(root)
    install_programs(root, "find", "du", "ls")
    (root / "main.py").write_text(SCRIPTS["mail"])
    (root / "data").mkdir()
    return root


def unpack(folder: Path) -> None:
    sh("cp", "--archive", "--no-target-directory", image(), folder)


@cache
def disk_with(kind: str, fill: Callable[[Path], object], mkfs: str = "") -> NullDisk:
    disk = NullDisk(512, latency_us=0)
    make_filesystem(disk, kind, mkfs)
    volume = Volume(disk, kind)
    fill(volume.path)
    volume.unmount()
    return disk


@contextmanager
def mounted(machine: Machine, disk: NullDisk, kind: str, at: Path | None = None) -> Iterator[Path]:
    """At the latency of the machine's arm."""
    disk.reconfigure(machine.latency_us)
    volume = Volume(disk, kind, flags=MS_NOATIME, path=at)
    try:
        yield volume.path
    finally:
        volume.unmount()
