"""Listing, warming, forgetting and pinning launches; exclusions and presets."""

import errno
import json
import os
import re
import shutil
import subprocess

import pytest

from support.apps import FILES, App
from support.files import DataFile
from support.patterns import Pattern
from support.readers import by_read, cold_run, go_cold
from support.shell import get, put, sh


def ctl(*arguments):
    return [json.loads(line) for line in sh("clumpctl", *arguments, "--json").splitlines()]


def apply(tmp_path, text):
    (tmp_path / "clump.toml").write_text(text)
    sh("clumpctl", "apply", tmp_path / "clump.toml")


def program_on(volume, name):
    """A program that reads 30 small files, and a function that runs it cold."""
    (volume / name).mkdir()
    program = shutil.copy("/usr/bin/busybox", volume / name / "md5sum")
    files = [DataFile.create(volume / name / str(number), 1) for number in range(30)]
    command = [program, *(file.path for file in files)]
    return program, files, lambda: cold_run(
        volume.disk, lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))


def test_a_launch_is_listed_pinned_saved_and_forgotten(volume, clump, tmp_path):
    program, files, run = program_on(volume, "odd \x1b[2J\n\udcff")
    shown = f"{volume.path}/odd \\u{{1b}}[2J\\n\\xff/"
    for _ in range(2):
        run()
    [launch] = ctl("list", "--files", program)
    assert (launch["program"], launch["runs"], launch["pinned"]) == (shown + "md5sum", 2, False)
    assert {f"{shown}{number}" for number in range(30)} <= {at["path"] for at in launch["paths"]}
    assert launch["saved_seconds"] != 0 and launch["bytes"] >= len(files) * 4096
    assert "\x1b" not in sh("clumpctl", "list", "--files")
    rows = ctl("top", "--programs", "-n1", "-i0.01")
    [row] = [row for row in rows if row["program"] == shown + "md5sum"]
    assert row["total"]["saved_seconds"] == launch["saved_seconds"]

    ctl("pin", launch["id"])
    ctl("save", "--dir", tmp_path)
    # The root disk may have a model too, and the files are in the order of their random UUIDs.
    [saved] = [it for model in ctl("inspect", tmp_path) for it in model["launches"]
               if it["id"] == launch["id"]]
    assert saved["pinned"] and saved["program"] == launch["program"] and saved["runs"] == 2

    ctl("forget", program)
    assert launch["id"] not in sh("clumpctl", "list")
    ctl("load", "--dir", tmp_path)
    assert ctl("list", program)[0]["pinned"]


def test_only_root_sees_or_steers_launches(volume, clump):
    Pattern.on(volume).learn()
    for command in ["list"], ["top", "-pn1"], ["forget", "x"], ["warm", "x"], ["apply"]:
        refused = subprocess.run(["clumpctl", *command], user=65534, capture_output=True, text=True)
        assert refused.returncode == 1 and "needs root" in refused.stderr


def test_warm_reads_a_whole_launch_and_teaches_nothing(volume, clump):
    app = App.install(volume.disk, volume / "root").learn(1)
    app.outside(app.files[1]).path.unlink()
    bursts = clump.device(volume.disk.name).stat("bursts")
    go_cold(volume.disk)
    [summary] = ctl("warm", "--root", app.root, "/start")
    assert (summary["files"], summary["skipped_files"]) == (FILES, 1)
    assert clump.device(volume.disk.name).stat("bursts") == bursts
    clump.set(enabled=0)
    assert all(len(app.outside(file).cached()) == file.pages for file in app.files[2:])


def test_warm_shows_its_progress_on_a_terminal(volume, clump):
    app = App.install(volume.disk, volume / "root").learn(1)
    go_cold(volume.disk)
    screen, terminal = os.openpty()
    with open(screen, "rb", buffering=0) as shown, open(terminal, "wb") as errors:
        subprocess.run(["clumpctl", "warm", "--root", app.root, "/start"], check=True,
                       stdout=subprocess.DEVNULL, stderr=errors,
                       env=os.environ | {"TERM": "xterm"})
        errors.write(b"the end")
        errors.flush()
        assert re.search(rb"warming .* \d+/\d+, ", shown.read(4096))


def test_an_excluded_unit_is_neither_learned_nor_served(lab, volume, clump, tmp_path):
    unit = lab.cgroup()
    pattern = Pattern.on(volume)
    pattern.cgroup = lab.cgroup(parent=unit)
    apply(tmp_path, f'exclude.cgroups = ["{unit.path}"]')
    # Writing the file has read metadata too.
    go_cold(volume.disk)
    device = clump.device(volume.disk.name)
    device.set(reset=1)
    pattern.learn()
    assert (device.stat("clusters"), device.stat("excluded")) == (0, len(pattern.pages))

    pattern.cgroup = None
    assert pattern.upcoming <= pattern.learn().foreseen()
    # A unit's cgroup is made anew at each start, and is known by its name.
    put(clump.path / "rules", f"cgroup {unit.path.name}")
    pattern.cgroup, before = lab.cgroup(parent=unit), device.stat("prefetched")
    pattern.run()
    assert device.stat("prefetched") == before


def test_an_excluded_program_is_left_alone(volume, clump, tmp_path):
    (excluded, _, run_excluded), (other, _, run_other) = (program_on(volume, name) for name in "ab")
    apply(tmp_path, f'exclude.programs = ["{excluded}"]')
    for _ in range(2):
        run_excluded()
    device = clump.device(volume.disk.name)
    assert device.stat("prefetched") == device.stat("bursts") == 0
    assert device.stat("excluded") >= 60
    run_other()
    assert [launch["program"] for launch in ctl("list")] == [str(other)]


def test_an_excluded_path_is_neither_learned_nor_fetched(volume, clump, tmp_path):
    for name in "private", "private-not":
        (volume / name).mkdir()
    secret, public = (Pattern.on(volume, f"{name}/data") for name in ("private", "private-not"))
    apply(tmp_path, f'exclude.paths = ["{volume / "private"}"]')
    assert not secret.learn().foreseen()
    assert public.upcoming <= public.learn().foreseen()
    model = (clump.device(volume.disk.name).path / "model").read_bytes()
    assert b"/private-not/data" in model and b"/private/" not in model

    # What was learned before the rule is no longer fetched either, even for another trigger.
    def both():
        public.read()
        secret.read()

    apply(tmp_path, "")
    cold_run(volume.disk, both)
    apply(tmp_path, f'exclude.paths = ["{volume / "private"}"]')
    cold_run(volume.disk, public.read, lingers=True)
    assert not secret.file.cached()


def test_presets_reach_devices_that_are_there_and_that_come_later(lab, volume, clump, tmp_path):
    def appear(volume):
        by_read(DataFile.create(volume / "first", 1), [0])
        return clump.device(volume.disk.name)

    present, disk = appear(volume), lab.disk()
    uuid = "0a1b2c3d-1111-2222-3333-444455556666"
    apply(tmp_path, f"""
        device.{volume.disk.name}.depth = 7
        device.{disk.name} = {{ policy = "paper", dry_run = true }}
        device.{uuid}.enabled = false""")
    by_name = appear(lab.volume(disk=disk))
    by_uuid = appear(lab.volume(mkfs=f"-U {uuid}"))
    knobs = "depth", "policy", "dry_run", "state"
    assert [[device.get(knob) for knob in knobs] for device in (present, by_name, by_uuid)] == [
        ["7", "adaptive", "0", "active"],
        ["512", "paper", "1", "active"],
        ["512", "adaptive", "0", "disabled"]]


def test_bad_rules_change_nothing(clump):
    put(clump.path / "rules", "path /srv")
    for text, number in [
        ("path srv", errno.EINVAL), ("path /a/../b", errno.EINVAL), ("user 5", errno.EINVAL),
        ("device vda depth 0", errno.EINVAL), ("device vda speed 1", errno.EINVAL),
        ("path /a\n" * 129, errno.E2BIG), ("device vda depth 1\n" * 300, errno.E2BIG),
    ]:
        with pytest.raises(OSError) as refusal:
            put(clump.path / "rules", text)
        assert refusal.value.errno == number
    assert get(clump.path / "rules") == "path /srv"
