"""Regular patterns, the very first time that they are read."""

from functools import partial

from bench.uptime.case import Case, Group
from bench.uptime.goals import BYTES, Goal, wait_removed
from bench.uptime.machine import Machine
from bench.uptime.reads import KIB, reader
from bench.workloads import Program
from support import MIB, PAGE


def stride(count: int, step: int, first: int = 256 * MIB) -> list[int]:
    return [first + turn * step for turn in range(count)]


def first_run(machine: Machine, program: Program) -> None:
    machine.cold("first", program)


NESTED = [offset for row in stride(60, 4 * MIB) for offset in stride(16, 40 * KIB, row)]
INTERLEAVED = [offset for turn in zip(stride(400, 64 * KIB, 64 * MIB), stride(400, -48 * KIB),
                                      stride(400, 200 * KIB, 300 * MIB)) for offset in turn]
PROGRAMS = {
    "constant": reader(stride(1000, 64 * KIB)),
    "64k": reader(stride(500, 512 * KIB), 64 * KIB),
    "odd-bytes": reader(stride(1000, 80_000), 1000),
    "backward": reader(stride(1000, -PAGE)),
    "nested": reader(NESTED),
    "interleaved": reader(INTERLEAVED),
    "faults": reader(stride(1000, 256 * KIB), way="mmap"),
    "faults-backward": reader(stride(8000, -PAGE), way="mmap"),
}

GROUPS = [
    Group("a stride at first sight", [
        Goal("wait removed", wait_removed, 0.85, at_least=True), Goal("bytes", BYTES, 0.1),
    ], [Case(f"stride-{name}", partial(first_run, program=program))
        for name, program in PROGRAMS.items()]),
]
