"""clumpctl save, load and inspect with the real module."""

import json
import struct
import subprocess
import zlib
from pathlib import Path

import pytest

from support import MIB, PAGE
from support.files import DataFile, scattered
from support.module import CLUMPCTL
from support.power import PowerCuts
from support.readers import by_read, cold_run, wait_removed
from support.shell import sh

READS = 300
DISK_MIB = 8192 * PAGE // MIB


class Trained:
    """A filesystem with one file, whose scattered reads the module has seen and saved."""

    def __init__(self, lab, directory: Path, scale: int = 1) -> None:
        self.volume = lab.volume(disk=lab.disk(size_mib=DISK_MIB * scale))
        self.pages = scattered(READS * scale, 2048 * scale)
        self.file = DataFile.create(self.volume / "data", 2048 * scale)
        self.clump = lab.load()
        self.directory = directory
        self.run()
        self.clumpctl("save")
        self.saved = directory / f"{self.device.get('uuid')}.clump"

    @property
    def device(self):
        return self.clump.device(self.volume.disk.name)

    def run(self):
        return cold_run(self.volume.disk, lambda: by_read(self.file, self.pages))

    def misses_of_a_run(self) -> int:
        before = self.device.stat("misses") if self.volume.disk.name in self.clump.devices() else 0
        self.run()
        return self.device.stat("misses") - before

    def restart(self, **parameters: object) -> None:
        self.clump.unload()
        self.clump.load(**parameters)
        self.clump.ignore_root()

    def clumpctl(self, command: str, status: int = 0) -> str:
        done = subprocess.run([CLUMPCTL, command, "--dir", self.directory],
                              capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr


@pytest.fixture
def trained(lab, tmp_path):
    return Trained(lab, tmp_path / "models")


def resealed(model: bytes) -> bytes:
    return model[:-4] + struct.pack("<I", zlib.crc32(model[:-4]))


def test_a_file_is_private_and_holds_what_sysfs_gives(trained):
    assert trained.saved.stat().st_mode & 0o777 == 0o600
    assert trained.saved.read_bytes() == (trained.device.path / "model").read_bytes()
    contents = json.loads(sh(CLUMPCTL, "inspect", "--json", trained.saved))
    assert contents["uuid"] == trained.device.get("uuid") and contents["chunks"] >= READS


@pytest.mark.icount
@pytest.mark.stock_kernel("its checks swamp the disk's latency")
def test_the_first_run_after_load_has_its_wait_removed(lab, tmp_path):
    # As long as a real launch, so that a few milliseconds of other work do not decide.
    trained = Trained(lab, tmp_path / "models", scale=4)
    volume = trained.volume
    trained.restart()
    trained.clumpctl("load")
    ours = trained.run()
    trained.clump.unload()
    stock = trained.run()
    volume.unmount()
    volume.disk.reconfigure(latency_us=0.001)
    volume.mount()
    removed = wait_removed(stock, ours, trained.run())
    print(f"wait removed: {removed:.1%}")
    assert removed >= 0.9


def test_a_model_waits_for_a_clone_on_another_device(lab, trained):
    trained.volume.unmount()
    clone = lab.disk(size_mib=DISK_MIB)
    sh("dd", f"if={trained.volume.disk.path}", f"of={clone.path}", "bs=1M", "conv=sparse,fsync")
    trained.restart()
    assert "waiting" in trained.clumpctl("load")

    trained.volume = lab.mount(clone)
    trained.file = DataFile(trained.volume / "data", trained.file.pages, trained.file.stamp)
    assert trained.misses_of_a_run() < READS / 10


def test_a_refused_file_leaves_the_running_model_as_it_was(trained):
    good = trained.saved.read_bytes()
    for content, cause in [
        (good[:200] + bytes([good[200] ^ 1]) + good[201:], "checksum"),
        (good[:len(good) // 2], "truncated"),
        (good + bytes(4096), "oversized"),
        (resealed(good[:8] + struct.pack("<I", 99) + good[12:]), "newer"),
        (resealed(good[:12] + struct.pack("<I", 8) + good[16:]), "chunk_size 8, but"),
        (resealed(good[:40] + struct.pack("<I", 65536) + good[44:]),
         f"pages of 64 KiB, but this kernel's are {PAGE // 1024} KiB"),
    ]:
        trained.saved.write_bytes(content)
        assert cause in trained.clumpctl("load", status=1)
        assert (trained.device.path / "model").read_bytes() == good


@pytest.mark.usefixtures("unsampled")
def test_a_model_beyond_the_cap_is_refused(trained):
    long_walk = DataFile.create(trained.volume / "holes", 1 << 16, only=[])
    with open(long_walk.path, "rb", buffering=0) as opened:
        for page in scattered(4000, long_walk.pages):
            opened.seek(page * PAGE)
            opened.read(1)
    trained.clumpctl("save")
    trained.restart(max_model_kb=64)
    assert "max_model_kb, which is 64" in trained.clumpctl("load", status=1)


def test_an_empty_model_does_not_replace_a_file(trained):
    good = trained.saved.read_bytes()
    trained.device.set(reset=1)
    assert "empty" in trained.clumpctl("save")
    assert trained.saved.read_bytes() == good


def test_a_full_disk_leaves_the_old_file_whole(lab, trained, tmp_path):
    trained.directory = tmp_path / "small"
    trained.directory.mkdir()
    sh("mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", trained.directory)
    lab.callback(sh, "umount", trained.directory)
    trained.clumpctl("save")
    saved = trained.directory / trained.saved.name
    old = saved.read_bytes()
    filler = trained.directory / "filler"
    with pytest.raises(OSError):
        filler.write_bytes(bytes(1 << 20))

    before = set(trained.directory.iterdir())
    trained.run()
    assert "No space left" in trained.clumpctl("save", status=1)
    assert saved.read_bytes() == old
    assert set(trained.directory.iterdir()) == before


@pytest.mark.parametrize("kind", ["ext4", "xfs"])
def test_a_power_cut_at_any_write_leaves_a_whole_file(lab, trained, tmp_path, kind):
    recorder = PowerCuts(lab, tmp_path, kind)
    trained.directory = recorder.volume / "models"
    saved = trained.directory / trained.saved.name
    trained.clumpctl("save")
    old = saved.read_bytes()
    trained.run()
    with recorder.recording():
        trained.clumpctl("save")
        new = saved.read_bytes()
    assert new != old

    left = [(volume / "models" / saved.name).read_bytes() for volume in recorder.survivors()]
    assert (left[0], left[-1]) == (old, new)
    assert set(left) == {old, new}


def test_saves_and_loads_at_once_take_turns(trained):
    runs = [subprocess.Popen([CLUMPCTL, command, "--dir", trained.directory])
            for command in ["save", "load"] * 4]
    assert [run.wait() for run in runs] == [0] * 8
    assert trained.misses_of_a_run() < READS / 10


def test_a_stale_model_is_harmless_and_relearned_within_three_runs(trained):
    trained.clump.unload()
    upgraded = DataFile.create(trained.volume / "data.new", 2048)
    upgraded.path.rename(trained.file.path)
    trained.file = DataFile(trained.file.path, upgraded.pages, upgraded.stamp)
    trained.pages = scattered(READS, 2048, seed=1)
    trained.restart()
    trained.clumpctl("load")

    assert trained.run().pages < READS * 1.3
    trained.run()
    assert trained.misses_of_a_run() < READS / 10


def test_only_root_may_save_or_load(trained):
    trained.saved.chmod(0o644)
    for directory in trained.directory, *trained.directory.parents[:-2]:
        directory.chmod(0o755)
    for command in "save", "load":
        refused = subprocess.run([CLUMPCTL, command, "--dir", trained.directory], user=65534,
                                 capture_output=True, text=True)
        assert refused.returncode == 1 and "needs root" in refused.stderr
