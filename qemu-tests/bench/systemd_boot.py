"""On the host: turns the figures of scripts/boot-bench into results.

`options DISK` prints that script's options for a disk; `keep DISK ARM RESULTS MODULE` reads the
lines that it printed.
"""

import json
import os
from pathlib import Path
import sys

from bench import setups
from bench.results import Cell, Result, Run, build_of
from bench.setups import ARMS, DISKS

WORKLOAD = "systemd-boot"


def print_options(name: str) -> None:
    disk = DISKS[name]
    if not disk.latency_ns:
        sys.exit(f"clump: the systemd boot needs a disk of null_blk, not DISK={name}")
    print("--latency-us", disk.latency_ns // 1000, "--queue-depth", disk.queue_depth,
          "--mbps", disk.mib_per_s)


def keep(disk: str, arm: str, folder: Path, module: Path) -> None:
    boots = [Run(boot["ms"], boot["requests"], boot["bytes_read"], module=boot["clump"])
             for boot in map(json.loads, sys.stdin)]
    if not boots:
        sys.exit("clump: no boot was measured")
    cell = setups.without_wait(WORKLOAD) if arm == "no-latency" else Cell(disk, WORKLOAD, arm)
    parameters, build = "", ""
    if ARMS[cell.arm].policy:
        parameters, build = os.environ["PARAMETERS"], build_of(module)
    Result("", "", 0, parameters, boots[:-1], boots[-1], None, build).save(cell.path(folder))


if __name__ == "__main__":
    if sys.argv[1] == "options":
        print_options(sys.argv[2])
    else:
        keep(sys.argv[2], sys.argv[3], Path(sys.argv[4]), Path(sys.argv[5]))
