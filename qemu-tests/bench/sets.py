"""The named sets of measurements that SET chooses from."""

from typing import NamedTuple

from bench.setups import COMPARED_ARMS
from bench.workloads import WORKLOADS

COSTS = ["read-cost", "threads"]
# These have guests of their own, which scripts/bench starts.
OTHER_WORKLOADS = ["systemd-boot", *COSTS, "contention", "limits", "sweeps"]
ALL_WORKLOADS = [*WORKLOADS, *OTHER_WORKLOADS]


class BenchSet(NamedTuple):
    workloads: list[str]
    arms: list[str]


SETS = {
    "full": BenchSet([name for name in ALL_WORKLOADS if name != "kernel-whole"], COMPARED_ARMS),
    "quick": BenchSet(["python", "gcc", "ffmpeg", "sqlite", "sqlite-new", "together", "read-cost"],
                      ["stock", "adaptive"]),
}
DEFAULT_SET = "full"
