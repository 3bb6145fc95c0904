"""A learned start from each kind of filesystem."""

from functools import cache, partial
from pathlib import Path

from bench.rig import MS_NOATIME
from bench.uptime.case import Case, Group
from bench.uptime.goals import BYTES, Goal, wait_removed
from bench.uptime.images import START, disk_with, image, mounted, unpack
from bench.uptime.machine import Machine
from support import remote, syscalls
from support.disks import NullDisk
from support.filesystems import enable_verity, encrypt, make_image
from support.lab import Lab
from support.shell import sh

PACKED = ["erofs", "squashfs"]


def learned(machine: Machine) -> None:
    machine.teach("start", START)
    machine.cold("start", START, "learned")


@cache
def packed(kind: str) -> Path:
    path = Path(f"/tmp/image.{kind}")
    make_image(kind, image(), path)
    return path


@cache
def disk_of(kind: str) -> NullDisk:
    disk = NullDisk(128, latency_us=0)
    sh("dd", f"if={packed(kind)}", f"of={disk.path}", "bs=1M", "conv=fsync")
    return disk


def add_packed(root: Path) -> None:
    sh("cp", *map(packed, PACKED), root)


def on_a_disk(machine: Machine, kind: str) -> None:
    disk = disk_of(kind) if kind in PACKED else disk_with(kind, unpack)
    with mounted(machine, disk, kind) as root:
        learned(machine.at(root, disk))


def on_a_loop(machine: Machine, kind: str, direct: bool) -> None:
    disk = disk_with("ext4", add_packed)
    with mounted(machine, disk, "ext4") as top, Lab() as lab:
        loop = lab.loop(top / packed(kind).name, direct)
        learned(machine.at(lab.mount(loop, kind, flags=syscalls.MS_RDONLY).path, disk, loop.name))


def unpack_encrypted(root: Path) -> None:
    (root / "image").mkdir()
    encrypt(root / "image")
    unpack(root / "image")


def unpack_with_verity(root: Path) -> None:
    unpack(root / "image")
    for path in (root / "image").rglob("*"):
        if path.is_file() and not path.is_symlink():
            enable_verity(path)


def guarded(machine: Machine, feature: str) -> None:
    fill = unpack_encrypted if feature == "encrypt" else unpack_with_verity
    disk = disk_with("ext4", fill, f"-O {feature}")
    with mounted(machine, disk, "ext4") as top:
        if feature == "encrypt":
            encrypt(top / "image")
        learned(machine.at(top / "image", disk))


def enable(machine: Machine, kind: str, root: Path) -> str:
    name = remote.name_of(kind, root)
    (root / "main.py").read_bytes()
    if machine.clump:
        machine.clump.device(name).set(enabled=1)
    return name


@cache
def export_image() -> None:
    unpack(remote.exported_folder())


def over_nfs(machine: Machine) -> None:
    export_image()
    with remote.nfs_mount(machine.latency_us, MS_NOATIME) as root:
        learned(machine.at(root, remote.Loopback(), enable(machine, "nfs4", root)))


def through_fuse(machine: Machine) -> None:
    """The daemon's disk is its delay, and so gets no prefetch of its own."""
    disk = disk_with("ext4", unpack)
    with mounted(machine, disk, "ext4") as below, remote.FuseMount(below) as fuse:
        name = enable(machine, "fuse", fuse.path)
        if machine.clump:
            machine.clump.device(disk.name).set(enabled=0)
        learned(machine.at(fuse.path, disk, name))


GROUPS = [
    Group("a start from other filesystems", [
        Goal("wait removed", wait_removed, 0.9, "learned", at_least=True),
        Goal("bytes", BYTES, 0.1),
    ], [
        *(Case(f"start-{kind}-disk", partial(on_a_disk, kind=kind), "images")
          for kind in (*PACKED, "f2fs")),
        *(Case(f"start-{kind}-loop-{way}", partial(on_a_loop, kind=kind, direct=way == "direct"),
               "images") for kind in PACKED for way in ("direct", "cached")),
        *(Case(f"start-{feature}", partial(guarded, feature=feature), "images")
          for feature in ("encrypt", "verity")),
        Case("start-nfs", over_nfs, "images"),
        Case("start-fuse", through_fuse, "images")]),
]
