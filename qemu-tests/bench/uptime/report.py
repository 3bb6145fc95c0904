"""A table and verdicts for what measure.py measured."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from bench.tables import table
from bench.targets import Verdict
from bench.uptime import samples
from bench.uptime.case import Group
from bench.uptime.catalog import GROUPS
from bench.uptime.goals import Goal
from bench.uptime.samples import Measured


def verdict(what: str, goal: Goal, shares: dict[str, float]) -> Verdict:
    """Names every case that misses the goal, or else the one that is nearest to it."""
    if not shares:
        return Verdict(what, goal.target, "", None)
    missed = [name for name, share in shares.items() if not goal.is_met_by(share)]
    nearest = min(shares, key=lambda name: abs(shares[name] - goal.limit))
    text = "; ".join(f"{goal.text(shares[name])} ({name})" for name in missed or [nearest])
    return Verdict(what, goal.target, text, not missed)


@dataclass
class Uptime:
    cases: dict[str, Measured] = field(default_factory=dict)

    def builds(self) -> set[str]:
        return {measured.build for measured in self.cases.values()}

    def of(self, group: Group) -> dict[str, Measured]:
        return {case.name: self.cases[case.name] for case in group.cases if case.name in self.cases}

    def table(self) -> str:
        rows = []
        for group in GROUPS:
            for name, measured in self.of(group).items():
                for number, goal in enumerate(group.goals):
                    shares = goal.shares(measured)
                    rows.append(["" if number else f"{name} {measured.parameters}".strip(),
                                 goal.what, goal.target, goal.text(goal.worst(shares)),
                                 goal.text(median(shares)) if len(shares) > 1 else ""])
        header = ["case", "figure", "target", "worst", "median"]
        return table(header, rows, text_columns=2) if rows else ""

    def verdicts(self) -> Iterator[Verdict]:
        for group in GROUPS:
            for goal in group.goals:
                yield verdict(f"{goal.what}: {group.title}", goal, {
                    name: goal.worst(goal.shares(measured))
                    for name, measured in self.of(group).items() if not measured.parameters})


def load(folder: Path, names: list[str]) -> Uptime:
    paths = {name: samples.path_of(folder, name) for name in names}
    return Uptime({name: samples.load(path) for name, path in paths.items() if path.exists()})
