"""Starts a run's jobs and times them, with the harness's own work kept off the clock."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
import os
from pathlib import Path
import tempfile
import time
import traceback

from bench import boot_reads, kvm_guests
from bench.workloads import Job, Program

# A random hash seed would make Python's own work differ from run to run.
ENVIRONMENT = {"PATH": "/usr/bin", "LC_ALL": "C.UTF-8", "PYTHONHASHSEED": "0"}

Action = Callable[[], None]


class Child:
    """A process that is forked ahead of the run, and waits in `cgroup` until it is started."""

    def __init__(self, action: Action, cgroup: Path) -> None:
        gate, self.opener = os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                os.close(self.opener)
                if os.read(gate, 1):
                    action()
                os._exit(0)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
        os.close(gate)
        (cgroup / "cgroup.procs").write_text(str(self.pid))

    def start(self) -> None:
        os.write(self.opener, b"!")

    def wait(self) -> None:
        status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        os.close(self.opener)
        if status:
            raise RuntimeError(f"a job ended with status {status}")


def execution_of(program: Program, root: Path, output: int | None = None,
                 source: int | None = None) -> Action:
    """`output` and `source` are descriptors that take the place of its temporary files."""
    stdin = tempfile.TemporaryFile()
    stdin.write(program.stdin.encode() if isinstance(program.stdin, str) else program.stdin)
    stdin.seek(0)
    stdout = tempfile.TemporaryFile()

    def execute() -> None:
        os.dup2(source or stdin.fileno(), 0)
        os.dup2(output or stdout.fileno(), 1)
        os.chroot(root)
        os.chdir("/")
        os.execve(program.command[0], program.command, ENVIRONMENT)

    return execute


def prepared(job: Job, root: Path) -> AbstractContextManager[Action]:
    """The job is to run within this context, which then cleans up after it."""
    if isinstance(job, kvm_guests.Guest):
        return kvm_guests.prepared(job, root)
    if isinstance(job, Program):
        return nullcontext(execution_of(job, root))
    return nullcontext(boot_reads.player(root, job))


def run_stages(stages: list[list[Child]], beside: Child | None = None) -> float:
    """Milliseconds until the last stage has ended; `beside` starts first and is not waited for."""
    started = time.monotonic_ns()
    if beside:
        beside.start()
    for stage in stages:
        for child in stage:
            child.start()
        for child in stage:
            child.wait()
    return (time.monotonic_ns() - started) / 1e6
