"""NFS and FUSE are served once enabled, and a server that hangs holds up nothing else."""

import os
import signal
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pytest

from support import remote, syscalls
from support.apps import FILES, App
from support.files import DataFile, scattered
from support.patterns import Pattern
from support.readers import go_cold, timed
from support.shell import get, put, sh, wait_until

MNT_FORCE = 1
PROMPT_SECONDS = 10


class Nfs:
    kind, state = "nfs4", "network"

    def __init__(self, lab):
        self.lab, self.folder = lab, Path(tempfile.mkdtemp(dir=remote.exported_folder()))
        self.installed = App.install(remote.Loopback(), self.folder)

    def mount(self):
        self.path = self.lab.enter_context(remote.nfs_mount(1000))
        return replace(self.installed, root=self.path / self.folder.name)

    def hang(self):
        remote.Loopback.impair("loss", "100%")


class Fuse:
    kind, state = "fuse", "fuse"

    def __init__(self, lab, options="kernel_cache"):
        self.lab, self.options = lab, options
        self.installed = App.install(remote.Loopback(), Path(tempfile.mkdtemp()))

    def mount(self):
        self.fuse = self.lab.enter_context(remote.FuseMount(self.installed.root, self.options))
        self.path = self.fuse.path
        return replace(self.installed, root=self.path)

    def hang(self):
        self.fuse.daemon.send_signal(signal.SIGSTOP)
        # A thread that has yet to stop could take a request, and no signal ends the wait for that.
        os.waitpid(self.fuse.daemon.pid, os.WUNTRACED)


@pytest.fixture(params=[Nfs, Fuse])
def server(request, lab, unsampled, clump):
    return request.param(lab)


def device_of(clump, server):
    assert not (server.path / "missing").exists()
    return clump.device(remote.name_of(server.kind, server.path))


def test_it_is_left_alone_until_its_own_mount_is_enabled(server, clump):
    app = server.mount()
    clump.set(enabled=1)
    clump.ignore_root()
    device = device_of(clump, server)
    assert app.learn(1).start() > FILES
    assert device.get("state") == server.state
    assert f"{device.path}/enabled" in sh("clumpctl", "status")

    device.set(enabled=1)
    assert app.learn(1).is_foreseen()
    assert device.get("state") == "active"

    syscalls.umount(server.path)
    server.mount()
    assert device_of(clump, server).get("state") == server.state


def workers():
    stacks = (path.read_text() for path in Path("/proc").glob("[0-9]*/stack") if path.exists())
    return sum("clump" in stack for stack in stacks)


@pytest.fixture
def hung(lab, server, clump, volume):
    """A trigger on a local disk has set off a launch on a server that does not answer."""
    app = server.mount()
    device_of(clump, server).set(enabled=1)
    trigger = Pattern.on(volume, count=4)

    def start():
        trigger.read()
        for file in app.files:
            app.outside(file).path.read_bytes()

    for _ in range(2):
        go_cold(app.disk)
        lab.start(start).result()
    go_cold(app.disk)
    server.hang()
    lab.start(lambda: (trigger.read(), time.sleep(600)))
    wait_until(workers, "a worker to wait for the server")
    time.sleep(0.5)
    assert workers()
    return server


def test_a_hung_server_holds_up_neither_another_device_nor_rmmod(lab, hung, clump):
    other = lab.volume()
    pattern = Pattern.on(other)
    # Dropping caches would wait for the server.
    for count in None, None, 48:
        with open(pattern.file.path) as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        lab.start(lambda: (pattern.read(count), other.disk.settle())).result()
    assert pattern.upcoming <= pattern.file.cached()
    assert timed(clump.unload) < PROMPT_SECONDS


def test_a_hung_server_does_not_hold_up_a_forced_umount(hung):
    assert timed(lambda: syscalls.umount(hung.path, MNT_FORCE)) < PROMPT_SECONDS


def test_a_hung_server_does_not_hold_up_a_suspend(lab, hung):
    for knob, value in ("pm_test", "freezer"), ("sync_on_suspend", 0):
        lab.callback(put, f"/sys/power/{knob}", "none" if knob == "pm_test" else 1)
        put(f"/sys/power/{knob}", value)
    before = int(get("/sys/power/suspend_stats/success"))
    put("/sys/power/state", "freeze")
    assert int(get("/sys/power/suspend_stats/success")) == before + 1
    assert workers()


def test_prefetch_stops_opening_files_if_that_drops_their_cache(lab, unsampled, clump):
    server = Fuse(lab, options="noauto_cache")
    file = DataFile.create(server.installed.root / "data", 512)
    server.mount()
    pattern = Pattern(remote.Loopback(), replace(file, path=server.path / "data"),
                      scattered(120, file.pages))
    device = device_of(clump, server)
    device.set(enabled=1)
    pattern.learn(2)
    fetched = device.stat("prefetched")
    pattern.learn()
    assert device.stat("prefetched") == fetched
    assert device.stat("dropped") > 0
