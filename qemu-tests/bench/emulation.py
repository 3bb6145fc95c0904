"""In the guest: a copy of the attached image, as each of the emulated disks."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
import subprocess

from bench import setups
from support import MIB
from support.disks import Disk, NullDisk
from support.shell import get, sh

IMAGE = Disk("vdb")
SERVER = "/out/served_disk"


def copy_of_image() -> NullDisk:
    size_mib = -(-int(get(IMAGE.sysfs / "size")) * 512 // MIB)
    print(f"  copying {size_mib} MiB to the emulated disk", flush=True)
    disk = NullDisk(size_mib, latency_us=0, block_size=4096)
    sh("dd", f"if={IMAGE.path}", f"of={disk.path}", "bs=4M", "iflag=direct", "oflag=direct")
    return disk


@contextmanager
def null_disk() -> Iterator[Disk]:
    disk = copy_of_image()
    yield disk
    disk.unplug()
    disk.remove()


@contextmanager
def served_disk(timing: str) -> Iterator[Disk]:
    sh("modprobe", "ublk_drv")
    # Or its pages would be read from the host's folder in the middle of a run.
    sh("cp", SERVER, "/tmp/served_disk")
    with subprocess.Popen(["/tmp/served_disk", timing, IMAGE.path], stdout=subprocess.PIPE,
                          text=True) as server:
        name = server.stdout.readline().strip() if server.stdout else ""
        if not name:
            raise RuntimeError(f"the {timing} disk did not start")
        try:
            yield Disk(name)
        finally:
            server.terminate()


def disk_of(server: str) -> AbstractContextManager[Disk]:
    """For the setups with this `server`. The guest has the memory for one at a time."""
    return served_disk(server) if server else null_disk()


def set_up(disk: Disk, setup: setups.Disk) -> None:
    if isinstance(disk, NullDisk) and setup.latency_ns:
        disk.reconfigure(setup.latency_ns / 1000, setup.queue_depth, setup.mib_per_s)
