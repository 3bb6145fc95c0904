"""In the guest: a database server that stays up, so that no launch announces its reads."""

from collections.abc import Iterator
from contextlib import contextmanager
import fcntl
import os
from typing import NamedTuple

from bench import launch
from bench.uptime.machine import Machine
from bench.workloads import sqlite
from support import MIB
from support.cgroups import Cgroup

BATCH_BYTES = MIB // 4


class Service(NamedTuple):
    queries: int
    answers: int

    def ask(self, queries: str) -> None:
        """One answer for the batch, so that the client takes none of the one CPU meanwhile."""
        os.write(self.queries, f".output /dev/null\n{queries}.output\nSELECT 1;\n".encode())

    def wait(self) -> None:
        if not os.read(self.answers, 100):
            raise RuntimeError("the service has ended")


@contextmanager
def serving(machine: Machine, cgroup: Cgroup) -> Iterator[Service]:
    (its_input, queries), (answers, its_output) = os.pipe(), os.pipe()
    fcntl.fcntl(queries, fcntl.F_SETPIPE_SZ, BATCH_BYTES)
    server = launch.Child(
        launch.execution_of(sqlite(), machine.volume.path, its_output, its_input), cgroup.path)
    os.close(its_input)
    os.close(its_output)
    server.start()
    try:
        yield Service(queries, answers)
    finally:
        os.close(queries)
        server.wait()
        os.close(answers)
