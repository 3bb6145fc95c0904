"""In the guest, on the counted clock: runs limit_cases.py without the module and with it."""

from collections.abc import Callable
from dataclasses import asdict
import gc
import json
import os
from pathlib import Path

from bench.choice import is_chosen
from bench.figures import megabytes, stats_line
from bench.limit_cases import LIMITS, path_of
from bench.results import build_of
from bench.rig import load_module, pause_khugepaged
from support import PAGE, syscalls
from support.lab import Lab
from support.module import MODULE
from support.scenarios import Scenario

RESULTS = Path("/out/results")


def measure(make: Callable[[Lab], Scenario]) -> dict[str, list[dict[str, float]]]:
    with Lab() as lab:
        scenario = make(lab)
        stock = scenario.without_module()
        clump = load_module("adaptive")
        lab.callback(clump.unload)
        ours = scenario.with_module(clump)
        stats = clump.device(scenario.disk.name).stats()
    for theirs, run in zip(stock, ours):
        print(f"    {run.seconds * 1e3:8.1f} ms for {theirs.seconds * 1e3:8.1f} "
              f"({run.seconds / theirs.seconds - 1:+6.1%}) {megabytes(run.pages * PAGE):>6} MB for "
              f"{megabytes(theirs.pages * PAGE):>6} ({run.pages / theirs.pages - 1:+6.1%})")
    if os.environ["VERBOSE"]:
        print("     ", stats_line(stats))
    return {"stock": [asdict(cost) for cost in stock], "adaptive": [asdict(cost) for cost in ours]}


def main() -> None:
    pause_khugepaged()
    # Readers are forks of this process; a collection in one would copy all of its pages.
    gc.freeze()
    syscalls.lock_memory()
    (RESULTS / "limits").mkdir()
    for limit in LIMITS:
        for case, make in limit.cases.items():
            if is_chosen(name := limit.name_of(case)):
                print(f"  {name}", flush=True)
                path_of(RESULTS, name).write_text(json.dumps({
                    "build": build_of(MODULE), "parameters": os.environ["PARAMETERS"],
                    "runs": measure(make)}))


if __name__ == "__main__":
    main()
