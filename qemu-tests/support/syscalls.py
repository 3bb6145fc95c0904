"""System calls that Python lacks. Unlike running a program, they are quick and keep errno."""

import ctypes
import mmap
import os
from pathlib import Path

from . import PAGE

MS_RDONLY = 1
MS_REMOUNT = 32
MS_NOATIME = 1024
MS_BIND = 4096
MS_STRICTATIME = 1 << 24
MCL_CURRENT = 1
MPOL_PREFERRED, MPOL_BIND, MPOL_INTERLEAVE = 1, 2, 3
_SYS_SET_MEMPOLICY, _SYS_IOPRIO_SET = {"x86_64": (238, 251), "aarch64": (237, 30)}[
    os.uname().machine]
_IOPRIO_WHO_PROCESS, _IOPRIO_IDLE = 1, 3 << 13

_libc = ctypes.CDLL(None, use_errno=True)


def _call(name: str, *arguments: object) -> None:
    if getattr(_libc, name)(*arguments) < 0:
        code = ctypes.get_errno()
        raise OSError(code, f"{name}: {os.strerror(code)}")


def mount(source: Path | str, target: Path, kind: str, flags: int = 0, options: str = "") -> None:
    _call("mount", os.fsencode(source), bytes(target), kind.encode(), ctypes.c_ulong(flags),
          options.encode())


def exchange(one: Path, other: Path) -> None:
    at_cwd, rename_exchange = -100, 2
    _call("renameat2", at_cwd, bytes(one), at_cwd, bytes(other), rename_exchange)


def umount(target: Path, flags: int = 0) -> None:
    _call("umount2", bytes(target), flags)


def init_module(image: bytes, parameters: str) -> None:
    _call("init_module", image, ctypes.c_ulong(len(image)), parameters.encode())


def delete_module(name: str) -> None:
    _call("delete_module", name.encode(), os.O_NONBLOCK)


def lock_memory() -> None:
    """Keeps this program's own code cached, so that a cold run reads only what it is meant to."""
    _call("mlockall", MCL_CURRENT)


def enter_idle_io_class() -> None:
    """As `ionice -c3` does."""
    _call("syscall", _SYS_IOPRIO_SET, _IOPRIO_WHO_PROCESS, 0, _IOPRIO_IDLE)


def set_mempolicy(mode: int, *nodes: int) -> None:
    mask = ctypes.c_ulong(sum(1 << node for node in nodes))
    _call("syscall", _SYS_SET_MEMPOLICY, mode, ctypes.byref(mask), ctypes.c_ulong(64))


def mincore(descriptor: int, first: int, count: int) -> bytes:
    """One byte for each page, odd if it is cached and has been read in."""
    states = ctypes.create_string_buffer(count)
    with mmap.mmap(descriptor, count * PAGE, access=mmap.ACCESS_COPY, offset=first * PAGE) as view:
        address = ctypes.addressof(ctypes.c_char.from_buffer(view))
        _call("mincore", ctypes.c_void_p(address), ctypes.c_size_t(count * PAGE), states)
    return states.raw
