"""On the host: prints the table of `make demo`."""

from pathlib import Path
import sys

from bench import results, setups
from bench.figures import megabytes, percent, wait_removed
from bench.results import Cell, Run
from bench.workloads import WORKLOADS

ROW = "{:<16} {:<22} {:>8} {:>11} {:>8} {:>13}"


def print_row(title: str, arm: str, run: Run, removed: str = "") -> None:
    print(ROW.format(title, arm, f"{run.ms:.0f}", run.requests, megabytes(run.bytes_read), removed)
          .rstrip())


def main(folder: Path) -> None:
    measured = results.load_all(folder)
    print("\n" + ROW.format("cold start", "", "time, ms", "disk reads", "MB read", "wait removed"))
    for name, workload in WORKLOADS.items():
        cell = Cell(setups.MAIN_DISK, name, "adaptive")
        if cell in measured:
            ours = measured[cell].cold
            print_row(workload.title, "stock", measured[cell._replace(arm="stock")].cold)
            print_row("", "with clump", ours, percent(wait_removed(measured, cell, ours), 0))
            print_row("", "disk with no latency", measured[setups.without_wait(name)].cold)
    any_result = next(iter(measured.values()))
    print(f"\nLinux {any_result.kernel}, ext4, read_ahead_kb {any_result.read_ahead_kb}. "
          "The module had one run to learn from.\n"
          f"Disk ({setups.DISKS[setups.MAIN_DISK].title}) and CPU "
          "(one instruction per ns) are emulated.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
