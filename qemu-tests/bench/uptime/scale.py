"""Repeats that are large, larger than the model, or many."""

from functools import partial
import random

from bench.uptime.case import Case, Group
from bench.uptime.goals import Goal, gain_kept, wait_removed
from bench.uptime.machine import LEARNING_RUNS, Machine
from bench.uptime.reads import KIB, add_programs, numbered, reader, scattered

LOOP_CAP_KB = 256
# Tables and the chain take 88 KiB of that, and a scattered page takes 4 bytes of a burst's list.
PAGES_THAT_FIT = (LOOP_CAP_KB - 88) * KIB // 4
PROGRAMS, PROGRAM_PAGES = 200, 200


def repeat(machine: Machine, pages: int, learning_runs: int, runs: int) -> None:
    program = reader(scattered(pages))
    machine.teach("repeat", program, learning_runs)
    for _ in range(runs):
        machine.cold("repeat", program, "learned")


def many_programs(machine: Machine) -> None:
    """The first one is learned alone, to show what a launch can gain."""
    def in_new_order(phase: str, seed: int) -> None:
        # In a fixed order the chain would foresee each program, and no launch would be needed.
        order = random.Random(seed).sample(range(PROGRAMS), PROGRAMS)
        for number in order:
            # They share no data, so to teach them it is enough to empty the caches once a round.
            machine.cold(f"program {number}", numbered(number, PROGRAM_PAGES), phase,
                         drop=phase != "teach" or number == order[0])

    machine.teach("alone", numbered(0, PROGRAM_PAGES))
    machine.cold("alone", numbered(0, PROGRAM_PAGES), "learned")
    if machine.clump:
        in_new_order("teach", seed=1)
        in_new_order("teach", seed=2)
    in_new_order("together", seed=0)


GROUPS = [
    Group("1.2 GB of scattered pages", [
        Goal("wait removed", wait_removed, 0.9, "learned", at_least=True),
    ], [Case("scale-300k-pages", guest="large",
             play=partial(repeat, pages=300_000, learning_runs=2, runs=1))]),
    Group("a loop of twice what the cap holds", [
        Goal("wait removed", wait_removed, 0.4, "learned", at_least=True),
    ], [Case("scale-twice-the-cap", knobs={"max_model_kb": LOOP_CAP_KB},
             play=partial(repeat, pages=2 * PAGES_THAT_FIT, learning_runs=LEARNING_RUNS, runs=2))]),
    Group("200 programs on one device", [
        Goal("gain kept", gain_kept, 0.95, "together", at_least=True),
    ], [Case("scale-200-programs", many_programs, prepare=partial(add_programs, count=PROGRAMS))]),
]
