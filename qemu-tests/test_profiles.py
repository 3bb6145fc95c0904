"""A launch is exported on one filesystem, and serves another copy on another."""

import json
import re
import subprocess
import zlib

import pytest

from support.apps import FILES, App
from support.readers import go_cold
from support.recipes import Recipe
from support.shell import sh

MODULES = 60


def refusal(*words):
    done = subprocess.run(["clumpctl", *words], capture_output=True, text=True)
    assert done.returncode == 1
    return done.stderr


@pytest.fixture
def profile(volume, clump, tmp_path):
    app = App.install(volume.disk, volume / "app").learn()
    sh("clumpctl", "export", "--root", app.root, "--output", tmp_path / "profile")
    return tmp_path / "profile"


@pytest.mark.parametrize("kind", ["xfs", "btrfs"])
def test_a_profile_serves_another_filesystem_and_is_saved_with_it(lab, clump, profile, kind):
    target = lab.volume(kind)
    (target / "app").mkdir()
    assert target.disk.name in sh("clumpctl", "import", "--root", target / "app", profile)
    sh("clumpctl", "save", "--dir", profile.parent)
    clump.device(target.disk.name).set(reset=1)
    sh("clumpctl", "load", "--dir", profile.parent)
    assert App.install(target.disk, target / "app").is_foreseen()


def test_another_filesystem_gains_nothing_without_the_profile(lab, profile):
    target = lab.volume("xfs")
    assert App.install(target.disk, target / "app").start() > FILES


def test_only_the_chosen_root_is_exported(volume, profile):
    other = App.install(volume.disk, volume / "other")
    before = profile.read_bytes()
    assert "no such launch" in refusal("export", "--root", other.root, "--output", profile)
    assert profile.read_bytes() == before


def test_a_bad_profile_is_refused_with_its_cause(volume, clump, profile):
    good, device = profile.read_bytes(), clump.device(volume.disk.name)
    climbing = good[:-4].replace(b"/lib/part1/", b"/../../et1/")
    climbing += zlib.crc32(climbing).to_bytes(4, "little")
    bursts = device.stat("bursts")
    for content, cause in [(good[:-9], "truncated"), (good[:-1] + b"\0" * 2, "oversized"),
                           (b"#!/bin/sh", "not a saved model"), (climbing, "bad path")]:
        profile.write_bytes(content)
        assert cause in refusal("import", "--root", volume.path, profile)
    with pytest.raises(OSError, match="Bad message"):
        (device.path / "import").write_bytes(climbing)
    profile.write_bytes(good)
    assert device.stat("bursts") == bursts
    device.set(chunk_size=2)
    assert "chunk_size 1" in refusal("import", "--root", volume.path, profile)


def make_bundle(bundle):
    """A container whose shell reads many files."""
    root = bundle / "rootfs"
    root.mkdir(parents=True)
    programs = ["/usr/bin/sh", "/usr/bin/sleep"]
    sh("cp", "--dereference", "--parents", *programs,
       *set(re.findall(r"\s(/lib\S+)", sh("ldd", *programs))), root)
    for number in range(MODULES):
        (root / f"module{number}").write_text(f"#{' ' * 6000}\n")
    script = f"""sleep 0.05; n=0
        while [ $n -lt {MODULES} ]; do . /module$n; n=$((n + 1)); done
        while read -r name value; do [ $name != read_bytes: ] || echo $value; done </proc/self/io"""
    sh("crun", "spec", "--bundle", bundle)
    config = json.loads((bundle / "config.json").read_text())
    config["process"] |= {"terminal": False, "args": ["/usr/bin/sh", "-c", script]}
    (bundle / "config.json").write_text(json.dumps(config))


@pytest.mark.stock_kernel("the debug kernel lacks what a container runtime needs")
def test_a_container_ships_with_its_profile(lab, clump, tmp_path):
    def bytes_missed(volume):
        go_cold(volume.disk)
        return int(sh("crun", "run", "--bundle", volume / "bundle", "app"))

    trainer, host = lab.volume(), lab.volume("xfs")
    for volume in trainer, host:
        make_bundle(volume / "bundle")
    untrained = bytes_missed(trainer)
    sh("clumpctl", "export", "--root", trainer / "bundle/rootfs", "--program", "/usr/bin/sh",
       "--output", tmp_path / "app.profile")
    names = {"sdb1": host.disk.name, "bundle/": f"{host.path}/bundle/",
             "app.profile": tmp_path / "app.profile"}
    lab.enter_context(Recipe("A container host", names)).follow()
    assert bytes_missed(host) <= untrained / 2
    assert clump.device(host.disk.name).get("max_model_kb") == "65536"
