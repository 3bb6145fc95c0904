"""The project's targets, each held against what was measured with default settings."""

from collections.abc import Iterator
from typing import NamedTuple

from bench.figures import Results, hit_rate, percent, wait_removed
from bench.results import Cell, Result, Run
from bench.setups import MAIN_DISK
from bench.workloads import TITLES

WAIT_REMOVED = {"python": 0.98, "gcc": 0.98, "ffmpeg": 0.98, "sqlite": 0.98, "together": 0.9,
                "in-turn": 0.9, "vm-boot": 0.9, "systemd-boot": 0.9, "kernel": 0.95,
                "kvm-raw": 0.95, "kvm-qcow2": 0.95, "kvm-restore": 0.9}
HIT_RATE = {"vm-boot": 0.95, "kernel": 0.9, "kvm-raw": 0.97, "kvm-qcow2": 0.97}
EXACT_REPEATS = ["python", "gcc", "ffmpeg", "sqlite", "kernel"]


class Verdict(NamedTuple):
    what: str
    target: str
    measured: str
    met: bool | None  # None if it was not measured


class Pair(NamedTuple):
    cell: Cell
    stock: Result
    ours: Result


def at_least(what: str, limit: float, share: float | None) -> Verdict:
    return Verdict(what, f"≥ {percent(limit, 0)}", percent(share),
                   None if share is None else share >= limit)


def worst(what: str, limit: float, shares: dict[str, float], sign: str = "+") -> Verdict:
    """Names every case that is over the limit, or else the one that is nearest to it."""
    target = f"≤ {percent(limit, 0, sign)}"
    if not shares:
        return Verdict(what, target, "", None)
    over = [name for name, share in shares.items() if share > limit]
    shown = over or [max(shares, key=lambda name: shares[name])]
    text = "; ".join(f"{percent(shares[name], 1, sign)} ({name})" for name in shown)
    return Verdict(what, target, text, not over)


def pairs(results: Results) -> list[Pair]:
    return [Pair(cell, results[cell._replace(arm="stock")], ours)
            for cell, ours in results.items()
            if cell.arm == "adaptive" and not ours.parameters and cell.disk != "instant"
            and cell._replace(arm="stock") in results]


def first_run(result: Result) -> Run:
    return [*result.learning, result.cold][0]


def first_run_slowdown(stock: Result, ours: Result) -> float:
    return first_run(ours).ms / first_run(stock).ms - 1


def model_share(run: Run) -> float:
    return run.module["model_bytes"] / max(0.02 * run.bytes_read, 1e6)


def speed_verdicts(results: Results, main: dict[str, Pair]) -> Iterator[Verdict]:
    for name, limit in WAIT_REMOVED.items():
        pair = main.get(name)
        yield at_least(f"wait removed: {TITLES[name]}", limit,
                       wait_removed(results, pair.cell, pair.ours.cold) if pair else None)
    for name, limit in HIT_RATE.items():
        pair = main.get(name)
        yield at_least(f"first-touch hit rate: {TITLES[name]}", limit,
                       hit_rate(results, name, pair.ours.cold) if pair else None)
    yield worst("time with a fifth of the lookups new, of stock's", 0.3, {
        name: ours.cold.ms / stock.cold.ms
        for name, (_, stock, ours) in main.items() if name == "sqlite-new"}, sign="")


def verdicts(results: Results) -> Iterator[Verdict]:
    everywhere = pairs(results)
    main = {pair.cell.workload: pair for pair in everywhere if pair.cell.disk == MAIN_DISK}
    yield from speed_verdicts(results, main)
    yield worst("bytes read on exact repeats, against stock", 0, {
        name: ours.cold.bytes_read / stock.cold.bytes_read - 1
        for name, (_, stock, ours) in main.items() if name in EXACT_REPEATS})
    yield worst("time of a warm run", 0.01, {
        name: ours.warm.ms / stock.warm.ms - 1
        for name, (_, stock, ours) in main.items() if ours.warm and stock.warm})
    yield worst("time of the first, learning run", 0.02, {
        name: first_run_slowdown(stock, ours) for name, (_, stock, ours) in main.items()})
    yield worst("model memory, of the larger of 1 MB and 2% of the data read", 1, {
        name: model_share(pair.ours.cold) for name, pair in main.items()}, sign="")
    yield worst("time of the first or the measured run, on any disk", 0.03, {
        f"{cell.workload}, {cell.disk}":
            max(first_run_slowdown(stock, ours), ours.cold.ms / stock.cold.ms - 1)
        for cell, stock, ours in everywhere if cell.disk != "virtio"})
    yield worst("error of the estimate of the time saved", 0.2, {
        f"{cell.workload}, {cell.disk}":
            abs(ours.cold.estimated_ms / (stock.cold.ms - ours.cold.ms) - 1)
        for cell, stock, ours in everywhere if ours.cold.estimated_ms is not None}, sign="")
