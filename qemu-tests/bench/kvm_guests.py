"""The KVM guests that are measured: how each is started, and how its writes are undone."""

import base64
from collections.abc import Callable, Iterator
from contextlib import contextmanager
import ctypes
from dataclasses import dataclass
import os
from pathlib import Path
import tempfile

from support import kvm

DEBIAN_MIB = FUNCTION_MIB = 256
ORIGINALS = Path("/out/recordings")
UNDO_BYTES = 128 * 1024
SYS_CACHESTAT = 451
LIBC = ctypes.CDLL(None, use_errno=True)
# In place of the boot image's own report. Powering off writes back what is dirty.
LAST_SERVICE = f"""[Service]
ExecStart=
ExecStart=sh -c 'systemctl -q is-system-running --wait && echo {kvm.DONE} >/dev/ttyS0; \\
    exec systemctl poweroff --force --force'
"""


@dataclass(frozen=True)
class Guest:
    """QEMU under KVM, with the measured filesystem at /images."""

    arguments: tuple[str, ...]
    console_input: str = ""
    commands: str = ""  # what QEMU finds in /commands
    writes_to: str | None = None


def debian_boot(image_format: str) -> Guest:
    service = base64.b64encode(LAST_SERVICE.encode()).decode()
    parameters = ("rig_report TERM=dumb systemd.show_status=no "
                  f"systemd.set_credential_binary=systemd.unit-dropin.report.service:{service}")
    image = f"guest.{image_format}"
    return Guest((*kvm.MACHINE, *kvm.linux(DEBIAN_MIB, parameters),
                  *kvm.drive(image, image_format)), writes_to=image)


def restored_function() -> Guest:
    memory = kvm.memory_file("memory", FUNCTION_MIB, "share=off,readonly=on,rom=off")
    monitor = "-chardev file,id=monitor,path=/dev/null,input-path=/commands -mon monitor".split()
    return Guest((*kvm.MACHINE, "-m", str(FUNCTION_MIB), *memory, *monitor, "-incoming", "defer"),
                 # What arrives before the serial port has been restored is lost.
                 console_input="\n\n1\n",
                 commands="migrate_set_capability x-ignore-shared on\n"
                          "migrate_incoming file:/images/devices\n")


def is_any_cached(descriptor: int, offset: int, length: int) -> bool:
    extent, counts = (ctypes.c_uint64 * 2)(offset, length), (ctypes.c_uint64 * 5)()
    if LIBC.syscall(SYS_CACHESTAT, descriptor, extent, counts, 0) < 0:
        raise OSError(ctypes.get_errno(), "cachestat")
    return bool(counts[0])


def undo_writes(image: Path, original: Path) -> None:
    """All that was written is still cached. The image is not read, so the module sees nothing."""
    size = original.stat().st_size
    with open(original, "rb", buffering=0) as source, \
            open(os.open(image, os.O_WRONLY), "wb", buffering=0) as target:
        target.truncate(size)
        for offset in range(0, size, UNDO_BYTES):
            if is_any_cached(target.fileno(), offset, UNDO_BYTES):
                os.pwrite(target.fileno(), os.pread(source.fileno(), UNDO_BYTES, offset), offset)
        os.fsync(target.fileno())


@contextmanager
def prepared(guest: Guest, root: Path) -> Iterator[Callable[[], None]]:
    """Gives what starts it. Afterwards checks that it has done its work, and undoes its writes."""
    kvm.install()
    (kvm.ROOT / "commands").write_text(guest.commands)
    with tempfile.TemporaryFile() as console_input, tempfile.TemporaryFile() as console:
        console_input.write(guest.console_input.encode())
        console_input.seek(0)
        yield lambda: kvm.execute(guest.arguments, root, console_input.fileno(), console.fileno())
        kvm.check_console(console)
    if guest.writes_to:
        undo_writes(root / guest.writes_to, ORIGINALS / guest.writes_to)
