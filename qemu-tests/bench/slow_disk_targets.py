"""The targets on disks that are bound by requests or by seeks."""

from collections.abc import Iterator

from bench.figures import Results, percent, wait_removed
from bench.results import Cell
from bench.setups import SLOW_DISKS
from bench.targets import Verdict, pairs

WAIT_REMOVED = 0.85


def least(what: str, limit: float, shares: dict[str, float]) -> Verdict:
    """Names every workload that is under the limit, or else the one that is nearest to it."""
    under = [name for name, share in shares.items() if share < limit]
    shown = under or sorted(shares, key=lambda name: shares[name])[:1]
    text = "; ".join(f"{percent(shares[name])} ({name})" for name in shown)
    return Verdict(what, f"≥ {percent(limit, 0)}", text, not under if shares else None)


def verdicts(results: Results) -> Iterator[Verdict]:
    def removed(cell: Cell) -> float | None:
        return wait_removed(results, cell, results[cell].cold) if cell in results else None

    for disk in SLOW_DISKS:
        ours = {cell.workload: share for cell, _, _ in pairs(results)
                if cell.disk == disk and (share := removed(cell)) is not None}
        yield least(f"wait removed: any workload on `{disk}`", WAIT_REMOVED, ours)
        yield least(f"wait removed beyond a sorted replay on `{disk}`", 0, {
            name: share - theirs for name, share in ours.items()
            if (theirs := removed(Cell(disk, name, "sorted"))) is not None})
