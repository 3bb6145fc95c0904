"""What must not cost a learned launch its gain, and what must still be given up."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
import tempfile
import time

from bench.uptime.case import Case, Group
from bench.uptime.goals import Goal, gain_kept, model_growth, prefetched
from bench.uptime.machine import LEARNING_RUNS, Machine
from bench.uptime.pressure import meminfo, memory_left
from bench.uptime.reads import (KIB, OTHER_DATA, add_programs, numbered, reader, scattered,
                                sequential)
from bench.uptime.right_run import add_scripts, python_script
from bench.uptime.roots import install_python
from bench.workloads import Program
from support import MIB

LAUNCH = python_script("mail")
# A stream would need tens of gigabytes to overflow the default cap.
SMALL_CAP = {"max_model_kb": 256}
# With /dev/null for an archive, tar would read no file.
BACKUP = Program(("/usr/bin/tar", "-cf", "/dev/zero", "-C", "/", "usr"))
OLD_PROGRAMS, NEW_PROGRAMS, PROGRAM_PAGES = 12, 4, 2000
# An idle day would take the host several minutes.
PAUSE_SECONDS = 3600

# It is given the folder of the saved model.
Event = Callable[[Machine, Path], None]


def add_launch(root: Path) -> None:
    install_python(root)
    add_scripts(root)


def stream(size: int) -> Program:
    return reader(sequential(size // (128 * KIB), 128 * KIB), 128 * KIB)


def one_off_reads(machine: Machine, _: Path) -> None:
    machine.untimed(reader(scattered(400_000)))


def full_memory(machine: Machine, _: Path) -> None:
    """The stream keeps reclaim at work, and with it the shrinkers."""
    with memory_left(meminfo("MemTotal") // 50):
        end = time.monotonic() + 0.5
        while time.monotonic() < end:
            machine.untimed(stream(64 * MIB))


def long_stream(machine: Machine, _: Path) -> None:
    machine.untimed(stream(2048 * MIB))


def backup(machine: Machine, _: Path) -> None:
    machine.untimed(BACKUP)


def short_boots(machine: Machine, saved: Path) -> None:
    for _ in range(5):
        machine.reboot(saved)
        machine.untimed(reader(scattered(500)))
        machine.save(saved)


def launch_after(machine: Machine, event: Event) -> None:
    machine.teach("launch", LAUNCH)
    machine.cold("launch", LAUNCH, "learned")
    if not machine.clump:
        return
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder)
        machine.save(saved)
        machine.go_cold()
        event(machine, saved)
        # Before the launch runs again, since that would teach it anew.
        machine.save(saved)
        machine.cold("launch", LAUNCH, "memory")
        machine.reboot(saved)
        machine.cold("launch", LAUNCH, "saved")


def idle_readers(machine: Machine) -> None:
    known, new = reader(scattered(1500)), reader(scattered(1500), file=OTHER_DATA)
    machine.teach("known", known)
    for name, program in ("known", known), ("new", new), ("new", new):
        machine.cold(name, program, "idle", idle_class=True)


def changed_launch(machine: Machine, changed_share: float) -> None:
    old, new = scattered(1500), scattered(1500, part=1)
    every = round(1 / changed_share)
    changed = old.copy()
    changed[::every] = new[::every]
    for name, offsets, phase in ("old", old, "learned"), ("changed", changed, "afterwards"):
        machine.teach(name, reader(offsets))
        machine.cold(name, reader(offsets), phase)


def retired_programs(machine: Machine) -> None:
    """The old programs overflow the cap, and have all paid. The new ones need a quarter of it."""
    def run(number: int, phase: str) -> None:
        machine.cold(f"program {number}", numbered(number, PROGRAM_PAGES), phase)

    for number in range(OLD_PROGRAMS):
        for _ in range(LEARNING_RUNS):
            run(number, "teach")
        if number == 0:
            run(number, "learned")
    if machine.clump:
        time.sleep(PAUSE_SECONDS)
    for phase in ["teach"] * LEARNING_RUNS + ["afterwards"]:
        for number in range(OLD_PROGRAMS, OLD_PROGRAMS + NEW_PROGRAMS):
            run(number, phase)


GROUPS = [
    Group("a launch after other events", [
        Goal("gain kept in memory", gain_kept, 0.95, "memory", at_least=True),
        Goal("gain kept in the saved file", gain_kept, 0.95, "saved", at_least=True),
    ], [
        Case("after-one-off-reads", partial(launch_after, event=one_off_reads), prepare=add_launch),
        Case("after-full-memory", partial(launch_after, event=full_memory), prepare=add_launch),
        Case("after-stream", partial(launch_after, event=long_stream), prepare=add_launch,
             knobs=SMALL_CAP),
        Case("after-backup", partial(launch_after, event=backup), "programs", prepare=add_scripts,
             knobs=SMALL_CAP),
        Case("after-short-boots", partial(launch_after, event=short_boots), prepare=add_launch)]),
    Group("readers in the idle I/O class", [
        Goal("prefetched, of what was read", prefetched, 0, "idle"),
        Goal("growth of the model", model_growth, 0, "idle"),
    ], [Case("idle-class", idle_readers)]),
    Group("new work in place of old", [
        Goal("gain after three runs", gain_kept, 0.95, "afterwards", at_least=True),
    ], [
        Case("relearn-a-third", partial(changed_launch, changed_share=1 / 3)),
        Case("relearn-all", partial(changed_launch, changed_share=1)),
        Case("retired-programs", retired_programs, knobs={"max_model_kb": 128},
             prepare=partial(add_programs, count=OLD_PROGRAMS + NEW_PROGRAMS))]),
]
