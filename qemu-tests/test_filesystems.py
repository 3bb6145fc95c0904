"""Prefetch works wherever people keep files."""

import os
import random
from dataclasses import replace

import pytest

from support import PAGE, syscalls
from support.apps import FILES, App
from support.files import DataFile, scattered
from support.filesystems import enable_verity, encrypt, make_image
from support.patterns import Pattern
from support.readers import QUIET_SECONDS, by_read, cold_run, wait_removed
from support.shell import sh

KINDS = ["ext4", "xfs", "btrfs", "f2fs"]
PAGES_IN_4_TIB = (4 << 40) // PAGE


def is_prefetched(pattern):
    """True if the pattern is foreseen after one run, and only then. It also checks the data."""
    assert not pattern.foreseen()
    foreseen = pattern.learn().foreseen()
    pattern.read()
    return pattern.upcoming <= foreseen


@pytest.mark.parametrize("kind", KINDS)
def test_files_are_prefetched_directly_and_through_overlayfs(lab, chain, kind):
    volume = lab.volume(kind)
    assert is_prefetched(Pattern.on(volume))
    device = chain.device(volume.disk.name)
    assert (device.get("state"), device.get("filesystem")) == ("active", kind)

    (volume / "lower").mkdir()
    image = Pattern.on(volume, "lower/image")
    overlay = lab.overlay(volume)
    image.file = DataFile(overlay / "image", image.file.pages, image.file.stamp)
    assert is_prefetched(image)
    assert is_prefetched(Pattern.on(overlay, "written"))


@pytest.mark.parametrize("kind", ["erofs", "squashfs"])
@pytest.mark.parametrize("way", ["disk", "direct_loop", "cached_loop"])
def test_read_only_images_are_prefetched(lab, volume, clump, tmp_path, kind, way):
    disk = lab.disk() if way == "disk" else volume.disk
    app = App.install(disk, tmp_path)
    make_image(kind, tmp_path, disk.path if way == "disk" else volume / "image")
    holder = disk if way == "disk" else lab.loop(volume / "image", way == "direct_loop")
    app = replace(app, root=lab.mount(holder, kind, flags=syscalls.MS_RDONLY).path)
    reads = []
    for is_learned in False, True:
        before = disk.counters()
        assert (app.start() <= FILES // 6) == is_learned
        reads.append((disk.counters() - before).bytes)
    assert reads[1] <= 1.5 * reads[0]
    assert clump.device(holder.name).get("uuid")


def test_another_squashfs_on_the_same_disk_starts_afresh(lab, clump, tmp_path):
    disk, keys = lab.disk(), set()
    for size in 1, 2:
        DataFile.create(tmp_path / f"data{size}", size)
        make_image("squashfs", tmp_path, disk.path)
        volume = lab.mount(disk, "squashfs", flags=syscalls.MS_RDONLY)
        (volume / "data1").read_bytes()
        keys.add(clump.device(disk.name).get("uuid"))
        volume.unmount()
    assert len(keys) == 2


@pytest.mark.parametrize("kind, feature", [
    ("ext4", "encrypt"), ("ext4", "verity"), ("f2fs", "encrypt"), ("f2fs", "verity"),
    ("btrfs", "verity")])
def test_encrypted_and_verity_files_are_prefetched(lab, clump, kind, feature):
    volume = lab.volume(kind, mkfs="" if kind == "btrfs" else f"-O {feature}")
    (volume / "app").mkdir()
    if feature == "encrypt":
        encrypt(volume / "app")
    app = App.install(volume.disk, volume / "app")
    for file in app.files if feature == "verity" else ():
        enable_verity(app.outside(file).path)
    assert app.learn(1).is_foreseen()
    model = (clump.device(volume.disk.name).path / "model").read_bytes()
    assert (b"/module1" in model) == (feature == "verity")


def test_nothing_is_read_of_an_encrypted_file_without_its_key(lab, chain):
    volume = lab.volume(mkfs="-O encrypt")
    (volume / "guarded").mkdir()
    encrypt(volume / "guarded")
    lead, target = (Pattern.on(volume, name, count=40) for name in ("lead", "guarded/data"))
    Pattern(volume.disk, lead.file, lead.pages, lambda *_: (lead.read(), target.read())).learn(2)
    volume.unmount()
    volume.mount()
    lead.run()
    encrypt(volume / "guarded")
    assert not target.file.cached()
    lead.run()
    assert target.file.cached()
    target.read()


def test_btrfs_subvolumes_with_equal_inode_numbers_stay_distinct(lab, chain):
    volume = lab.volume("btrfs")
    patterns = []
    for seed in 1, 2:
        sh("btrfs", "subvolume", "create", volume / f"sub{seed}")
        patterns.append(Pattern.on(volume, f"sub{seed}/data", seed=seed))
    assert len({pattern.file.path.stat().st_ino for pattern in patterns}) == 1

    for pattern in patterns:
        pattern.learn()
    for pattern, other in patterns, reversed(patterns):
        assert pattern.upcoming <= pattern.foreseen()
        assert not other.file.cached()


def test_compressed_btrfs_files_are_read_correctly(lab, chain):
    volume = lab.volume("btrfs")
    volume.unmount()
    volume = lab.mount(volume.disk, "btrfs", "compress-force=lzo")
    # One read unpacks a whole extent of 32 pages.
    assert is_prefetched(Pattern.on(volume, count=80, stride=64))


def test_partitions_are_devices_of_their_own(lab, chain):
    partitions = lab.disk().partition(48, 48)
    for seed, partition in enumerate(partitions):
        assert is_prefetched(Pattern.on(lab.volume(disk=partition), seed=seed))
        assert chain.device(partition.name).stat("prefetch_used") > 0


def test_device_mapper_devices_are_prefetched(lab, chain):
    mapped = lab.mapped(lab.disk())
    assert is_prefetched(Pattern.on(lab.volume(disk=mapped)))
    assert chain.device(mapped.name).stat("prefetch_used") > 0


def test_loop_devices_are_prefetched(lab, volume, chain):
    loop = lab.loop(DataFile.create(volume / "image", 8192, only=[]).path)
    assert is_prefetched(Pattern.on(lab.volume(disk=loop)))
    assert chain.device(loop.name).stat("prefetch_used") > 0


def test_a_loop_devices_backing_file_is_not_prefetched_as_well(lab, volume, chain):
    loop = lab.loop(DataFile.create(volume / "image", 8192, only=[]).path, False)
    pattern = Pattern.on(lab.volume(disk=loop)).learn()
    below = chain.device(volume.disk.name)
    before = below.stat("prefetched"), below.stat("first_touches")
    pattern.run()
    assert below.stat("first_touches") > before[1] + len(pattern.pages) // 2
    assert below.stat("prefetched") < before[0] + len(pattern.pages) // 10


@pytest.mark.parametrize("first", [0, PAGES_IN_4_TIB], ids=["start", "past_4_tib"])
def test_raw_block_devices_are_prefetched(lab, chain, first):
    disk = lab.disk(size_mib=5 << 20)
    # The last close would empty the device's cache.
    lab.enter_context(open(disk.path, "rb"))
    pages = scattered(120, 1024, first=first)
    file = DataFile.create(disk.path, first + 1024, only=pages)
    assert is_prefetched(Pattern(disk, file, pages))
    assert chain.device(disk.name).get("filesystem") == "raw"


@pytest.mark.parametrize("first", [PAGES_IN_4_TIB, 1 << 32], ids=["4_tib", "16_tib"])
def test_huge_offsets_are_not_confused_with_small_ones(lab, chain, first):
    volume = lab.volume("ext4" if first == PAGES_IN_4_TIB else "xfs")
    pages = scattered(120, 1024, first=first)
    file = DataFile.create(volume / "sparse", first + 1024, only=pages)
    assert is_prefetched(Pattern(volume.disk, file, pages))
    assert not file.cached(range(1024))


@pytest.mark.parametrize("kind, mkfs, sector", [
    ("ext4", "-b 1024", 512),
    ("ext4", "", 4096),
    ("xfs", "-b size=16384", 512),
], ids=["1_kib_blocks", "4_kib_sectors", "16_kib_blocks"])
def test_other_block_sizes_are_prefetched(lab, chain, kind, mkfs, sector):
    volume = lab.volume(kind, lab.disk(block_size=sector), mkfs)
    assert is_prefetched(Pattern.on(volume, stride=16))


def test_prefetch_fills_the_gaps_between_large_folios(volume, chain):
    pattern = Pattern.on(volume, count=200).learn(2)
    quarter = pattern.file.pages // 4 // 64 * 64

    def rewrite_a_quarter_and_read():
        # A large write leaves large folios.
        with open(pattern.file.path, "r+b", buffering=0) as opened:
            opened.write(b"".join(map(pattern.file.content, range(quarter))))
        pattern.read(100)

    cold_run(volume.disk, rewrite_a_quarter_and_read)
    assert set(pattern.pages[100:116]) <= pattern.file.cached()
    by_read(pattern.file, range(pattern.file.pages))


@pytest.mark.icount
@pytest.mark.parametrize("kind", [*KINDS, "overlay"])
def test_most_of_the_wait_is_removed(lab, kind):
    base = lab.volume("ext4" if kind == "overlay" else kind, lab.disk(latency_us=0))
    (base / "lower").mkdir()
    rng = random.Random(0)
    sizes = {f"file{number}": rng.randint(1, 3) for number in range(200)} | {"table": 1200}
    for name, pages in sizes.items():
        DataFile.create(base / "lower" / name, pages)
    reads = [(name, 0, pages) for name, pages in sizes.items() if name != "table"]
    reads += [("table", page, 1) for page in scattered(250, 1200)]
    rng.shuffle(reads)
    overlay = lab.overlay(base) if kind == "overlay" else None
    top = overlay.path if overlay else base / "lower"

    def program():
        for name, first, count in reads:
            descriptor = os.open(top / name, os.O_RDONLY)
            assert len(os.pread(descriptor, count * PAGE, first * PAGE)) == count * PAGE
            os.close(descriptor)

    def start():
        return cold_run(base.disk, program, quiet=QUIET_SECONDS)

    no_latency = start()
    volumes = [base, overlay] if overlay else [base]
    for volume in reversed(volumes):
        volume.unmount()
    base.disk.reconfigure(latency_us=500)
    for volume in volumes:
        volume.mount()
    stock = start()
    lab.load()
    start()
    ours = start()
    print(f"{stock=} {ours=} {no_latency=}")
    assert wait_removed(stock, ours, no_latency) >= 0.6
    assert ours.pages <= 1.05 * stock.pages
