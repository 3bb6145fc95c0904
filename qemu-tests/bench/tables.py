"""The results as Markdown tables."""

from collections.abc import Iterable, Iterator, Sequence

from bench import setups
from bench.figures import Results, hit_rate, megabytes, percent, wait_removed
from bench.results import Cell, Run
from bench.setups import ARMS, COMPARED_ARMS, MAIN_DISK
from bench.targets import Verdict, first_run, first_run_slowdown, pairs
from bench.workloads import TITLES


def table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """Padded, so that it also reads well on a terminal."""
    lines = [header, *rows]
    widths = [max(3, *map(len, column)) for column in zip(*lines)]
    rule = ["-" * width if number < text_columns else "-" * (width - 1) + ":"
            for number, width in enumerate(widths)]
    return "".join(
        "| " + " | ".join(text.ljust(width) if number < text_columns else text.rjust(width)
                          for number, (text, width) in enumerate(zip(line, widths))) + " |\n"
        for line in [header, rule, *lines[1:]])


def workload_rows(results: Results, disk: str, workload: str) -> Iterator[list[str]]:
    def row(title: str, run: Run, cold: bool = True) -> list[str]:
        removed = wait_removed(results, Cell(disk, workload, "stock"), run) if cold else None
        model = run.module.get("model_bytes")
        return [title, f"{run.ms:.1f}", percent(removed),
                percent(hit_rate(results, workload, run) if cold else None),
                str(run.requests), megabytes(run.bytes_read), f"{model / 1e3:.0f}" if model else ""]

    for arm in COMPARED_ARMS:
        if result := results.get(Cell(disk, workload, arm)):
            yield row(f"{ARMS[arm].title} {result.parameters}".strip(), result.cold)
    stock = results.get(Cell(disk, workload, "stock"))
    if stock and disk == MAIN_DISK:
        if instant := results.get(setups.without_wait(workload)):
            yield row("disk with no latency", instant.cold)
        if stock.warm:
            yield row("warm cache", stock.warm, cold=False)


def disk_table(results: Results, disk: str) -> str:
    rows = [["" if number else title, *row] for workload, title in TITLES.items()
            for number, row in enumerate(workload_rows(results, disk, workload))]
    header = ["workload", "arm", "ms", "wait removed", "hit rate", "requests", "MB read",
              "model kB"]
    return table(header, rows, text_columns=2) if rows else ""


def learning_table(results: Results) -> str:
    rows = [[TITLES[cell.workload], percent(first_run_slowdown(stock, ours), 1, "+"),
             ", ".join(f"{run.ms:.0f}" for run in [*ours.learning, ours.cold]),
             percent(ours.warm.ms / stock.warm.ms - 1, 2, "+") if ours.warm and stock.warm else ""]
            for cell, stock, ours in pairs(results) if cell.disk == MAIN_DISK]
    rows.sort(key=lambda row: list(TITLES.values()).index(row[0]))
    header = ["workload", "first run against stock", "each run, ms", "warm run against stock"]
    return table(header, rows) if rows else ""


def estimate_table(results: Results) -> str:
    """Milliseconds saved: by the clock, and as the module has estimated them."""
    def both(stock: Run, ours: Run) -> str:
        saved = stock.ms - ours.ms
        return "" if ours.estimated_ms is None else f"{saved:.0f} / {ours.estimated_ms:.0f}"

    texts: dict[str, dict[str, str]] = {name: {} for name in TITLES}
    for cell, stock, ours in pairs(results):
        texts[cell.workload][cell.disk] = both(stock.cold, ours.cold)
        if cell.disk == MAIN_DISK:
            texts[cell.workload]["first"] = both(first_run(stock), ours.learning[0])
    columns = ["first", MAIN_DISK, *setups.SLOW_DISKS]
    rows = [[TITLES[name], *(row.get(column, "") for column in columns)]
            for name, row in texts.items() if any(row.values())]
    header = ["ms saved: measured / estimated", f"first run on `{MAIN_DISK}`",
              *(f"`{disk}`" for disk in columns[1:])]
    return table(header, rows) if rows else ""


def target_table(verdicts: Iterable[Verdict]) -> str:
    words = {True: "met", False: "**missed**", None: "not run"}
    return table(["what", "target", "verdict", "measured (the worst, of several)"],
                 [[what, target, words[met], measured] for what, target, measured, met in verdicts],
                 text_columns=4)
