"""What was measured in a case, and where it is kept."""

from dataclasses import asdict, dataclass, field
import json
from pathlib import Path


@dataclass
class Sample:
    """One run of one job."""

    work: str  # runs that do the same have the same name, and are compared across arms by it
    phase: str  # targets choose their runs by this
    ms: float
    bytes_read: int
    bystander_ms: float = 0
    slowest_read_ms: float = 0  # the bystander's
    module: dict[str, int] = field(default_factory=dict)  # its stats after the run


@dataclass
class Measured:
    build: str
    parameters: str
    stock: dict[str, Sample]  # by work
    instant: dict[str, Sample]  # stock on a disk with no latency, if a target needs it
    adaptive: list[Sample]
    peer: dict[str, Sample] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(asdict(self), indent=1) + "\n")


def path_of(folder: Path, case: str) -> Path:
    return folder / "uptime" / f"{case}.json"


def load(path: Path) -> Measured:
    fields = json.loads(path.read_text())
    for arm in "stock", "instant", "peer":
        fields[arm] = {work: Sample(**sample) for work, sample in fields.get(arm, {}).items()}
    fields["adaptive"] = [Sample(**sample) for sample in fields["adaptive"]]
    return Measured(**fields)
