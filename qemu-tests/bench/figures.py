"""The figures that are worked out from several results. None means that one of them is missing."""

from bench import setups
from bench.results import Cell, Result, Run

Results = dict[Cell, Result]


def wait_removed(results: Results, cell: Cell, run: Run) -> float | None:
    stock = results.get(cell._replace(arm="stock"))
    instant = results.get(setups.without_wait(cell.workload))
    if not stock or not instant or cell.disk in ("instant", "virtio"):
        return None
    return (stock.cold.ms - run.ms) / (stock.cold.ms - instant.cold.ms)


def hit_rate(results: Results, workload: str, run: Run) -> float | None:
    reference = results.get(setups.first_touches(workload))
    if not reference:
        return None
    # Without readahead the kernel fetches one page for each miss, whatever the read's length.
    touches = reference.cold.fault_misses + reference.cold.read_misses
    return 1 - (run.fault_misses + run.read_miss_pages) / touches


def percent(share: float | None, digits: int = 1, sign: str = "") -> str:
    return "" if share is None else f"{share * 100:{sign}.{digits}f}%"


def megabytes(count: float) -> str:
    return f"{count / 1e6:.1f}"


def stats_line(stats: dict[str, int]) -> str:
    return " ".join(f"{name}={value}" for name, value in sorted(stats.items()) if value)
