"""Real KVM guests inside this one, run by the QEMU that scripts/kvm-root has left in build/kvm."""

import ctypes
import fcntl
import functools
import json
import mmap
import os
import shutil
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NoReturn

from . import PAGE, syscalls
from .shell import get, sh

SOURCE = Path("/clump/build/kvm")
# In memory, so that QEMU's own start reads no disk.
ROOT = Path("/tmp/kvm")
QEMU = "/usr/bin/qemu-system-x86_64-microvm"
# Each exit from a nested guest is dear, so it has few devices and probes for no others.
MACHINE = (*"-accel kvm -cpu host,-svm,pmu=off -machine microvm,pit=off,pic=off,rtc=on".split(),
           *"-nodefaults -no-user-config -no-reboot -display none -serial stdio".split(),
           *"-L /firmware -bios qboot.rom -machine x-option-roms=off".split())
SKIPPED_INITCALLS = ("i8042_init,load_system_certificate_list,slab_late_init,trace_eval_init,"
                     "tracer_init_tracefs,ftrace_check_for_weak_functions")
KERNEL_PARAMETERS = ("console=ttyS0 quiet loglevel=1 panic=-1 reboot=t mitigations=off pci=off "
                     f"cryptomgr.notests lsm=yama initcall_blacklist={SKIPPED_INITCALLS}")
# What a guest prints once its work is done. QEMU ends with status 0 after a panic too.
DONE = "guest: done"
SYS_PERF_EVENT_OPEN, PERF_TYPE_TRACEPOINT, PERF_EVENT_IOC_SET_FILTER = 298, 2, 0x40082406


def linux(memory_mib: int, parameters: str = "", initramfs: str = "/boot/initramfs") -> list[str]:
    return ["-m", str(memory_mib), "-kernel", "/boot/vmlinux", "-initrd", initramfs,
            "-append", f"{KERNEL_PARAMETERS} {parameters}"]


def drive(image: str, image_format: str) -> list[str]:
    """QEMU's defaults: through the page cache, by a pool of threads."""
    return ["-drive", f"file=/images/{image},format={image_format},if=none,id=disk,aio=threads",
            "-device", "virtio-blk-device,drive=disk"]


def memory_file(name: str, memory_mib: int, options: str) -> list[str]:
    return ["-machine", "memory-backend=ram", "-object",
            f"memory-backend-file,id=ram,mem-path=/images/{name},size={memory_mib}M,{options}"]


def vendor_module() -> str:
    return "kvm_intel" if " vmx " in get("/proc/cpuinfo") else "kvm_amd"


def exit_after_each_injection() -> mmap.mmap:
    """Works around TCG, which keeps an interrupt that VMRUN has injected as its pending exception.

    If the counted clock reaches a deadline before the next exit, the guest gets that interrupt
    again, even with interrupts off, and most boots end in a deadlock. A perf event that wakes its
    reader leaves an IPI pending at each such entry, which forces that exit at once.
    """
    tracepoint = int(get("/sys/kernel/tracing/events/kvm/kvm_entry/id"))
    # A perf_event_attr, with a sample_period and wakeup_events of 1.
    attributes = struct.pack("IIQQ24xI12x", PERF_TYPE_TRACEPOINT, 64, tracepoint, 1, 1)
    any_task, cpu, no_group = -1, 0, -1
    event = ctypes.CDLL(None).syscall(SYS_PERF_EVENT_OPEN, attributes, any_task, cpu, no_group,
                                      ctypes.c_ulong(0))
    fcntl.ioctl(event, PERF_EVENT_IOC_SET_FILTER, b"intr_info & 0x80000000\0")
    with open(event, "rb", buffering=0):
        # A buffer that is mapped read-only never fills.
        return mmap.mmap(event, 2 * PAGE, prot=mmap.PROT_READ)


@functools.cache
def install() -> mmap.mmap:
    """Sets KVM and QEMU up, once. The cache keeps the perf event alive."""
    sh("modprobe", vendor_module())
    shutil.copytree(SOURCE, ROOT)
    for folder in "dev", "proc", "images":
        (ROOT / folder).mkdir()
    return exit_after_each_injection()


def uninstall() -> None:
    install().close()
    install.cache_clear()
    shutil.rmtree(ROOT)
    sh("modprobe", "-r", vendor_module())


def execute(arguments: Sequence[str], images: Path, console_input: int, console: int) -> NoReturn:
    """Becomes QEMU, which finds `images` at /images. Call `install` first."""
    os.unshare(os.CLONE_NEWNS)
    for source, folder in ("/dev", "dev"), ("/proc", "proc"), (images, "images"):
        syscalls.mount(source, ROOT / folder, "", syscalls.MS_BIND)
    os.dup2(console_input, 0)
    os.dup2(console, 1)
    os.chroot(ROOT)
    os.chdir("/")
    os.execve(QEMU, [QEMU, *arguments], {})


def start(arguments: Sequence[str], images: Path, console: int) -> int:
    """The same in a child process, with no input. Returns its pid."""
    if pid := os.fork():
        return pid
    try:
        execute(arguments, images, os.open(os.devnull, os.O_RDONLY), console)
    finally:
        os._exit(1)


def check_console(console: IO[bytes]) -> None:
    console.seek(0)
    text = console.read().decode(errors="replace")
    if DONE not in text:
        raise RuntimeError(f"the KVM guest has not done its work. Its console:\n{text}")


class Monitor:
    """QEMU's machine protocol."""

    def __init__(self, replies: IO[bytes], commands: IO[bytes]) -> None:
        self.replies, self.commands = replies, commands
        self.ask("qmp_capabilities")

    def wait_for(self, member: str) -> Any:
        # QEMU also says in plain text when it makes an image.
        for line in (line for line in self.replies if line.startswith(b"{")):
            message = json.loads(line)
            if "error" in message:
                raise RuntimeError(message["error"]["desc"])
            if member in message:
                return message[member]
        raise EOFError("QEMU has ended")

    def ask(self, command: str, **arguments: object) -> Any:
        self.commands.write(json.dumps({"execute": command, "arguments": arguments}).encode())
        self.commands.flush()
        return self.wait_for("return")
