"""In the guest, on the counted clock: runs limit_cases.py without the module and with it."""

from collections.abc import Callable
from dataclasses import asdict
import gc
import json
import os
from pathlib import Path

from bench.limit_cases import LIMITS
from bench.results import build_of
from bench.rig import load_module, pause_khugepaged
from support import syscalls
from support.lab import Lab
from support.module import MODULE
from support.scenarios import Scenario

RESULT = Path("/out/results/limits.json")


def measure(make: Callable[[Lab], Scenario]) -> dict[str, list[dict[str, float]]]:
    with Lab() as lab:
        scenario = make(lab)
        stock = scenario.without_module()
        clump = load_module("adaptive")
        lab.callback(clump.unload)
        ours = scenario.with_module(clump)
    return {"stock": [asdict(cost) for cost in stock], "adaptive": [asdict(cost) for cost in ours]}


def main() -> None:
    pause_khugepaged()
    # Readers are forks of this process; a collection in one would copy all of its pages.
    gc.freeze()
    syscalls.lock_memory()
    runs: dict[str, dict[str, object]] = {}
    for limit in LIMITS:
        for case, make in limit.cases.items():
            print(f"  {limit.title}: {case}", flush=True)
            runs.setdefault(limit.title, {})[case] = measure(make)
    RESULT.write_text(json.dumps(
        {"build": build_of(MODULE), "parameters": os.environ["PARAMETERS"], "runs": runs}))


if __name__ == "__main__":
    main()
