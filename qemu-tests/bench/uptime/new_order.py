"""A set of pages that a program comes back to, but never in the same order."""

from functools import partial
import random

from bench.uptime.case import Case, Group
from bench.uptime.goals import BYTES, Goal, wait_removed
from bench.uptime.machine import LEARNING_RUNS, Machine
from bench.uptime.reads import reader, scattered

RUNS = LEARNING_RUNS + 2
HOT_PAGES, HOT_READS, COLD_READS = 2000, 5400, 600
# Of the pages that a run has to read, all but the cold ones can be foreseen.
HOT_MISSES = HOT_PAGES * (1 - (1 - 1 / HOT_PAGES) ** HOT_READS)
FORESEEABLE = HOT_MISSES / (HOT_MISSES + COLD_READS)


def phase_of(run: int) -> str:
    return "teach" if run < LEARNING_RUNS else "learned"


def faults_in_new_order(machine: Machine, pages: int) -> None:
    for run in range(RUNS):
        order = random.Random(run).sample(scattered(pages), pages)
        machine.cold(f"order {run}", reader(order, way="random-mmap"), phase_of(run))


def hot_set(machine: Machine) -> None:
    places = scattered(50 * HOT_PAGES)
    hot, cold = places[:HOT_PAGES], places[HOT_PAGES:]
    for run in range(RUNS):
        dice = random.Random(run)
        offsets = dice.choices(hot, k=HOT_READS) + dice.choices(cold, k=COLD_READS)
        dice.shuffle(offsets)
        machine.cold(f"order {run}", reader(offsets), phase_of(run))


GROUPS = [
    Group("one set of pages in a new order", [
        Goal("wait removed", wait_removed, 0.95, "learned", at_least=True),
    ], [Case(f"order-{pages}-faults", partial(faults_in_new_order, pages=pages))
        for pages in (2000, 10_000)]),
    Group("a hot set in a new order", [
        Goal("wait removed", wait_removed, FORESEEABLE - 0.05, "learned", at_least=True),
        Goal("bytes", BYTES, 0.15, "learned"),
    ], [Case("order-hot-set", hot_set)]),
]
