"""A raw device returns what it would without the module, however its sectors are written."""

import os

import pytest

from support import PAGE, PAGE_SCALE
from support.files import DataFile, scattered
from support.patterns import PREFIX, Pattern
from support.readers import by_read
from support.shell import sh

DISK_MIB = 16 * PAGE_SCALE
# At 1 MiB.
PARTITION_START = 256 // PAGE_SCALE
PAGES = scattered(120, 1024, first=512)


def learned_raw(lab, disk):
    # The last close would empty the device's cache.
    lab.enter_context(open(disk.path, "rb"))
    return Pattern(disk, DataFile.create(disk.path, 1536, only=PAGES), PAGES).learn(2)


def assert_sees_writes_through(path, shift, pattern):
    """Overwrites the pages that nobody has read, which `path` has `shift` pages further on."""
    new, unread = DataFile(pattern.file.path, pattern.file.pages, stamp=999), PAGES[PREFIX:]
    with open(path, "r+b", buffering=0) as opened:
        for page in unread:
            os.pwrite(opened.fileno(), new.content(page), (page + shift) * PAGE)
        os.fsync(opened.fileno())
    by_read(new, unread)


@pytest.mark.parametrize("read, written", [
    ("disk", "partition"), ("partition", "disk"), ("disk", "mapped"), ("mapped", "disk"),
    ("loop", "file"),
])
def test_a_device_whose_sectors_have_a_second_name_is_left_alone(lab, volume, chain, read, written):
    disk = lab.disk(size_mib=DISK_MIB)
    image = DataFile.create(volume / "image", 2048, only=[])
    make = {
        "disk": lambda: disk, "partition": lambda: disk.partition(DISK_MIB // 2)[0],
        "mapped": lambda: lab.mapped(disk), "loop": lambda: lab.loop(image.path),
        "file": lambda: image,
    }
    reader, writer = make[read](), make[written]()
    pattern = learned_raw(lab, reader)
    assert not pattern.foreseen()
    shift = PARTITION_START * ((read == "partition") - (written == "partition"))
    assert_sees_writes_through(writer.path, shift, pattern)
    assert chain.device(reader.name).get("state") == "shared"
    assert "could go stale" in sh("clumpctl", "status")


@pytest.mark.parametrize("later", ["partition", "mapped"])
def test_prefetch_is_dropped_when_a_second_name_comes_later(lab, chain, later):
    disk = lab.disk(size_mib=DISK_MIB)
    pattern = learned_raw(lab, disk)
    assert pattern.upcoming <= pattern.foreseen()
    if later == "mapped":
        assert_sees_writes_through(lab.mapped(disk).path, 0, pattern)
    else:
        disk.add_partition(PARTITION_START * PAGE, 2048 * PAGE)
        assert_sees_writes_through(f"{disk.path}p1", -PARTITION_START, pattern)


def test_a_device_with_a_direct_writer_is_left_alone(lab, chain):
    """An asynchronous direct write drops the cached page only before it starts."""
    pattern = learned_raw(lab, lab.disk(size_mib=DISK_MIB))
    sh("dd", "if=/dev/zero", f"of={pattern.disk.path}", "bs=4k", "count=1", "oflag=direct")
    assert not pattern.foreseen()
    assert chain.device(pattern.disk.name).get("state") == "shared"


def test_a_mounted_device_keeps_its_files_prefetch_and_gets_none_raw(volume, chain):
    files = Pattern.on(volume).learn(2)
    unused = scattered(120, 1024, first=24 << 10)
    raw = Pattern(volume.disk, DataFile(volume.disk.path, 32 << 10), unused).learn(2)
    assert not raw.foreseen()
    assert files.upcoming <= files.foreseen()
    assert chain.device(volume.disk.name).get("state") == "active"
    assert "raw device have been left alone" in sh("clumpctl", "status")
