"""How much more than stock any single run may cost, in the cases where prefetch could do harm."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
import re

from support import scenarios
from support.lab import Lab
from support.scenarios import READERS, Scenario
from support.shell import get, put

LRU_GEN = "/sys/kernel/mm/lru_gen/enabled"


@dataclass(frozen=True)
class Limit:
    title: str
    more_time: float
    more_bytes: float | None
    cases: dict[str, Callable[[Lab], Scenario]]

    def name_of(self, case: str) -> str:
        return re.sub(r"\W+", "-", f"{self.title} {case}".removeprefix("a ").lower())


def path_of(folder: Path, name: str) -> Path:
    return folder / "limits" / f"{name}.json"


def full_cgroup(lab: Lab, multi_gen_lru: bool) -> Scenario:
    lab.callback(put, LRU_GEN, get(LRU_GEN))
    put(LRU_GEN, "y" if multi_gen_lru else "n")
    return scenarios.repeat_in_a_full_cgroup(lab)


LIMITS = [
    Limit("random reads of a huge file", 0.03, 0.05, {
        way: partial(scenarios.random_reads_of_a_huge_file, way=way) for way in READERS}),
    Limit("random reads of known pages", 0.03, 0.05, {
        way: partial(scenarios.random_reads_of_known_pages, way=way) for way in READERS}),
    Limit("a sequential stream", 0.03, 0.05, {
        f"{kib} KiB reads": partial(scenarios.sequential_stream, step_kib=kib)
        for kib in (4, 128)}),
    Limit("a repeat in a full cgroup", 0.03, 0.05, {
        "multi-gen LRU": partial(full_cgroup, multi_gen_lru=True),
        "classic LRU": partial(full_cgroup, multi_gen_lru=False)}),
    Limit("a repeat under a rate cap", 0.03, None, {"8 KiB/s": scenarios.repeat_under_a_rate_cap}),
    Limit("a repeat on a busy disk", 0.1, None, {
        f"scheduler {name}": partial(scenarios.repeat_on_a_busy_disk, scheduler=name)
        for name in ("none", "mq-deadline")}),
    Limit("a bystander of a stale model", 0.1, None, {
        f"queue depth {depth}": partial(scenarios.bystander_of_a_stale_model, queue_depth=depth)
        for depth in (2, 4)}),
]
NAMES = [limit.name_of(case) for limit in LIMITS for case in limit.cases]
