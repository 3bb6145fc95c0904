"""In the guest: the two disks that cases run on."""

from pathlib import Path
import shutil

from bench.emulation import copy_of_image
from support import MIB, PAGE
from support.disks import NULL_BLK, NullDisk
from support.filesystems import Volume, make_ext4_with_huge_file
from support.shell import put, sh

READER = Path("/out/reader")
HUGE_FILES, HUGE_FILE_MIB = 3, 8192


def with_readers(disk: NullDisk) -> NullDisk:
    volume = Volume(disk)
    for name in "reader", "bystander":
        shutil.copy(READER, volume / name)
    volume.unmount()
    return disk


def data_disk() -> NullDisk:
    disk = NullDisk(HUGE_FILES * HUGE_FILE_MIB + 1024, latency_us=0, block_size=PAGE)
    # Or mkfs would discard the disk, block by block.
    disk.unplug()
    put(NULL_BLK / disk.name / "discard", 0)
    disk.reconfigure(0)
    make_ext4_with_huge_file(disk, HUGE_FILE_MIB * MIB // PAGE, HUGE_FILES)
    return with_readers(disk)


def programs_disk() -> NullDisk:
    disk = copy_of_image()
    # The image has the UUID of the guest's own root, which would be given its saved model.
    sh("tune2fs", "-U", "random", disk.path)
    return with_readers(disk)
