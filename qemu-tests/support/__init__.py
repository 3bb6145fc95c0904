"""Disks, filesystems, readers and the module's sysfs, for code that runs as root in a guest."""

import mmap
import os

PAGE = mmap.PAGESIZE
MIB = 1 << 20
IS_X86 = os.uname().machine == "x86_64"
