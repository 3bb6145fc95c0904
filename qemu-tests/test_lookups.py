"""A launch replays lookups and listings, on filesystems of which no file is ever read."""

import os
import time

import pytest

from support import PAGE_SCALE, syscalls
from support.jobs import run_unrelated
from support.readers import go_cold, misses_of

FOLDERS, NAMES = 60, 40


def make_tree(lab, kind):
    disk = lab.disk(latency_us=0)
    volume = lab.volume(kind, disk)
    for folder in range(FOLDERS):
        (volume / f"folder{folder}").mkdir()
        for name in range(NAMES):
            (volume / f"folder{folder}/a-file-with-a-name-of-some-length-{name}").touch()
    volume.unmount()
    disk.reconfigure(500)
    return lab.mount(disk, kind, flags=syscalls.MS_STRICTATIME)


def list_and_stat(folder):
    for entry in os.scandir(folder):
        entry.stat()


def look_for_nothing(folder):
    assert not (folder / "missing").exists()


def pages_missed(volume, trigger, visit):
    def walk():
        for folder in range(FOLDERS):
            visit(volume / f"folder{folder}")
            time.sleep(0.005)

    def run():
        trigger.read_bytes()
        return misses_of(walk)

    go_cold(volume.disk)
    return run_unrelated(run)


@pytest.fixture
def trigger(volume):
    (volume / "trigger").write_text("start")
    return volume / "trigger"


@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs"])
def test_a_walk_finds_its_metadata_there(lab, trigger, kind):
    data = make_tree(lab, kind)
    clump = lab.load()
    for visit in list_and_stat, look_for_nothing:
        first = pages_missed(data, trigger, visit)
        assert first * PAGE_SCALE >= FOLDERS / 2
        assert pages_missed(data, trigger, visit) <= first / 4
        device = clump.device(data.disk.name)
        assert device.stat("prefetched_lookups") + device.stat("prefetched_metadata") > 0
        assert device.stat("prefetched") == device.stat("misses") == 0
        device.set(reset=1)


def test_a_listing_changes_no_atime(lab, trigger):
    data = make_tree(lab, "xfs")
    clump = lab.load()
    pages_missed(data, trigger, os.listdir)
    folders = [data / f"folder{folder}" for folder in range(FOLDERS)]
    before = [folder.stat().st_atime_ns for folder in folders]
    pages_missed(data, trigger, lambda _: None)
    assert clump.device(data.disk.name).stat("prefetched_lookups") > 0
    assert [folder.stat().st_atime_ns for folder in folders] == before
