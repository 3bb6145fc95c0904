"""Programs that read nothing but metadata, on a volume of which no file is ever read."""

from functools import partial
from pathlib import Path

from bench.uptime.case import Case, Group
from bench.uptime.goals import BYTES, Goal, wait_removed
from bench.uptime.images import disk_with, mounted, unpack
from bench.uptime.machine import Machine
from bench.workloads import Program

TREES = [Path("/usr/include"), Path("/usr/lib/python3.13"), Path("/usr/share")]


def copy_names(root: Path) -> None:
    """The guest's own trees, with empty files."""
    for tree in TREES:
        for folder, _, files in tree.walk():
            copy = root / folder.relative_to("/usr")
            copy.mkdir(parents=True)
            for name in files:
                (copy / name).touch()


def missing_names() -> Program:
    """It looks for a name in each folder, as an interpreter does along its search path."""
    folders = [folder.relative_to("/usr") for tree in TREES for folder, _, _ in tree.walk()]
    lines = (f'[ -e "/data/{folder}/missing.so" ]\n' for folder in sorted(folders))
    return Program(("/usr/bin/sh",), "".join(lines) + ":")


def walks(machine: Machine, kind: str) -> None:
    programs = {
        "find": Program(("/usr/bin/find", "/data", "-name", "*.conf")),
        "du": Program(("/usr/bin/du", "-s", "/data")),
        "ls -lR": Program(("/usr/bin/ls", "-lR", "/data")),
        "missing names": missing_names(),
    }
    data = disk_with(kind, copy_names)
    with (mounted(machine, disk_with("ext4", unpack), "ext4") as root,
          mounted(machine, data, kind, root / "data")):
        for name, program in programs.items():
            machine.at(root, data).teach(name, program)
            machine.at(root, data).cold(name, program, "learned")


GROUPS = [
    Group("a tree walk", [Goal("wait removed", wait_removed, 0.9, "learned", at_least=True),
                          Goal("bytes", BYTES, 0.1)], [
        Case(f"walk-{kind}", partial(walks, kind=kind), "images")
        for kind in ("ext4", "xfs", "btrfs")]),
]
