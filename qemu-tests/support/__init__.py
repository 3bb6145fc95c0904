"""Disks, filesystems, readers and the module's sysfs, for code that runs as root in a guest."""

import mmap

PAGE = mmap.PAGESIZE
MIB = 1 << 20
