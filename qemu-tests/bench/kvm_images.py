"""What scripts/kvm-image needs QEMU for.

`qcow2 RAW COPY` converts a disk image, on the host. `snapshot FOLDER` boots the `initramfs` in that
folder, in a guest, and leaves the files `memory` and `devices` there once it is ready.
`machine` prints QEMU's arguments for that.
"""

from contextlib import ExitStack
import os
from pathlib import Path
import shutil
import socket
import subprocess
import sys
import tempfile
import time

from bench.kvm_guests import FUNCTION_MIB
from support import kvm

TEMPLATE = [*kvm.MACHINE, *kvm.linux(FUNCTION_MIB, initramfs="/images/initramfs"),
            *kvm.memory_file("memory", FUNCTION_MIB, "share=on"),
            "-qmp", "unix:/images/monitor,server=on,wait=off"]


def convert(raw: str, copy: str) -> None:
    command = [kvm.QEMU.removesuffix("-microvm"), *"-machine none -display none -qmp stdio".split(),
               "-drive", f"file={raw},format=raw,if=none,id=disk,readonly=on"]
    with (subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as qemu,
          ExitStack() as undo):
        assert qemu.stdout and qemu.stdin
        undo.callback(qemu.kill)
        monitor = kvm.Monitor(qemu.stdout, qemu.stdin)
        monitor.ask("drive-mirror", device="disk", target=copy, format="qcow2", sync="full")
        while not monitor.ask("query-block-jobs")[0]["ready"]:
            time.sleep(0.1)
        monitor.ask("block-job-cancel", device="disk")
        while monitor.ask("query-block-jobs"):
            time.sleep(0.1)
        monitor.ask("quit")
        qemu.wait()


def snapshot(folder: Path) -> None:
    images = Path(tempfile.mkdtemp())
    shutil.copy(folder / "initramfs", images)
    kvm.install()
    console, guests_console = os.pipe()
    qemu = kvm.start(TEMPLATE, images, guests_console)
    os.close(guests_console)
    for line in open(console, closefd=False):
        print(line, end="")
        if "guest: ready" in line:
            break
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(images / "monitor"))
        monitor = kvm.Monitor(connection.makefile("rb"), connection.makefile("wb"))
        monitor.ask("migrate-set-capabilities",
                    capabilities=[{"capability": "x-ignore-shared", "state": True}])
        monitor.ask("migrate", uri="file:/images/devices")
        while (status := monitor.ask("query-migrate")["status"]) != "completed":
            if status == "failed":
                sys.exit("the guest could not be saved")
            time.sleep(0.01)
        monitor.ask("quit")
        os.waitpid(qemu, 0)
    for name in "memory", "devices":
        shutil.copy(images / name, folder)


if __name__ == "__main__":
    if sys.argv[1] == "qcow2":
        convert(sys.argv[2], sys.argv[3])
    elif sys.argv[1] == "machine":
        print(*TEMPLATE)
    else:
        snapshot(Path(sys.argv[2]))
