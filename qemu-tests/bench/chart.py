"""The chart: the wait that each arm removes from each workload, as SVG."""

from bench.figures import Results, percent, wait_removed
from bench.results import Cell
from bench.setups import DISKS, MAIN_DISK
from bench.workloads import TITLES

SERIES = {
    "adaptive": ("clump", "#0b62c4"),
    "replay": ("record and replay, started by hand", "#e0952b"),
    "paper": ("the paper's policy", "#8fbbe8"),
    "readahead": ("read_ahead_kb 2048", "#9a9a9a"),
}
WIDTH, LEFT, RIGHT, TOP = 780, 165, 730, 88
BAR, GROUP_GAP = 12, 14
# A longer bar is cut here, and its label tells the rest.
LOWEST, HIGHEST = -0.25, 1.25


def text(x: float, y: float, words: str, size: int = 12, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" font-size="{size}" {style}>{words}</text>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return (f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
            f'fill="{colour}"/>')


def x_of(share: float) -> float:
    return LEFT + (RIGHT - LEFT) * (min(max(share, LOWEST), HIGHEST) - LOWEST) / (HIGHEST - LOWEST)


def heading() -> list[str]:
    parts = [text(16, 26, "Disk wait removed from a cold run", 17, 'font-weight="bold"'),
             text(16, 45, f"Emulated disk ({DISKS[MAIN_DISK].title}) and CPU. "
                  "0% is stock Linux, 100% a disk with no latency.")]
    x = 16.0
    for title, colour in SERIES.values():
        parts += [box(x, 58, 12, 12, colour), text(x + 17, 68, title)]
        x += 45 + 6.4 * len(title)
    return parts


def bars(y: float, shares: dict[str, float]) -> list[str]:
    parts = []
    for number, (arm, share) in enumerate(shares.items()):
        top, (left, right) = y + number * BAR, sorted((x_of(0), x_of(share)))
        parts += [box(left, top, right - left, BAR - 1, SERIES[arm][1]),
                  text(right + 4, top + BAR - 2.5, percent(share, 0), 10,
                       'font-weight="bold"' if arm == "adaptive" else "")]
    return parts


def svg(results: Results) -> str:
    parts, y = [], TOP
    for workload, title in TITLES.items():
        shares = {cell.arm: share for cell in (Cell(MAIN_DISK, workload, arm) for arm in SERIES)
                  if cell in results
                  and (share := wait_removed(results, cell, results[cell].cold)) is not None}
        if shares:
            height = len(shares) * BAR
            parts += [text(LEFT - 10, y + height / 2 + 4, title, 13, 'text-anchor="end"')]
            parts += bars(y, shares)
            y += height + GROUP_GAP
    grid = []
    for share in 0, 0.25, 0.5, 0.75, 1:
        colour = "#999999" if share in (0, 1) else "#e4e4e4"
        grid += [box(x_of(share) - 0.5, TOP - 6, 1, y - TOP, colour),
                 text(x_of(share), y + 8, percent(share, 0), 11, 'text-anchor="middle"')]
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + 20}" '
        'font-family="DejaVu Sans, Helvetica, sans-serif" fill="#222222">',
        box(0, 0, WIDTH, y + 20, "#ffffff"), *heading(), *grid, *parts, "</svg>\n"])
