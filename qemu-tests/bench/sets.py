"""The named sets of measurements that SET chooses from."""

from typing import NamedTuple

from bench import limit_cases
from bench.setups import COMPARED_ARMS, MAIN_DISK, SLOW_DISKS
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
    disks: list[str] = [MAIN_DISK]


FULL = [name for name in ALL_WORKLOADS if name != "kernel-whole"]
VMS = [name for name in FULL if name.startswith("kvm-")]
LAUNCHES = ["python", "gcc", "ffmpeg", "sqlite", "sqlite-new", "together"]

SETS = {
    "full": BenchSet(FULL, COMPARED_ARMS),
    "quick": BenchSet([*LAUNCHES, "read-cost"], ["stock", "adaptive"]),
    "core": BenchSet([name for name in FULL if name not in [*VMS, "uptime"]], COMPARED_ARMS),
    "vms": BenchSet(VMS, ["stock", "paper", "adaptive", "replay"]),
    "slow-disks": BenchSet([*LAUNCHES, "in-turn", "vm-boot", "kernel"],
                           ["stock", "adaptive", "sorted"], SLOW_DISKS),
    "uptime": BenchSet(["uptime"], ["stock", "adaptive"]),
}
DEFAULT_SET = "full"
