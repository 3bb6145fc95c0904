"""Control groups with the memory and I/O controllers."""

import itertools
from pathlib import Path

from .disks import Disk
from .shell import get, put, table, wait_until

ROOT = Path("/sys/fs/cgroup")
_serial = itertools.count()


class Cgroup:
    def __init__(self, memory_max: int | None = None, parent: "Cgroup | None" = None) -> None:
        above = parent.path if parent else ROOT
        put(above / "cgroup.subtree_control", "+memory +io")
        self.path: Path = above / f"group{next(_serial)}"
        self.path.mkdir()
        if memory_max is not None:
            put(self.path / "memory.max", memory_max)

    def enter(self) -> None:
        put(self.path / "cgroup.procs", 0)

    def confine_to_node(self, node: int) -> None:
        put(self.path.parent / "cgroup.subtree_control", "+cpuset")
        put(self.path / "cpuset.mems", node)

    def leave_room(self, room: int) -> None:
        """Sets memory.max this far above what is in use now."""
        put(self.path / "memory.max", int(get(self.path / "memory.current")) + room)

    def memory(self, name: str) -> int:
        return table(self.path / "memory.stat")[name]

    def events(self, name: str) -> int:
        return table(self.path / "memory.events")[name]

    def bytes_read(self, disk: Disk) -> int:
        number = get(disk.sysfs / "dev")
        for line in get(self.path / "io.stat").splitlines():
            device, *fields = line.split()
            if device == number:
                return int(dict(field.split("=") for field in fields).get("rbytes", 0))
        return 0

    def limit_reads(self, disk: Disk, per_second: int | str) -> None:
        put(self.path / "io.max", f"{get(disk.sysfs / 'dev')} riops={per_second}")

    def remove(self) -> None:
        if self.path.exists():
            put(self.path / "cgroup.kill", 1)
            wait_until(lambda: not table(self.path / "cgroup.events")["populated"], "its tasks")
            self.path.rmdir()
