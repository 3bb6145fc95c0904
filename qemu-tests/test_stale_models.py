"""No model, stale or forged, makes a filesystem report an error."""

import os
import random
import shutil

import pytest

from support import MIB, PAGE, syscalls
from support.files import DataFile
from support.filesystems import drop_caches
from support.models import METADATA, Handle, Launch
from support.patterns import Pattern
from support.readers import QUIET_SECONDS, by_read, cold_run
from support.shell import get, sh

# Each leaves what was on the disk wherever it need not write, and is then checked by the second.
MKFS_AND_FSCK = {
    "ext4": ("mkfs.ext4 -qF -b 4096 -g 1024 -G 2 -E nodiscard,lazy_itable_init=1", "e2fsck -fn"),
    "xfs": ("mkfs.xfs -qfK --unsupported -d agcount=2", "xfs_repair -n"),
    "btrfs": ("mkfs.btrfs -qfK --mixed", "btrfs check"),
}
OPTIONS = {"ext4": "noinit_itable,errors=panic", "xfs": "", "btrfs": "fatal_errors=panic"}


def volume_on_garbage(lab, kind, garbage):
    disk = lab.disk(size_mib=48, latency_us=100)
    disk.path.write_bytes(garbage * (48 * MIB // len(garbage)))
    sh(*MKFS_AND_FSCK[kind][0].split(), disk.path)
    return lab.mount(disk, kind, OPTIONS[kind])


def complaints():
    return sh("dmesg", "--read-clear", "--level=warn+")


def assert_sound(volume):
    assert complaints() == ""
    (volume / "still-writable").write_text("x")
    if volume.kind == "ext4":
        assert get(f"/sys/fs/ext4/{volume.disk.name}/errors_count") == "0"
    if volume.kind == "xfs":
        assert "unhealthy" not in sh("xfs_spaceman", "-c", "health", volume.path)
    volume.unmount()
    sh(*MKFS_AND_FSCK[volume.kind][1].split(), volume.disk.path)


@pytest.mark.variation
@pytest.mark.parametrize("kind", MKFS_AND_FSCK)
def test_a_rollback_under_the_model_does_no_harm(lab, clump, tmp_path, kind):
    volume = volume_on_garbage(lab, kind, b"\xaa" * MIB)
    lead = Pattern.on(volume, count=30)
    volume.unmount()
    shutil.copyfile(volume.disk.path, tmp_path / "snapshot")
    volume.mount()
    for number in range(20):
        (volume / f"new{number}").mkdir()
    later = [DataFile.create(volume / f"new{number}/file", 1) for number in range(20)]
    for _ in range(2):
        cold_run(volume.disk, lambda: (lead.read(), [by_read(file, [0]) for file in later]),
                 quiet=QUIET_SECONDS)
    lead.run()
    assert later[-1].cached()

    volume.unmount()
    volume.disk.path.write_bytes((tmp_path / "snapshot").read_bytes())
    (tmp_path / "snapshot").unlink()
    volume.mount()
    complaints()
    device = clump.device(volume.disk.name)
    before = device.stat("prefetched")
    lead.run()
    assert device.stat("prefetched") > before
    assert_sound(volume)


def learn_launch(clump, pattern):
    device = clump.device(pattern.disk.name)
    # The lookups that made the files may have been a burst too.
    device.set(reset=1)
    cold_run(pattern.disk, pattern.read, quiet=QUIET_SECONDS)
    return Launch.of((device.path / "model").read_bytes())


def replay(clump, pattern, launch, forged):
    """Has a launch go through `forged`. The pages of a real file between them keep it going."""
    step = -(-len(forged) // (len(pattern.pages) - 1))
    pages = []
    for number, page in enumerate(pattern.pages):
        pages += [(launch.file, page), *forged[number * step:(number + 1) * step]]
    (clump.path / "load").write_bytes(launch.replaying(pages))
    cold_run(pattern.disk, lambda: pattern.read(0))
    clump.set(enabled=0)
    assert pattern.file.cached([pattern.pages[-1]]), "the launch did not get to its end"


def random_handle(rng, kind):
    """Mostly of the filesystem's own form, with numbers at which it has something or could have."""
    generation = rng.choice([0, 1, 0xAAAAAAAA, rng.getrandbits(32)])
    inode = rng.choice([rng.randrange(300), rng.randrange(1 << 14), rng.randrange(1 << 17)])
    if rng.random() < 0.1:
        words = [rng.choice([inode, 0, rng.getrandbits(32)]) for _ in range(rng.randint(1, 5))]
        return Handle(rng.choice([1, 2, 0x4D, 0x4E, 0x4F, 0x81, rng.randrange(256)]), tuple(words))
    if kind == "btrfs":
        tree = rng.choice([5, 5, rng.randrange(16), rng.randrange(256, 260), -rng.randrange(12)])
        words = rng.randrange(250, 300), 0, tree % 2**32, tree % 2**64 >> 32, generation
        return Handle(0x4D, words)
    if kind == "xfs" and rng.random() < 0.5:
        return Handle(0x81, (inode, rng.choice([0, 0, 1]), generation))
    return Handle(1, (inode, generation))


@pytest.mark.parametrize("kind", MKFS_AND_FSCK)
def test_random_handles_do_no_harm(lab, clump, kind):
    rng = random.Random(kind)
    volume = volume_on_garbage(lab, kind, rng.randbytes(MIB))
    pattern = Pattern.on(volume)
    for number in range(8):
        (volume / f"folder{number}").mkdir()
        (volume / f"folder{number}/link").symlink_to("file")
        os.mkfifo(volume / f"folder{number}/pipe")
        DataFile.create(volume / f"folder{number}/deleted", 2).path.unlink()
    launch = learn_launch(clump, pattern)
    forged = [(random_handle(rng, kind), rng.randrange(2)) for _ in range(2000)]
    forged += [(file, rng.randrange(1 << 14)) for file in (METADATA, Handle(0)) * 40]
    rng.shuffle(forged)
    complaints()
    replay(clump, pattern, launch, forged)
    # Whatever was read as metadata must not end up in new metadata.
    for number in range(100):
        (volume / f"later{number}").mkdir()
    assert_sound(volume)


def test_an_orphan_on_a_read_only_btrfs_is_left_as_it_is(lab, clump):
    """A crash leaves the files that were open and deleted, until the next writable mount."""
    volume = lab.volume("btrfs")
    doomed = Pattern.on(volume, "doomed")
    orphan = learn_launch(clump, doomed).file
    clump.device(volume.disk.name).set(reset=1)
    pattern = Pattern.on(volume)
    launch = learn_launch(clump, pattern)
    with open(doomed.file.path, "rb"):
        doomed.file.path.unlink()
        os.sync()
        sh("xfs_io", "-xc", "shutdown", volume.path)
    volume.unmount()
    volume.flags = syscalls.MS_RDONLY
    volume.mount()
    complaints()
    written = volume.disk.bytes_written()
    other_generation = Handle(orphan.kind, (*orphan.words[:4], 12345))
    replay(clump, pattern, launch, [(orphan, 0), (other_generation, 0)])
    volume.unmount()
    assert (complaints(), volume.disk.bytes_written()) == ("", written)


@pytest.mark.variation
@pytest.mark.parametrize("mkfs", [
    "-b 1024 -g 256 -O meta_bg,^resize_inode",
    "-b 1024 -g 256 -O meta_bg,^resize_inode,^64bit,sparse_super2",
    "-b 1024 -g 256 -O meta_bg,^resize_inode,^sparse_super,^flex_bg -I 128",
    "-g 256 -O ^metadata_csum,^uninit_bg,^has_journal -E lazy_itable_init=0 -I 1024",
    "-b 1024 -C 2048 -O bigalloc",
], ids=["meta_bg", "sparse_super2", "no_sparse_super", "no_checksums", "bigalloc"])
def test_inodes_are_found_in_every_layout_of_ext4(lab, clump, mkfs):
    """It has few inodes to a group, so the files spread over several blocks of descriptors."""
    volume = lab.volume(disk=lab.disk(size_mib=64), mkfs=f"{mkfs} -N 1024")
    for number in range(560):
        (volume / str(number)).touch()
    files = [DataFile.create(volume / str(number), 1) for number in range(0, 560, 14)]
    lead = Pattern.on(volume, count=30)
    for _ in range(2):
        cold_run(volume.disk, lambda: (lead.read(), [by_read(file, [0]) for file in files]))
    lead.run()
    clump.set(enabled=0)
    assert [file.path.name for file in files if not file.cached()] == []


@pytest.mark.threads
def test_inodes_can_be_reused_while_the_model_names_them(lab, clump):
    volume = volume_on_garbage(lab, "ext4", b"\xaa" * MIB)
    lead = Pattern.on(volume, count=30)
    paths = [volume / f"file{number}" for number in range(40)]

    def replace_files():
        while not (volume / "stop").exists():
            for path in paths:
                path.with_suffix(".new").write_bytes(bytes(PAGE))
                path.with_suffix(".new").rename(path)

    for path in paths:
        path.touch()
    complaints()
    writer = lab.start(replace_files)
    for _ in range(10):
        drop_caches()
        lead.read()
        for path in paths:
            path.read_bytes()
    (volume / "stop").touch()
    writer.result()
    assert clump.device(volume.disk.name).stat("prefetched") > 0
    assert_sound(volume)
