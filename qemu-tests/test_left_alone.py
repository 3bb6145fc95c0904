"""What the module cannot serve safely it leaves alone, and it says why."""

import re
from pathlib import Path

import pytest

from support import IS_X86
from support.disks import Disk
from support.filesystems import drop_caches
from support.patterns import Pattern
from support.remote import name_of
from support.shell import sh, wait_until

STATX_ATTR_DAX = 0x200000


def status_of(name):
    return " ".join(line for line in sh("clumpctl", "status").splitlines() if name in line)


def assert_left_alone(clump, name, state):
    device = clump.device(name)
    assert device.get("state") == state
    assert device.stat("prefetched") == device.stat("clusters") == 0
    assert state in status_of(name).replace(name, "").lower()


def test_fuse_is_left_alone(lab, volume, chain):
    volume.unmount()
    sh("fuse2fs", "-o", "kernel_cache", volume.disk.path, volume.path)
    lab.callback(sh, "umount", volume.path)
    assert not Pattern.on(volume, count=64).learn(2).foreseen()
    assert_left_alone(chain, name_of("fuse", volume.path), "fuse")


def test_a_network_filesystem_is_left_alone(chain):
    shared = Path(__file__)
    for _ in range(2):
        shared.read_bytes()
    assert_left_alone(chain, name_of("9p", shared), "network")


@pytest.mark.usefixtures("unsampled")
@pytest.mark.skipif(not IS_X86, reason="Debian's arm64 kernels have no scsi_debug")
def test_removable_media_are_left_alone_until_enabled(lab, chain):
    sh("modprobe", "sd_mod")
    sh("modprobe", "scsi_debug", "removable=1", "dev_size_mb=24", "delay=0")
    lab.callback(sh, "modprobe", "-r", "--wait=10000", "scsi_debug")
    wait_until(Path("/dev/sda").exists, "the removable disk")
    pattern = Pattern.on(lab.volume(disk=Disk("sda")))
    assert not pattern.learn(2).foreseen()
    assert_left_alone(chain, "sda", "removable")

    chain.device("sda").set(enabled=1)
    assert pattern.upcoming <= pattern.learn().foreseen()


def assert_no_longer_prefetched(clump, volume, change):
    """The chain leads from one file into another, which `change` then makes special."""
    lead, target = (Pattern.on(volume, name, count=40) for name in ("lead", "target"))
    both = Pattern(volume.disk, lead.file, lead.pages, lambda *_: (lead.read(), target.read()))
    both.learn(2)
    lead.run()
    assert target.file.cached()

    change(target.file.path)
    device = clump.device(volume.disk.name)
    before = device.stat("prefetched")
    lead.run()
    assert device.stat("prefetched") - before <= len(lead.pages)
    assert not target.file.cached()
    target.read()


@pytest.mark.stock_kernel("the debug kernel has no DAX")
@pytest.mark.usefixtures("unsampled")
@pytest.mark.skipif(not IS_X86, reason="only x86 can set memory aside with memmap")
def test_a_file_that_turns_to_dax_after_it_was_learned_is_left_alone(lab, chain):
    """Reads of a DAX file bypass the page cache, so only an old chain can lead to one."""
    sh("modprobe", "-a", "nd_e820", "nd_pmem")
    wait_until(Path("/dev/pmem0").exists, "the memory that scripts/test sets aside")

    def turn_to_dax(path):
        sh("chattr", "+x", path)
        drop_caches()
        attributes = re.search(r"attributes = (\w+)", sh("xfs_io", "-rc", "statx -r", path))
        assert int(attributes[1], 0) & STATX_ATTR_DAX

    assert_no_longer_prefetched(chain, lab.volume(disk=Disk("pmem0")), turn_to_dax)
    assert "DAX files, which are left alone" in sh("clumpctl", "status")
