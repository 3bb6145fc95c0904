"""The figures that a case is judged by, and the limits on them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from statistics import mean

from bench.figures import percent
from bench.uptime.samples import Measured, Sample
from support import PAGE

# Of some runs with the module, taken together.
Figure = Callable[[Measured, list[Sample]], float]


def excess(name: str) -> Figure:
    def figure(measured: Measured, runs: list[Sample]) -> float:
        ours: float = sum(getattr(run, name) for run in runs)
        stock: float = sum(getattr(measured.stock[run.work], name) for run in runs)
        return ours / stock - 1

    return figure


TIME, BYTES = excess("ms"), excess("bytes_read")
BYSTANDER, SLOWEST_READ = excess("bystander_ms"), excess("slowest_read_ms")


def gain(measured: Measured, runs: list[Sample]) -> float:
    return mean(measured.stock[run.work].ms - run.ms for run in runs)


def wait_removed(measured: Measured, runs: list[Sample]) -> float:
    return gain(measured, runs) / gain(measured, [measured.instant[run.work] for run in runs])


def lead_over_peer(measured: Measured, runs: list[Sample]) -> float:
    peers = [measured.peer[run.work] for run in runs]
    return wait_removed(measured, runs) - wait_removed(measured, peers)


def gain_kept(measured: Measured, runs: list[Sample]) -> float:
    """Of the gain in the phase `learned`. Where that had none, none is kept."""
    before = gain(measured, [run for run in measured.adaptive if run.phase == "learned"])
    return gain(measured, runs) / before if before > 0 else 0


def added(measured: Measured, runs: list[Sample], stat: str) -> int:
    """To one of the module's stats. None of the runs may be the first."""
    return sum(run.module[stat] - before.module[stat]
               for before, run in pairwise(measured.adaptive) if any(run is one for one in runs))


def prefetched(measured: Measured, runs: list[Sample]) -> float:
    return added(measured, runs, "prefetched") * PAGE / sum(run.bytes_read for run in runs)


def model_growth(measured: Measured, runs: list[Sample]) -> float:
    return added(measured, runs, "model_bytes") / runs[-1].module["model_bytes"]


@dataclass(frozen=True)
class Goal:
    what: str
    figure: Figure
    limit: float
    phases: str = ""  # of the runs that it judges, with spaces between; by default all
    at_least: bool = False
    in_total: bool = False  # otherwise the worst run decides

    def shares(self, measured: Measured) -> list[float]:
        runs = [run for run in measured.adaptive
                if not self.phases or run.phase in self.phases.split()]
        groups = [runs] if self.in_total else [[run] for run in runs]
        return [self.figure(measured, group) for group in groups]

    def worst(self, shares: list[float]) -> float:
        return min(shares) if self.at_least else max(shares)

    def is_met_by(self, share: float) -> bool:
        return share >= self.limit if self.at_least else share <= self.limit

    def text(self, share: float, digits: int = 1) -> str:
        return percent(share, digits, "" if self.at_least else "+")

    @property
    def target(self) -> str:
        return f"{'≥' if self.at_least else '≤'} {self.text(self.limit, 0)}"
