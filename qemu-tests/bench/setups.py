"""The disks that are emulated and the arms that are compared."""

from dataclasses import dataclass

from bench.results import Cell


@dataclass(frozen=True)
class Disk:
    title: str
    latency_ns: int | None = None  # of null_blk
    queue_depth: int = 32
    mib_per_s: int = 0
    server: str = ""  # a timing of served_disk.c, in place of null_blk


@dataclass(frozen=True)
class Arm:
    title: str
    read_ahead_kb: int | None = None  # None leaves it as the kernel set it
    policy: str | None = None  # None runs without the module
    replays: bool = False
    sorts: bool = False
    also_warm: bool = False


DISKS = {
    "nvme": Disk("0.1 ms, queue depth 32", 100_000),
    "ssd": Disk("0.5 ms, queue depth 32", 500_000),
    "slow": Disk("4 ms, queue depth 4, 100 MiB/s", 4_000_000, queue_depth=4, mib_per_s=100),
    "rotating": Disk("7,200 rpm, 160 MB/s", server="rotating"),
    "cloud": Disk("1 ms, 3,000 requests and 125 MB a second", server="cloud"),
    "instant": Disk("no latency", 1),
    "virtio": Disk("virtio-blk, real clock"),
}
MAIN_DISK = "ssd"
SLOW_DISKS = ["slow", "rotating", "cloud"]

ARMS = {
    "stock": Arm("stock", also_warm=True),
    "readahead": Arm("read_ahead_kb 2048", read_ahead_kb=2048),
    "paper": Arm("paper", policy="paper"),
    "adaptive": Arm("adaptive", policy="adaptive", also_warm=True),
    "replay": Arm("record and replay", replays=True),
    "sorted": Arm("replay sorted by block", replays=True, sorts=True),
    # Every first touch of a page misses here, which is how they are counted.
    "no-readahead": Arm("no readahead", read_ahead_kb=0),
}
COMPARED_ARMS = ["stock", "readahead", "paper", "adaptive", "replay", "sorted"]


def without_wait(workload: str) -> Cell:
    return Cell("instant", workload, "stock")


def first_touches(workload: str) -> Cell:
    return Cell("instant", workload, "no-readahead")
