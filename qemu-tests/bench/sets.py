"""The named sets of measurements that SET chooses from."""

from typing import NamedTuple

from bench import limit_cases
from bench.setups import COMPARED_ARMS
from bench.uptime import catalog
from bench.workloads import WORKLOADS

COSTS = ["read-cost", "threads"]
# These have guests of their own, which scripts/bench starts.
OTHER_WORKLOADS = ["systemd-boot", *COSTS, "contention", "limits", "uptime", "sweeps"]
ALL_WORKLOADS = [*WORKLOADS, *OTHER_WORKLOADS]
# What CASE chooses from.
CASES = {"limits": limit_cases.NAMES, "uptime": catalog.NAMES}


class BenchSet(NamedTuple):
    workloads: list[str]
    arms: list[str]


SETS = {
    "full": BenchSet([name for name in ALL_WORKLOADS if name != "kernel-whole"], COMPARED_ARMS),
    "quick": BenchSet(["python", "gcc", "ffmpeg", "sqlite", "sqlite-new", "together", "read-cost"],
                      ["stock", "adaptive"]),
}
DEFAULT_SET = "full"
