"""A week of real programs with no idle time, in which only a shortage of memory empties caches."""

from dataclasses import dataclass
from pathlib import Path
import random
import time

from bench import launch, lookups
from bench.uptime.case import Case, Group
from bench.uptime.goals import BYTES, TIME, Goal, wait_removed
from bench.uptime.machine import Machine, harness_off_the_disk
from bench.uptime.pressure import push_out_the_cache
from bench.uptime.right_run import TREES, add_scripts, grep_in, python_script
from bench.uptime.roots import FOLDER, SCRIPTS
from bench.uptime.samples import Sample
from bench.uptime.service import Service, serving
from bench.workloads import C_SOURCE, Program
from support.filesystems import drop_caches
from support.lab import Lab

DAYS = 7
AVAILABLE_MIB = 112
LOOKUPS_PER_JOB = 300

LOGIN = Program(("/usr/bin/bash", "--login", "-c",
                 "id; date; uname -a; df /; ls -l /etc | sort | tail; perl -MPOSIX -e 1"))
BUILD = Program(("/usr/bin/make", "-sB", "-C", f"/{FOLDER}", "roots", "LDLIBS=-lm"))
BACKUP = Program(("/usr/bin/tar", "-cf", "/dev/zero", "-C", "/", "etc", "srv", "usr/include",
                  "usr/sbin"))
SEARCHES = [*TREES, "/usr/lib/python3/dist-packages/_pytest"]


@dataclass(frozen=True)
class Job:
    """A program, and the queries that the service answers meanwhile.

    They share the one CPU, so that one's gain can delay the other. Hence they are timed as one.
    """

    name: str
    program: Program
    queries: str
    phase: str = "repeated"


def jobs_of(day: int) -> list[Job]:
    def batch(number: int, new: bool = False) -> str:
        lines = lookups.queries(day, new_share=new).splitlines(keepends=True)
        return "".join(lines[number * LOOKUPS_PER_JOB:][:LOOKUPS_PER_JOB])

    script = list(SCRIPTS)[day % 2]
    work = [Job("build", BUILD, batch(1)), Job(script, python_script(script), batch(2)),
            Job("search", grep_in(SEARCHES[day]), batch(0, new=True), "new")]
    random.Random(day).shuffle(work)
    return [Job("login", LOGIN, batch(0)), *work, Job("second login", LOGIN, batch(3)),
            Job("backup", BACKUP, batch(4), "backup")]


def add_project(root: Path) -> None:
    add_scripts(root)
    (root / FOLDER / "roots.c").write_text(C_SOURCE)


def milliseconds_of(job: Job, machine: Machine, service: Service) -> float:
    with Lab() as lab:
        child = machine.child(job.program, lab.cgroup())
        started = time.monotonic_ns()
        service.ask(job.queries)
        launch.run_stages([[child]])
        service.wait()
        return (time.monotonic_ns() - started) / 1e6


def week(machine: Machine) -> None:
    disk, seen = machine.volume.disk, set()
    plan = [jobs_of(day) for day in range(DAYS)]
    samples = []
    drop_caches()
    counted = disk.counters()
    with Lab() as lab, harness_off_the_disk():
        service = lab.enter_context(serving(machine, lab.cgroup()))
        for day, jobs in enumerate(plan, 1):
            for job in jobs:
                ms = milliseconds_of(job, machine, service)
                before, counted = counted, disk.counters()
                samples.append(Sample(f"{day} {job.name}", job.phase if job.name in seen else "new",
                                      ms, (counted - before).bytes))
                seen.add(job.name)
            # A backup alone leaves much in the cache, and other things in each arm.
            push_out_the_cache()
            samples[-1].module = machine.stats()
        disk.settle()
    samples[-1].bytes_read += (disk.counters() - counted).bytes
    for sample in samples:
        machine.record(sample)


GROUPS = [
    Group("a week in the life", [
        Goal("wait removed from repeated work", wait_removed, 0.85, "repeated backup",
             at_least=True, in_total=True),
        Goal("wait removed, backups aside", wait_removed, 0.85, "repeated", at_least=True,
             in_total=True),
        Goal("bytes", BYTES, 0.05, in_total=True),
        Goal("time of any job", TIME, 0.03),
    ], [Case("week", week, "programs", prepare=add_project, available_mib=AVAILABLE_MIB)]),
]
