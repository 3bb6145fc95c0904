"""The smallest restored guest: one vCPU that adds up words of a privately mapped memory file."""

import ctypes
import fcntl
import mmap
import os
import struct
from collections.abc import Iterable

from . import PAGE
from .files import DataFile

# From <linux/kvm.h>.
CREATE_VM, CREATE_VCPU, CREATE_IRQCHIP, RUN = 0xAE01, 0xAE41, 0xAE60, 0xAE80
SET_USER_MEMORY_REGION = 0x4020AE46
GET_REGS, SET_REGS, GET_SREGS, SET_SREGS = 0x8090AE81, 0x4090AE82, 0x8138AE83, 0x4138AE84
SREGS_BYTES, CR0_OFFSET, PROTECTED_MODE = 312, 224, 1
REGS = struct.Struct("18Q")
RBX, RSI, RIP, RFLAGS = 1, 4, 16, 17
# KVM leaves a fault to a kernel worker only if the guest could take an interrupt.
INTERRUPTS_ON = 0x202

CODE = bytes.fromhex(
    "ad"        # next: lodsl
    "85c0"      # test %eax, %eax
    "7407"      # jz end
    "830800"    # orl $0, (%eax)
    "0318"      # add (%eax), %ebx
    "ebf4"      # jmp next
    "e6f4"      # end: out %al, $0xf4
)
CODE_PAGES, MEMORY_START = 16, 1 << 20


def flat_segment(kind: int) -> bytes:
    return struct.pack("QIH10B", 0, 0xFFFFFFFF, 8, kind, 1, 0, 1, 1, 0, 1, 0, 0, 0)


def add_memory(vm: int, slot: int, start: int, memory: mmap.mmap) -> None:
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    region = struct.pack("IIQQQ", slot, 0, start, len(memory), address)
    fcntl.ioctl(vm, SET_USER_MEMORY_REGION, region)


def by_vcpu(file: DataFile, pages: Iterable[int], *advice: int) -> None:
    """Stores to each page and reads its number. Run it in a process of its own."""
    pages = list(pages)
    program = mmap.mmap(-1, CODE_PAGES * PAGE)
    addresses = [MEMORY_START + page * PAGE + 8 for page in pages]
    program.write(CODE + struct.pack(f"{len(pages)}I", *addresses))
    memory = mmap.mmap(os.open(file.path, os.O_RDONLY), 0, access=mmap.ACCESS_COPY)
    for each in advice:
        memory.madvise(each)

    vm = fcntl.ioctl(os.open("/dev/kvm", os.O_RDWR), CREATE_VM)
    fcntl.ioctl(vm, CREATE_IRQCHIP)
    add_memory(vm, 0, 0, program)
    add_memory(vm, 1, MEMORY_START, memory)
    vcpu = fcntl.ioctl(vm, CREATE_VCPU)
    special = bytearray(fcntl.ioctl(vcpu, GET_SREGS, bytes(SREGS_BYTES)))
    segments = flat_segment(0b1011) + flat_segment(0b0011) * 5
    special[:len(segments)] = segments
    special[CR0_OFFSET] |= PROTECTED_MODE
    fcntl.ioctl(vcpu, SET_SREGS, bytes(special))
    registers = [0] * 18
    registers[RSI], registers[RFLAGS] = len(CODE), INTERRUPTS_ON
    fcntl.ioctl(vcpu, SET_REGS, REGS.pack(*registers))

    fcntl.ioctl(vcpu, RUN)
    ended = REGS.unpack(fcntl.ioctl(vcpu, GET_REGS, bytes(REGS.size)))
    if ended[RBX] != sum(pages):
        raise RuntimeError(f"the guest stopped at {ended[RIP]:#x}, with a sum of {ended[RBX]}")
