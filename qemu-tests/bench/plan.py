"""On the host: turns SET, DISK, WORKLOAD, CASE and ARM into the measurements still to be made.

`images` prints the images that the chosen workloads need, and `arms` the chosen arms.
`cells IMAGE ...` prints CELL=KEY for each measurement on that image whose result is missing or
stale, or whose arm was named in ARM.
"""

from collections.abc import Iterable
import hashlib
import os
from pathlib import Path
import sys

from bench import choice, results, setups
from bench.results import Cell
from bench.sets import ALL_WORKLOADS, CASES, COSTS, DEFAULT_SET, OTHER_WORKLOADS, SETS, BenchSet
from bench.setups import ARMS, COMPARED_ARMS, DISKS
from bench.workloads import WORKLOADS


def chosen(variable: str, known: Iterable[str], default: list[str]) -> list[str]:
    names = os.environ.get(variable, "").replace(",", " ").split()
    for name in names:
        if name not in known:
            sys.exit(f"clump: there is no {variable}={name}. Choose from: {', '.join(known)}")
    return names or default


def chosen_set() -> BenchSet:
    name, *others = chosen("SET", SETS, [DEFAULT_SET])
    if others:
        sys.exit(f"clump: SET names one set. Choose from: {', '.join(SETS)}")
    return SETS[name]


def chosen_cases() -> dict[str, list[str]]:
    """By workload."""
    workloads = [name for name in chosen("WORKLOAD", [*ALL_WORKLOADS, "costs"], list(CASES))
                 if name in CASES]
    known = [name for workload in workloads for name in CASES[workload]]
    for pattern in choice.patterns():
        if not any(pattern in name for name in known):
            sys.exit(f"clump: no case has '{pattern}' in its name. Choose from: "
                     f"{', '.join(known) or 'those of WORKLOAD=limits,uptime'}")
    return {workload: list(filter(choice.is_chosen, CASES[workload])) for workload in workloads}


def chosen_workloads() -> list[str]:
    if choice.patterns():
        return [workload for workload, names in chosen_cases().items() if names]
    names = chosen("WORKLOAD", [*ALL_WORKLOADS, "costs"], chosen_set().workloads)
    return [part for name in names for part in (COSTS if name == "costs" else [name])]


def chosen_arms() -> list[str]:
    return chosen("ARM", COMPARED_ARMS, chosen_set().arms)


def cells_of(workload: str) -> list[Cell]:
    """The chosen ones, and those that their figures are worked out from."""
    disks = chosen("DISK", DISKS, chosen_set().disks)
    cells = [Cell(disk, workload, arm) for disk in disks for arm in ["stock", *chosen_arms()]]
    if disks != ["virtio"]:
        cells += [setups.without_wait(workload), setups.first_touches(workload)]
    return list(dict.fromkeys(cells))


def key_of(cell: Cell, platform: str, module: Path) -> str:
    workload, arm = WORKLOADS[cell.workload], ARMS[cell.arm]
    facts: list[object] = [platform, DISKS[cell.disk], arm, workload.stages(0), workload.memory_mib]
    if arm.policy:
        facts += [results.build_of(module), os.environ["PARAMETERS"], os.environ["LEARN"]]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def print_cells(image: str, platform: str, module: Path, folder: Path) -> None:
    named = chosen("ARM", COMPARED_ARMS, [])
    for name in chosen_workloads():
        if name in OTHER_WORKLOADS or WORKLOADS[name].image != image:
            continue
        for cell in cells_of(name):
            key, path = key_of(cell, platform, module), cell.path(folder)
            if cell.arm in named or not path.exists() or results.load(path).key != key:
                print(f"{cell}={key}")


def print_images() -> None:
    chosen_arms()
    disks = chosen("DISK", DISKS, [])
    if "virtio" in disks and len(disks) > 1:
        sys.exit("clump: DISK=virtio runs on another clock, so choose it alone")
    print(*dict.fromkeys(WORKLOADS[name].image if name in WORKLOADS else name
                         for name in chosen_workloads()))


if __name__ == "__main__":
    if sys.argv[1] == "images":
        print_images()
    elif sys.argv[1] == "arms":
        print(*chosen_arms())
    else:
        print_cells(sys.argv[2], sys.argv[3], Path(sys.argv[4]), Path(sys.argv[5]))
