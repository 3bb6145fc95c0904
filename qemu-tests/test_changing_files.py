"""A model that has gone stale does no harm, whatever became of its files."""

import os

import pytest

from support import PAGE
from support.files import DataFile
from support.filesystems import Volume, make_filesystem
from support.lab import Lab
from support.patterns import Pattern
from support.readers import by_read, cold_run
from support.shell import sh


@pytest.fixture(scope="module", params=["ext4", "xfs", "btrfs"])
def volume(request):
    with Lab() as lab:
        yield lab.volume(request.param)


class Scene:
    """The chain leads from one file, which stays as it is, into another, which changes."""

    def __init__(self, volume: Volume, name):
        self.volume = volume
        self.lead = Pattern.on(volume, f"{name}-lead", count=40)
        self.target = Pattern.on(volume, name, count=40)
        self.path = self.target.file.path
        self.learn(2)
        assert self.prefetched()

    def learn(self, runs):
        for _ in range(runs):
            cold_run(self.volume.disk, lambda: (self.lead.read(), self.target.read()))

    def prefetched(self):
        self.lead.run()
        return self.target.file.cached()


@pytest.fixture
def scene(request, volume, chain):
    return Scene(volume, request.node.originalname)


def test_a_truncated_file_is_not_read_past_its_end(scene, chain):
    whole = scene.target.file
    kept = DataFile(scene.path, whole.pages // 2, whole.stamp)
    os.truncate(scene.path, kept.pages * PAGE)
    device = chain.device(scene.volume.disk.name)
    before = device.stat("prefetched")
    scene.lead.run()
    assert device.stat("prefetched") - before <= len(scene.lead.pages) + len(kept.cached())

    os.truncate(scene.path, whole.pages * PAGE)
    by_read(kept, range(kept.pages))
    by_read(DataFile(scene.path, whole.pages), range(kept.pages, whole.pages))


def test_a_grown_file_keeps_its_chain(scene):
    old = scene.target.file
    grown = DataFile(scene.path, 2 * old.pages, old.stamp)
    with open(scene.path, "ab") as opened:
        opened.write(b"".join(map(grown.content, range(old.pages, grown.pages))))
    assert scene.prefetched()
    by_read(grown, range(grown.pages))


def test_a_punched_hole_reads_as_zeros(scene):
    file = scene.target.file
    half = file.pages // 2
    sh("fallocate", "--punch-hole", "--length", half * PAGE, scene.path)
    assert scene.prefetched()
    by_read(DataFile(scene.path, file.pages), range(half))
    by_read(file, range(half, file.pages))


def test_a_file_that_was_renamed_over_is_relearned_within_three_runs(scene):
    new = DataFile.create(scene.path.with_suffix(".new"), scene.target.file.pages)
    new.path.rename(scene.path)
    scene.target.file = DataFile(scene.path, new.pages, new.stamp)
    assert not scene.prefetched()
    scene.learn(3)
    assert set(scene.target.pages[:8]) <= scene.prefetched()


@pytest.mark.parametrize("volume", ["ext4", "xfs"], indirect=True)
def test_a_file_that_reuses_an_inode_number_is_not_prefetched(scene):
    number = scene.path.stat().st_ino
    scene.path.unlink()
    # XFS frees the inode in the background.
    scene.volume.unmount()
    scene.volume.mount()
    scene.target.file = DataFile.create(scene.path, scene.target.file.pages)
    assert scene.path.stat().st_ino == number
    assert not scene.prefetched()
    scene.target.read()


def test_a_file_can_be_rewritten_while_it_is_prefetched(slow, chain):
    pattern = Pattern.on(slow, count=200).learn(2)

    def rewrite():
        os.truncate(pattern.file.path, 0)
        pattern.file = DataFile.create(pattern.file.path, pattern.file.pages)

    pattern.during_prefetch(rewrite)
    by_read(pattern.file, range(pattern.file.pages))
    pattern.run()


def test_a_new_filesystem_on_the_same_disk_starts_afresh(lab, chain):
    volume = lab.volume()
    Pattern.on(volume).learn(2)
    device = chain.device(volume.disk.name)
    clusters = device.stat("clusters")
    volume.unmount()
    make_filesystem(volume.disk)
    volume.mount()
    assert not Pattern.on(volume).foreseen()
    assert device.stat("clusters") < clusters
