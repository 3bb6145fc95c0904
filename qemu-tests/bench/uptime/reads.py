"""Jobs for reader.c, and the places that they read."""

from array import array
from collections.abc import Iterable
from pathlib import Path
import random
import shutil

from bench.uptime.roots import FOLDER
from bench.workloads import Program
from support import PAGE

KIB = 1024
DATA, OTHER_DATA, BYSTANDER_DATA = "/huge0", "/huge1", "/huge2"


def reader(offsets: Iterable[int], size: int = PAGE, way: str = "read", at_once: int = 1,
           file: str = DATA, program: str = "/reader") -> Program:
    """The offsets are its input, so its arguments do not tell one set of them from another."""
    return Program((program, way, file, str(size), str(at_once)), array("Q", offsets).tobytes())


def scattered(count: int, size: int = PAGE, part: int = 0) -> list[int]:
    """Offsets too far apart for Linux's readahead. No two parts of one `count` share any."""
    slots = list(range(part * count + 1, (part + 1) * count + 1))
    random.Random(part).shuffle(slots)
    return [4 * size * slot for slot in slots]


def add_programs(root: Path, count: int) -> None:
    for number in range(count):
        shutil.copy(root / "reader", root / FOLDER / str(number))


def numbered(number: int, pages: int) -> Program:
    """One of the programs of `add_programs`. Each reads pages of its own."""
    return reader(scattered(pages, part=number), program=f"/{FOLDER}/{number}")


def sequential(count: int, size: int) -> range:
    return range(0, count * size, size)


def skewed(count: int, size: int, slots: int, seed: int) -> list[int]:
    """Zipf's law. Every seed has the same favourites, and draws them in another order."""
    by_rank = random.Random(0).sample(range(slots), slots)
    weights = [1 / (rank + 1) for rank in range(slots)]
    return [size * slot for slot in random.Random(seed).choices(by_rank, weights, k=count)]
