"""Disks, filesystems, readers and the module's sysfs, for code that runs as root in a guest."""

PAGE = 4096
MIB = 1 << 20
