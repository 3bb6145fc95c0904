"""A table and verdicts for what limits.py measured. The worst single run decides."""

from collections.abc import Iterator
from dataclasses import dataclass, field
import json
from pathlib import Path
from statistics import median

from bench.figures import percent
from bench.limit_cases import LIMITS, Limit, path_of
from bench.tables import table
from bench.targets import Verdict, worst

RunsByArm = dict[str, list[dict[str, float]]]


def excess(runs: RunsByArm, figure: str) -> list[float]:
    """Of each run over the same run without the module."""
    return [ours[figure] / stock[figure] - 1
            for stock, ours in zip(runs["stock"], runs["adaptive"], strict=True)]


def worst_and_median(shares: list[float]) -> list[str]:
    return [percent(max(shares), 1, "+"), percent(median(shares), 1, "+")]


@dataclass
class Measured:
    build: str
    parameters: str
    runs: RunsByArm


@dataclass
class Limits:
    cases: dict[str, Measured] = field(default_factory=dict)

    def builds(self) -> set[str]:
        return {measured.build for measured in self.cases.values()}

    def of(self, limit: Limit) -> dict[str, Measured]:
        return {case: self.cases[limit.name_of(case)]
                for case in limit.cases if limit.name_of(case) in self.cases}

    def table(self) -> str:
        rows = [["" if number else limit.title, f"{case} {one.parameters}".strip(),
                 str(len(one.runs["stock"])), *worst_and_median(excess(one.runs, "seconds")),
                 *(["", ""] if limit.more_bytes is None
                   else worst_and_median(excess(one.runs, "pages")))]
                for limit in LIMITS for number, (case, one) in enumerate(self.of(limit).items())]
        header = ["against stock", "case", "runs", "time: worst", "median", "bytes: worst",
                  "median"]
        return table(header, rows, text_columns=2) if rows else ""

    def verdicts(self) -> Iterator[Verdict]:
        for limit in LIMITS:
            cases = {case: one.runs for case, one in self.of(limit).items() if not one.parameters}
            for what, figure, most in (("time", "seconds", limit.more_time),
                                       ("bytes", "pages", limit.more_bytes)):
                if most is not None:
                    yield worst(f"{what} of any run: {limit.title}", most,
                                {case: max(excess(runs, figure)) for case, runs in cases.items()})


def load(folder: Path, names: list[str]) -> Limits:
    paths = {name: path_of(folder, name) for name in names}
    return Limits({name: Measured(**json.loads(path.read_text()))
                   for name, path in paths.items() if path.exists()})
