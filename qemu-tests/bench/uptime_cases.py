"""What a machine that keeps the module loaded meets: other disks, and a program's other runs."""

from collections.abc import Callable
import functools
import itertools
import random
import subprocess

from support import MIB
from support.files import DataFile
from support.lab import Lab
from support.patterns import Pattern
from support.readers import QUIET_SECONDS, Cost, by_read, cold_run
from support.scenarios import Scenario


def new_reads_on_a_fast_disk(lab: Lab) -> Scenario:
    """Each run reads 4,000 pages that no other does, from a disk of 20 µs."""
    volume = lab.volume(disk=lab.disk(size_mib=256, latency_us=20))
    pattern = Pattern.on(volume, count=12_000)

    def run(part: int) -> Cost:
        return cold_run(volume.disk, lambda: by_read(pattern.file, pattern.pages[part::3]),
                        quiet=QUIET_SECONDS)

    return Scenario(volume.disk, [functools.partial(run, part) for part in range(3)])


def one_tool_on_new_files(lab: Lab) -> Scenario:
    """Each run of md5sum is given 100 other files of 64 KiB."""
    volume = lab.volume()
    files = [DataFile.create(volume / str(number), 16).path for number in range(500)]

    def run(part: int) -> Cost:
        command = ["md5sum", *map(str, files[part::5])]
        return cold_run(volume.disk, lambda: subprocess.check_output(command), quiet=QUIET_SECONDS)

    return Scenario(volume.disk, [functools.partial(run, part) for part in range(5)])


def scripts_of_one_shell(lab: Lab) -> Scenario:
    """Three scripts each read 2 MiB of the same files and then 4 MiB of their own, in any order."""
    volume, numbers = lab.volume(), itertools.count()

    def reading(size: int) -> str:
        files = (DataFile.create(volume / str(next(numbers)), 8) for _ in range(size // (32 << 10)))
        return "cat " + " ".join(str(file.path) for file in files)

    shared = reading(2 * MIB)
    scripts = [f"{shared}; {reading(4 * MIB)}; :" for _ in range(3)]

    def run(script: str) -> Callable[[], Cost]:
        return lambda: cold_run(volume.disk, lambda: subprocess.check_output(["sh", "-c", script]),
                                quiet=QUIET_SECONDS)

    order = [script for seed in range(3) for script in random.Random(seed).sample(scripts, 3)]
    return Scenario(volume.disk, [run(script) for script in order])
