"""Reads that prefetch cannot speed up, and disks that have no time to spare for it."""

from functools import partial

from bench.uptime.case import Case, Group
from bench.uptime.goals import BYSTANDER, SLOWEST_READ, TIME, Goal
from bench.uptime.machine import Machine
from bench.uptime.reads import (BYSTANDER_DATA, DATA, KIB, OTHER_DATA, reader, scattered,
                                sequential, skewed)
from bench.workloads import Program
from support import MIB, PAGE

SLOW_MIB_PER_S = 20
USUAL_READS, USUAL_SIZE = 550, 64 * KIB
BYSTANDER_READS = 1500


def new_reads(machine: Machine, count: int, size: int, threads: int = 1, runs: int = 3) -> None:
    for part in range(runs):
        machine.cold(f"part {part}", reader(scattered(count, size, part), size, at_once=threads))


def repeat(machine: Machine, program: Program) -> None:
    machine.teach("repeat", program)
    for _ in range(2):
        machine.cold("repeat", program, "learned")


REPEATS = {
    "sequential": reader(sequential(384, 128 * KIB), 128 * KIB),
    "1m": reader(scattered(48, MIB), MIB),
    "uring": reader(scattered(5000), way="uring", at_once=32),
}


def skewed_slices(machine: Machine) -> None:
    memory_mib, size = 32, 512 * KIB
    for seed in range(3):
        offsets = skewed(500, size, 3 * memory_mib * MIB // size, seed)
        machine.cold(f"draw {seed}", reader(offsets, size, "mmap"), memory_mib=memory_mib)


def usual_reads(count: int = USUAL_READS, part: int = 0, file: str = DATA) -> Program:
    return reader(scattered(USUAL_READS, USUAL_SIZE, part)[:count], USUAL_SIZE, file=file)


def after_the_usual(machine: Machine, program: Program, with_bystander: bool) -> None:
    bystander = reader(scattered(BYSTANDER_READS), way="timed", file=BYSTANDER_DATA,
                       program="/bystander")
    machine.teach("usual", usual_reads())
    machine.cold("this time", program, "learned", bystander=bystander if with_bystander else None)


def on_the_slow_disk(name: str, program: Program, with_bystander: bool = True) -> Case:
    return Case(name, partial(after_the_usual, program=program, with_bystander=with_bystander),
                mib_per_s=SLOW_MIB_PER_S)


GROUPS = [
    Group("new reads on a 20 µs disk", [Goal("time", TIME, 0.03)], [
        Case("new-4k-alone", partial(new_reads, count=4000, size=PAGE), latency_us=20),
        Case("new-4k-threads", partial(new_reads, count=6400, size=PAGE, threads=16),
             latency_us=20),
        Case("new-64k", partial(new_reads, count=1000, size=64 * KIB), latency_us=20)]),
    Group("a repeat on a fast disk", [Goal("time", TIME, 0.02, "learned")], [
        Case(f"repeat-{name}-{latency}us", partial(repeat, program=program), latency_us=latency)
        for name, program in REPEATS.items() for latency in (20, 100)]),
    Group("a first run", [Goal("time", TIME, 0.03)], [
        Case("first-1m", partial(new_reads, count=96, size=MIB, runs=1)),
        *(Case(f"first-{threads}-threads",
               partial(new_reads, count=12_800, size=PAGE, threads=threads, runs=1))
          for threads in (16, 64))]),
    Group("skewed slices of a mapped file", [Goal("time", TIME, 0)], [
        Case("skewed-slices", skewed_slices)]),
    Group("an early exit on a 20 MB/s disk",
          [Goal("a bystander's time", BYSTANDER, 0.1, "learned")], [
              on_the_slow_disk("slow-early-exit", usual_reads(USUAL_READS // 10))]),
    Group("a repeat on a 20 MB/s disk",
          [Goal("a bystander's slowest read", SLOWEST_READ, 1, "learned")], [
              on_the_slow_disk("slow-repeat", usual_reads())]),
    Group("other data on a 20 MB/s disk", [Goal("time", TIME, 0.05, "learned")], [
        on_the_slow_disk("slow-other-places", usual_reads(part=1), with_bystander=False),
        on_the_slow_disk("slow-other-file", usual_reads(file=OTHER_DATA), with_bystander=False)]),
]
