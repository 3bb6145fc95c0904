"""A table and verdicts for what limits.py measured. The worst single run decides."""

from collections.abc import Iterator
from dataclasses import dataclass, field
import json
from pathlib import Path
from statistics import median

from bench.figures import percent
from bench.limit_cases import LIMITS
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
class Limits:
    build: str = ""
    parameters: str = ""
    runs: dict[str, dict[str, RunsByArm]] = field(default_factory=dict)  # by title and case

    def table(self) -> str:
        rows = [["" if number else limit.title, f"{case} {self.parameters}".strip(),
                 str(len(runs["stock"])), *worst_and_median(excess(runs, "seconds")),
                 *(["", ""] if limit.more_bytes is None
                   else worst_and_median(excess(runs, "pages")))]
                for limit in LIMITS
                for number, (case, runs) in enumerate(self.runs.get(limit.title, {}).items())]
        header = ["against stock", "case", "runs", "time: worst", "median", "bytes: worst",
                  "median"]
        return table(header, rows, text_columns=2) if rows else ""

    def verdicts(self) -> Iterator[Verdict]:
        for limit in LIMITS:
            cases = {} if self.parameters else self.runs.get(limit.title, {})
            for what, figure, most in (("time", "seconds", limit.more_time),
                                       ("bytes", "pages", limit.more_bytes)):
                if most is not None:
                    yield worst(f"{what} of any run: {limit.title}", most,
                                {case: max(excess(runs, figure)) for case, runs in cases.items()})


def load(folder: Path) -> Limits:
    path = folder / "limits.json"
    return Limits(**json.loads(path.read_text())) if path.exists() else Limits()
