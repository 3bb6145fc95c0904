"""Devices come and go, and those that matter keep their models and their knobs."""

import pytest

from support import syscalls
from support.lab import Lab
from support.patterns import Pattern
from support.shell import sh, wait_until

# Up to 128 unused devices are kept, and they are counted once for 32 new ones.
UNUSED_MAX = 128 + 32


@pytest.fixture
def image(tmp_path):
    """A tiny filesystem with one file."""
    (tmp_path / "tree").mkdir()
    (tmp_path / "tree/file").write_text("x")
    sh("mkfs.ext4", "-qF", "-O", "^has_journal", "-b", 4096, "-d", tmp_path / "tree",
       tmp_path / "image", 64)
    return tmp_path / "image"


def read_a_passing_device(image):
    with Lab() as lab, open(lab.passing_loop(image).path, "rb", buffering=0) as opened:
        opened.read(1)


def test_devices_that_are_gone_are_forgotten_first(lab, chain, image):
    mounted, unmounted, tuned = (lab.volume() for _ in range(3))
    patterns = [Pattern.on(volume).learn(2) for volume in (mounted, unmounted, tuned)]
    chain.device(tuned.disk.name).set(enabled=0, max_rate_kbps=500)
    unmounted.unmount()
    tuned.unmount()
    tuned.disk.unplug()

    for _ in range(300):
        read_a_passing_device(image)
    wait_until(lambda: len(chain.devices()) <= UNUSED_MAX + 4, "the gone devices to be forgotten")

    tuned.disk.reconfigure(latency_us=500)
    unmounted.mount()
    tuned.mount()
    for pattern in patterns[:2]:
        assert pattern.upcoming <= pattern.foreseen()
    assert not patterns[2].foreseen()
    device = chain.device(tuned.disk.name)
    assert (device.get("state"), device.get("max_rate_kbps")) == ("disabled", "500")


@pytest.mark.variation
def test_many_mounted_devices_are_all_served(lab, volume, chain, image, pytestconfig):
    first = Pattern.on(volume).learn(2)
    count = 1000 if pytestconfig.getoption("full_scale") else UNUSED_MAX + 20
    volumes = [lab.mount(lab.passing_loop(image), flags=syscalls.MS_RDONLY) for _ in range(count)]
    for other in volumes:
        assert (other / "file").read_text() == "x"
    for _ in range(40):
        read_a_passing_device(image)

    assert [other for other in volumes if chain.device(other.disk.name).stat("misses") != 1] == []
    last = Pattern.on(lab.volume()).learn()
    for pattern in first, last:
        assert pattern.upcoming <= pattern.foreseen()


@pytest.mark.parametrize("kind", ["btrfs", "ext4"])
def test_a_btrfs_that_has_left_its_disk_and_the_next_one_there_stay_apart(lab, chain, kind):
    old, new = lab.disk(size_mib=256, latency_us=100), lab.disk(size_mib=256, latency_us=100)
    moved = lab.volume("btrfs", old)
    first = Pattern.on(moved).learn(2)
    uuid = chain.device(old.name).get("uuid")
    sh("btrfs", "replace", "start", "-Bf", old.path, new.path, moved.path)
    first.disk = new
    second = Pattern.on(lab.volume(kind, old), seed=1).learn(2)

    for pattern in first, second, first:
        assert pattern.upcoming <= pattern.foreseen()
    assert chain.device(old.name).get("uuid") != uuid
    [renamed] = [name for name in chain.devices() if name.startswith("btrfs-")]
    assert chain.device(renamed).get("uuid") == uuid
