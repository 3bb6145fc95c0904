"""ftrace, as a witness that does not depend on the module's own stats."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .disks import Disk
from .shell import get, put

INSTANCE = Path("/sys/kernel/tracing/instances/tests")
BLOCK_EVENTS = ("block/block_rq_issue", "block/block_rq_complete")
_READ = re.compile(
    r" ([\d.]+): block_rq_(issue|complete): (\d+,\d+) R\w* .* \+ (\d+) (\w+),\d+,(\d+)")


@contextmanager
def traced(*events: str) -> Iterator[list[str]]:
    """Yields a list that holds the events' lines once the block has ended."""
    lines: list[str] = []
    INSTANCE.mkdir()
    try:
        put(INSTANCE / "trace_clock", "mono")
        for event in events:
            put(INSTANCE / "events" / event / "enable", 1)
        yield lines
        put(INSTANCE / "tracing_on", 0)
        lines += [line for line in get(INSTANCE / "trace").splitlines() if line[0] != "#"]
    finally:
        os.rmdir(INSTANCE)


def fields_of(lines: list[str], event: str) -> list[dict[str, str]]:
    """The NAME=VALUE pairs of each of the event's lines."""
    return [dict(re.findall(r"(\w+)=(\S+)", line)) for line in lines if f" {event}: " in line]


@dataclass(frozen=True)
class BlockRead:
    """A read request that was handed to the driver, or that came back."""

    time: float
    issued: bool
    bytes: int
    lowest_priority: bool


def block_reads(lines: list[str], disk: Disk) -> list[BlockRead]:
    number = get(disk.sysfs / "dev").replace(":", ",")
    return [
        BlockRead(float(found[1]), found[2] == "issue", int(found[4]) * 512,
                  (found[5], found[6]) == ("be", "7"))
        for found in map(_READ.search, lines) if found and found[3] == number
    ]
