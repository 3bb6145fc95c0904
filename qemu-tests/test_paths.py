"""What was learned follows files by their paths, and no further than their reader may go."""

import os
import stat
import time
from dataclasses import replace
from pathlib import Path

import pytest

from support import PAGE, syscalls
from support.apps import FILES, App
from support.files import DataFile, scattered
from support.jobs import run_unrelated
from support.patterns import Pattern
from support.readers import by_read, cold_run, go_cold
from support.shell import get, sh

NOBODY = 65534


def install(volume, folder):
    return App.install(volume.disk, volume / folder)


def linger():
    time.sleep(0.3)


@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs", "f2fs"])
def test_a_new_unpack_is_foreseen_and_the_old_one_is_left_alone(lab, clump, kind):
    volume = lab.volume(kind)
    old, new = install(volume, "old"), install(volume, "new")
    assert old.start() > FILES
    assert new.is_foreseen()
    assert not any(old.cached())
    assert old.is_foreseen() and new.is_foreseen()


def test_a_new_layer_is_foreseen_under_overlayfs(lab, volume, clump):
    install(volume, "old").learn()
    layer = install(volume, "lower")
    assert replace(layer, root=lab.overlay(volume).path).is_foreseen()


def test_an_upgrade_is_foreseen(volume, clump):
    install(volume, "app").learn()
    assert install(volume, "app").is_foreseen()


def test_an_upgrade_of_all_but_the_trigger_is_foreseen(volume, clump):
    app = install(volume, "app").learn()
    os.link(app.root / "start", volume / "kept")
    new = install(volume, "app")
    (volume / "kept").rename(app.root / "start")
    assert replace(new, files=app.files[:1] + new.files[1:]).is_foreseen()


def test_a_volume_is_found_through_the_readers_own_mounts(lab, clump):
    system, data = lab.volume(), lab.volume("xfs")
    apps = [install(system, name) for name in ("first", "second")]
    copies = [install(data, name) for name in ("first", "second")]
    for app, copy in zip(apps, copies):
        syscalls.mount(copy.root / "lib", app.root / "lib", "", syscalls.MS_BIND)
        lab.callback(syscalls.umount, app.root / "lib")
    first, second = (replace(app, disk=data.disk, files=app.files[:1] + copy.files[1:])
                     for app, copy in zip(apps, copies))
    first.learn()
    assert second.is_foreseen()
    assert not any(copies[0].cached())


def test_a_copy_that_is_read_from_outside_keeps_the_paths_of_its_root(volume, clump):
    old = install(volume, "old").learn()
    cold_run(volume.disk, lambda: [by_read(old.outside(file), [0]) for file in old.files])
    assert install(volume, "new").is_foreseen()


def test_paths_are_saved(volume, clump, tmp_path):
    install(volume, "old").learn()
    sh("clumpctl", "save", "--dir", tmp_path)
    clump.device(volume.disk.name).set(reset=1)
    sh("clumpctl", "load", "--dir", tmp_path)
    assert install(volume, "new").is_foreseen()


def test_no_link_or_special_file_is_followed_or_opened(volume, clump):
    install(volume, "old").learn()
    new, outside = install(volume, "new"), install(volume, "outside")
    link, pipe, device = (new.outside(file).path for file in new.files[3:6])
    for path in link, pipe, device:
        path.unlink()
    link.symlink_to(f"../../../outside{new.files[3].path}")
    os.mkfifo(pipe)
    os.mknod(device, stat.S_IFBLK | 0o600, volume.disk.path.stat().st_rdev)
    new.start(2, linger)
    assert new.outside(new.files[6]).cached()
    assert not any(outside.cached())
    # A writer cannot open a pipe that has no reader.
    with pytest.raises(OSError, match="No such device"):
        os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)


@pytest.mark.stock_kernel("its debugfs has no automount")
def test_no_automount_is_set_off(lab, volume, clump):
    """debugfs mounts tracefs at `tracing` when a name is looked up in that."""
    old, new = install(volume, "old"), install(volume, "new")
    (old.root / "debug/tracing").mkdir(parents=True)
    target = DataFile.create(old.root / "debug/tracing/README", 1)
    target.path.chmod(0o666)
    files = (*old.files[:3], replace(target, path=Path("/debug/tracing/README")), *old.files[3:])
    replace(old, files=files).learn()
    (new.root / "debug").mkdir()
    syscalls.mount("none", new.root / "debug", "debugfs")
    lab.callback(syscalls.umount, new.root / "debug", 2)
    new.start(2, linger)
    assert new.outside(new.files[6]).cached()
    assert f"{new.root}/debug/tracing" not in get("/proc/self/mountinfo")
    os.listdir(new.root / "debug/tracing")
    assert f"{new.root}/debug/tracing" in get("/proc/self/mountinfo")


@pytest.mark.parametrize("kind", ["ext4", "xfs"])
@pytest.mark.parametrize("learner", [0, NOBODY], ids=["root", "itself"])
def test_a_launch_fetches_only_what_its_reader_may_read(lab, clump, kind, learner):
    app = install(lab.volume(kind), "app")
    replace(app, uid=learner).learn()
    private, hidden, public = (app.outside(file) for file in app.files[3:6])
    private.path.chmod(0o600)
    if learner == 0:
        hidden.path.parent.chmod(0o700)
    replace(app, uid=NOBODY).start(2, linger)
    assert public.cached()
    assert not private.cached()
    assert not hidden.cached() or learner == NOBODY


def test_the_chain_leads_no_user_into_anothers_file(volume, chain):
    (volume / "home").mkdir(0o700)
    lead, private = Pattern.on(volume, "lead", count=40), Pattern.on(volume, "home/data", count=40)
    Pattern(volume.disk, lead.file, lead.pages, lambda *_: (lead.read(), private.read())).learn(2)
    replace(lead, uid=NOBODY).run()
    assert not private.file.cached()
    lead.run()
    assert private.file.cached()


def test_a_file_that_was_handed_over_is_prefetched_for_who_reads_it(volume, chain):
    file = DataFile.create(volume / "secret", 512)
    file.path.chmod(0o600)
    pages = scattered(120, file.pages)

    def read_without_rights(count):
        descriptor = os.open(file.path, os.O_RDONLY)
        os.setuid(NOBODY)
        for page in pages[:count]:
            os.pread(descriptor, 1, page * PAGE)
        linger()

    for count in None, 48:
        go_cold(volume.disk)
        run_unrelated(lambda: read_without_rights(count))
    assert set(pages[48:64]) <= file.cached()


@pytest.mark.parametrize("kind", ["xfs", "overlay"])
def test_umount_works_while_paths_are_being_walked(lab, clump, kind):
    below = lab.volume("xfs", lab.disk(latency_us=4000, queue_depth=4))
    app = install(below, "lower")
    top = lab.overlay(below) if kind == "overlay" else below
    root = top.path if kind == "overlay" else app.root
    files = [replace(file, path=root / file.path.relative_to("/")) for file in app.files]
    for _ in range(2):
        cold_run(below.disk, lambda: [by_read(file, [0]) for file in files])

    def open_and_stay():
        os.close(os.open(files[0].path, os.O_RDONLY))
        os.write(opened, b"!")
        time.sleep(60)

    was_busy = False
    for delay in 0.002, 0.01, 0.02:
        go_cold(below.disk)
        told, opened = os.pipe()
        reader = lab.start(open_and_stay)
        os.read(told, 1)
        time.sleep(delay)
        was_busy |= below.disk.in_flight() > 0
        top.unmount()
        reader.kill()
        top.mount()
    assert was_busy
