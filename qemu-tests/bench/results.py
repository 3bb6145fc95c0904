"""What is measured for one disk, workload and arm, and where it is kept."""

from dataclasses import asdict, dataclass, field
import hashlib
import json
from pathlib import Path
from typing import NamedTuple


class Cell(NamedTuple):
    disk: str
    workload: str
    arm: str

    def __str__(self) -> str:
        return "/".join(self)

    def path(self, folder: Path) -> Path:
        return folder / f"{self}.json"


@dataclass
class Run:
    ms: float
    requests: int
    bytes_read: int
    fault_misses: int = 0
    read_misses: int = 0
    read_miss_pages: int = 0
    refaults: int = 0
    module: dict[str, int] = field(default_factory=dict)  # its stats after the run
    estimated_ms: float | None = None  # what the module thinks that it has saved in this run


@dataclass
class Result:
    key: str  # changes with anything that makes the result stale
    kernel: str
    read_ahead_kb: int
    parameters: str
    learning: list[Run]
    cold: Run
    warm: Run | None
    build: str = ""  # which build of the module, if the arm uses it

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(asdict(self), indent=1) + "\n")


def build_of(module: Path) -> str:
    return hashlib.sha256(module.read_bytes()).hexdigest()[:10]


def load(path: Path) -> Result:
    fields = json.loads(path.read_text())
    fields["learning"] = [Run(**run) for run in fields["learning"]]
    fields["cold"] = Run(**fields["cold"])
    fields["warm"] = fields["warm"] and Run(**fields["warm"])
    return Result(**fields)


def load_all(folder: Path) -> dict[Cell, Result]:
    return {Cell(*path.relative_to(folder).with_suffix("").parts): load(path)
            for path in sorted(folder.glob("*/*/*.json"))}
