"""Disks, filesystems, readers and the module's sysfs, for code that runs as root in a guest."""

import mmap
import os

PAGE = mmap.PAGESIZE
MIB = 1 << 20
# Tests count in pages, so disks and limits grow with those.
PAGE_SCALE = PAGE // 4096
IS_X86 = os.uname().machine == "x86_64"
