"""In the guest: the two disks that cases run on."""

from pathlib import Path
import shutil
import tempfile

from bench.measure import copy_of_image
from support import PAGE
from support.disks import NULL_BLK, NullDisk
from support.filesystems import MKFS, Volume
from support.shell import get, put, sh

READER = Path("/out/reader")
HUGE_FILES, HUGE_FILE_MIB = 3, 8192


def with_readers(disk: NullDisk) -> NullDisk:
    volume = Volume(disk)
    for name in "reader", "bystander":
        shutil.copy(READER, volume / name)
    volume.unmount()
    return disk


def data_disk() -> NullDisk:
    """Its huge files are never written, so they take no memory, yet reads go to the disk."""
    disk = NullDisk(HUGE_FILES * HUGE_FILE_MIB + 1024, latency_us=0, block_size=PAGE)
    # Or mkfs would discard the disk, block by block.
    disk.unplug()
    put(NULL_BLK / disk.name / "discard", 0)
    disk.reconfigure(0)
    with tempfile.NamedTemporaryFile("w") as profile:
        profile.write(f"""{get("/etc/mke2fs.conf")}
            [fs_types]
            holder = {{
                make_hugefiles = 1
                zero_hugefiles = false
                num_hugefiles = {HUGE_FILES}
                hugefiles_name = huge
                hugefiles_digits = 1
                hugefiles_size = {HUGE_FILE_MIB}M
                inode_ratio = 4194304
            }}
        """)
        profile.flush()
        sh("env", f"MKE2FS_CONFIG={profile.name}", *MKFS["ext4"].split(), "-T", "holder", disk.path)
    return with_readers(disk)


def programs_disk() -> NullDisk:
    disk = copy_of_image()
    # The image has the UUID of the guest's own root, which would be given its saved model.
    sh("tune2fs", "-U", "random", disk.path)
    return with_readers(disk)
