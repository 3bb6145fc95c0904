"""The first start of files that are new, at paths that are known."""

from functools import partial
from pathlib import Path
import tempfile

from bench.uptime.case import Case, Group
from bench.uptime.goals import BYTES, Goal, wait_removed
from bench.uptime.images import START, disk_with, mounted, unpack
from bench.uptime.machine import Machine
from bench.uptime.roots import SCRIPTS
from support import PAGE, syscalls
from support.filesystems import Volume
from support.shell import sh

FIRST = "first"


def unpack_copies(root: Path) -> None:
    for name in "old", "new", "other":
        unpack(root / name)
    # A new build is not the old one to the byte.
    with open(root / "new/usr/bin/python3", "ab") as program:
        program.write(bytes(5 * PAGE))
    (root / "other/main.py").write_text(SCRIPTS["pack"])
    for name in "upper", "work":
        (root / name).mkdir()


def unpacked_again(machine: Machine, kind: str = "ext4", folder: str = "new") -> None:
    disk = disk_with(kind, unpack_copies)
    with mounted(machine, disk, kind) as top:
        machine.at(top / "old", disk).teach("old", START)
        machine.at(top / folder, disk).cold(folder, START, FIRST)


def under_overlayfs(machine: Machine) -> None:
    disk = disk_with("ext4", unpack_copies)
    with mounted(machine, disk, "ext4") as top:
        for layer, phase in *[("old", "teach")] * 3, ("new", FIRST):
            overlay = Volume(disk, "overlay",
                             f"lowerdir={top / layer},upperdir={top}/upper,workdir={top}/work")
            machine.at(overlay.path, disk).cold(layer, START, phase)
            overlay.unmount()


def exchange_files(top: Path) -> None:
    """As a package manager replaces files: each by a rename, in the same folders."""
    for path in (top / "old").rglob("*"):
        if path.is_file() and not path.is_symlink():
            syscalls.exchange(path, top / "new" / path.relative_to(top / "old"))


def upgraded(machine: Machine) -> None:
    disk = disk_with("ext4", unpack_copies)
    with mounted(machine, disk, "ext4") as top:
        machine.at(top / "old", disk).teach("old", START)
        exchange_files(top)
        machine.at(top / "old", disk).cold("upgraded", START, FIRST)
        exchange_files(top)


def imported(machine: Machine, kind: str) -> None:
    source, target = (disk_with(each, unpack_copies) for each in ("ext4", kind))
    with tempfile.NamedTemporaryFile() as profile:
        if machine.clump:
            with mounted(machine, source, "ext4") as top:
                machine.at(top / "old", source).teach("start", START)
                sh("clumpctl", "export", "--root", top / "old", "--output", profile.name)
            machine.reload()
        with mounted(machine, target, kind) as top:
            if machine.clump:
                sh("clumpctl", "import", "--root", top / "new", profile.name)
            machine.at(top / "new", target).cold("start", START, FIRST)


def goals(least: float) -> list[Goal]:
    return [Goal("wait removed", wait_removed, least, FIRST, at_least=True),
            Goal("bytes", BYTES, 0.1, FIRST)]


GROUPS = [
    Group("the first start from a new unpack", goals(0.9), [
        Case("deploy-unpack-ext4", unpacked_again, "images"),
        Case("deploy-unpack-xfs", partial(unpacked_again, kind="xfs"), "images"),
        Case("deploy-overlay", under_overlayfs, "images")]),
    Group("the first start after an upgrade", goals(0.85), [
        Case("deploy-upgrade", upgraded, "images")]),
    Group("the first start with an imported profile", goals(0.9), [
        Case(f"deploy-import-{kind}", partial(imported, kind=kind), "images")
        for kind in ("xfs", "btrfs")]),
    Group("another image with the same paths", [Goal("bytes", BYTES, 0.1, FIRST)], [
        Case("deploy-other-image", partial(unpacked_again, folder="other"), "images")]),
]
