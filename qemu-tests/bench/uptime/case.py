"""What a case consists of."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from bench.uptime.goals import Goal
from bench.uptime.machine import Machine


@dataclass(frozen=True)
class Case:
    name: str
    play: Callable[[Machine], None]  # once in each arm
    guest: str = "data"  # scripts/bench has each one's memory and image
    latency_us: int = 500
    mib_per_s: int = 0
    prepare: Callable[[Path], object] = lambda _: None  # adds its files to the disk's root
    knobs: dict[str, int] = field(default_factory=dict)
    available_mib: int | None = None  # the rest of the guest's memory is taken, alike in every arm
    peer: Callable[[Machine], None] | None = None  # the same work with another remedy, on stock


@dataclass(frozen=True)
class Group:
    """Cases that are held to the same goals."""

    title: str
    goals: list[Goal]
    cases: list[Case]
