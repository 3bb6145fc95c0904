"""PostgreSQL restarts, and comes back to its hot pages in a new order."""

from functools import partial
import os
import signal
import time

from bench import launch
from bench.uptime.case import Case, Group
from bench.uptime.goals import BYTES, Goal, lead_over_peer, wait_removed
from bench.uptime.machine import LEARNING_RUNS, Machine, harness_off_the_disk
from bench.uptime.new_order import RUNS, phase_of
from bench.uptime.samples import Sample
from bench.workloads import Program
from support import MIB
from support.cgroups import Cgroup
from support.lab import Lab

PROGRAMS, DATABASE = "/usr/lib/postgresql/17/bin", "srv/db"
SELECTS = 5000
# 63% of them go to the first twentieth of the table, and 95% to the first three twentieths.
SCRIPT = r"""
\set aid random_exponential(1, 100000 * :scale, 20)
SELECT abalance FROM pgbench_accounts WHERE aid = :aid;
"""
# Without /dev/shm, shared memory has to be System V's.
SETTINGS = ("listen_addresses=", "unix_socket_directories=/tmp", "dynamic_shared_memory_type=sysv")
# That leaves some 9 MiB of page cache for the 12 MiB of table and index that a run reads.
SHORT_MIB, SHORT_SETTINGS = 28, ("shared_buffers=4MB",)


def server(settings: tuple[str, ...]) -> Program:
    return Program(("/usr/bin/setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups",
                    f"{PROGRAMS}/postgres", "-D", f"/{DATABASE}",
                    *(f"--{setting}" for setting in SETTINGS + settings)))


def client(seed: int) -> Program:
    return Program((f"{PROGRAMS}/pgbench", "--host=/tmp", "--username=postgres", "--no-vacuum",
                    "--protocol=prepared", "--file=-", "--scale=5", f"--transactions={SELECTS}",
                    f"--random-seed={seed}", "postgres"), SCRIPT)


def child_with_log(machine: Machine, program: Program, cgroup: Cgroup, log: int) -> launch.Child:
    execute = launch.execution_of(program, machine.here.root)

    def action() -> None:
        os.dup2(log, 2)
        execute()

    return launch.Child(action, cgroup.path)


def wait_until_ready(log: int) -> None:
    """pg_ctl would look only ten times a second."""
    text = b""
    while b"ready to accept connections" not in text:
        if not (more := os.read(log, 4096)):
            raise RuntimeError(f"PostgreSQL did not start: {text.decode()}")
        text += more


def restart(machine: Machine, run: int, settings: tuple[str, ...], memory_mib: int | None) -> None:
    """Timed from the server's start to the client's exit. The bytes include the shutdown's."""
    disk = machine.here.disk
    with Lab() as lab:
        log, its_log = os.pipe()
        lab.callback(os.close, log)
        cgroup = lab.cgroup(memory_mib and memory_mib * MIB)
        postgres = child_with_log(machine, server(settings), cgroup, its_log)
        os.close(its_log)
        pgbench = machine.child(client(run + 1), lab.cgroup())
        machine.go_cold()
        before = disk.counters()
        with harness_off_the_disk():
            started = time.monotonic_ns()
            postgres.start()
            wait_until_ready(log)
            launch.run_stages([[pgbench]])
            ms = (time.monotonic_ns() - started) / 1e6
        os.kill(postgres.pid, signal.SIGINT)
        postgres.wait()
        disk.settle()
        read = (disk.counters() - before).bytes
    machine.record(Sample(f"seed {run + 1}", phase_of(run), ms, read, module=machine.stats()))


def restarts(machine: Machine, settings: tuple[str, ...] = (), memory_mib: int | None = None,
             learns: bool = False) -> None:
    """A run takes the host some ten seconds, so an arm that learns nothing is not taught."""
    for run in range(0 if learns or machine.clump else LEARNING_RUNS, RUNS):
        restart(machine, run, settings, memory_mib)


def with_prewarm(machine: Machine) -> None:
    """It notes what is in the server's buffers at each shutdown, and reads that at the start."""
    restarts(machine, ("shared_preload_libraries=pg_prewarm",), learns=True)
    (machine.here.root / DATABASE / "autoprewarm.blocks").unlink()


GROUPS = [
    Group("PostgreSQL restarts", [
        Goal("wait removed", wait_removed, 0.85, "learned", at_least=True),
        Goal("bytes", BYTES, 0.15, "learned"),
        Goal("wait removed, less pg_prewarm's", lead_over_peer, 0, "learned", at_least=True),
    ], [Case("postgres-restart", restarts, "postgres", peer=with_prewarm)]),
    Group("PostgreSQL restarts in too little memory", [
        Goal("wait removed", wait_removed, 0.50, "learned", at_least=True),
        Goal("bytes", BYTES, 0.10, "learned"),
    ], [Case("postgres-short", partial(restarts, settings=SHORT_SETTINGS, memory_mib=SHORT_MIB),
             "postgres")]),
]
