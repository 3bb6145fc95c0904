"""In the guest, on the counted clock: plays the chosen cases of one GUEST in each arm."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import replace
import gc
import os
from pathlib import Path
import shutil
import sys

from bench.figures import stats_line
from bench.results import build_of
from bench.rig import rig_for
from bench.setups import ARMS
from bench.uptime import disks, goals, samples
from bench.uptime.case import Case, Group
from bench.uptime.catalog import chosen_cases
from bench.uptime.machine import Machine
from bench.uptime.pressure import memory_left
from bench.uptime.roots import FOLDER
from bench.uptime.samples import Measured, Sample
from support import MIB, syscalls
from support.disks import NullDisk
from support.module import MODULE

RESULTS = Path("/out/results")


def show(measured: Measured, run: Sample) -> None:
    def against_stock(figure: goals.Figure) -> str:
        return f"({figure(measured, [run]):+6.1%})"

    if not (stock := measured.stock.get(run.work)):
        print(f"    {run.work:<16} {run.phase:<9} {run.ms:8.1f} ms", flush=True)
        return
    line = (f"    {run.work:<16} {run.phase:<9} {run.ms:8.1f} ms for {stock.ms:8.1f} "
            f"{against_stock(goals.TIME)} {run.bytes_read / 1e6:6.1f} MB for "
            f"{stock.bytes_read / 1e6:6.1f}")
    if stock.bytes_read:
        line += f" {against_stock(goals.BYTES)}"
    if measured.instant and stock.bytes_read:
        line += f" wait removed {goals.wait_removed(measured, [run]):.1%}"
    if peer := measured.peer.get(run.work):
        line += (f"\n      its peer {peer.ms:.1f} ms, {peer.bytes_read / 1e6:.1f} MB, "
                 f"wait removed {goals.wait_removed(measured, [peer]):.1%}")
    if run.bystander_ms:
        line += (f"\n      bystander {run.bystander_ms:.1f} ms for {stock.bystander_ms:.1f}, "
                 f"its slowest read {run.slowest_read_ms:.1f} for {stock.slowest_read_ms:.1f}")
    if os.environ["VERBOSE"] and run.module:
        line += f"\n      {stats_line(run.module)}"
    print(line, flush=True)


def play(case: Case, disk: NullDisk, arm: str, latency_us: int,
         show_run: Callable[[Sample], None] = lambda _: None) -> list[Sample]:
    disk.reconfigure(latency_us, mbps=case.mib_per_s if latency_us else 0)
    with rig_for(disk, ARMS[arm]) as rig:
        if rig.clump:
            rig.clump.set(**case.knobs)
        syscalls.lock_memory()
        machine = Machine(rig.volume, rig.clump, case.knobs, show_run, latency_us)
        case.play(machine)
    gc.collect()
    return machine.samples


def measure(group: Group, case: Case, disk: NullDisk) -> Measured:
    def without_module(latency_us: int, played: Case = case) -> dict[str, Sample]:
        return {run.work: run for run in play(played, disk, "stock", latency_us)}

    disk.reconfigure(0)
    with rig_for(disk, ARMS["stock"]) as rig:
        shutil.rmtree(rig.volume / FOLDER, ignore_errors=True)
        (rig.volume / FOLDER).mkdir()
        case.prepare(rig.volume.path)
    needs_instant = any(goal.figure is goals.wait_removed for goal in group.goals)
    with memory_left(case.available_mib * MIB) if case.available_mib else nullcontext():
        measured = Measured(build_of(MODULE), os.environ["PARAMETERS"],
                            without_module(case.latency_us),
                            without_module(0) if needs_instant else {}, [])
        if case.peer:
            measured.peer = without_module(case.latency_us, replace(case, play=case.peer))
        measured.adaptive = play(case, disk, "adaptive", case.latency_us,
                                 lambda run: show(measured, run))
    return measured


def main(guest: str) -> None:
    # A collection would fall into some timed run.
    gc.disable()
    programs = disks.programs_disk() if Path("/dev/vdb").exists() else None
    for group, case in chosen_cases():
        if case.guest != guest:
            continue
        print(f"  {case.name}: {group.title}", flush=True)
        with ExitStack() as undo:
            disk = programs or disks.data_disk()
            if not programs:
                undo.callback(disk.remove)
            measured = measure(group, case, disk)
        measured.save(samples.path_of(RESULTS, case.name))
        for goal in group.goals:
            share = goal.worst(goal.shares(measured))
            print(f"    {goal.what}: {goal.text(share)}, target {goal.target}:",
                  "met" if goal.is_met_by(share) else "missed", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
