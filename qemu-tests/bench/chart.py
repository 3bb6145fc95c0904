"""The chart: the wait that each arm removes from each workload, as SVG."""

from bench.figures import Results, percent, wait_removed
from bench.results import Cell
from bench.setups import DISKS, MAIN_DISK
from bench.workloads import TITLES

SERIES = {
    "adaptive": ("clump", "#0b62c4"),
    "replay": ("record and replay, started by hand", "#e0952b"),
    "sorted": ("the same, sorted by block", "#a8650f"),
    "paper": ("the paper's policy", "#8fbbe8"),
    "readahead": ("read_ahead_kb 2048", "#9a9a9a"),
}
# Each disk has a panel, which begins here.
PANELS = {MAIN_DISK: 150, "slow": 540}
WIDTH, PANEL_WIDTH, TOP = 930, 350, 110
BAR, GROUP_GAP = 12, 14
# A longer bar is cut here, and its label tells the rest.
LOWEST, HIGHEST = -0.25, 1.25


def text(x: float, y: float, words: str, size: int = 12, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" font-size="{size}" {style}>{words}</text>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return (f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
            f'fill="{colour}"/>')


def x_of(disk: str, share: float) -> float:
    shown = min(max(share, LOWEST), HIGHEST)
    return PANELS[disk] + PANEL_WIDTH * (shown - LOWEST) / (HIGHEST - LOWEST)


def heading(arms: set[str]) -> list[str]:
    parts = [text(16, 26, "Disk wait removed from a cold run", 17, 'font-weight="bold"'),
             text(16, 45, "Emulated disks and CPU. "
                  "0% is stock Linux, 100% a disk with no latency.")]
    x = 16.0
    for title, colour in (SERIES[arm] for arm in SERIES if arm in arms):
        parts += [box(x, 58, 12, 12, colour), text(x + 17, 68, title)]
        x += 35 + 6.4 * len(title)
    return parts


def bars(disk: str, y: float, shares: dict[str, float]) -> list[str]:
    parts = []
    for number, (arm, share) in enumerate(shares.items()):
        top, (left, right) = y + number * BAR, sorted((x_of(disk, 0), x_of(disk, share)))
        parts += [box(left, top, right - left, BAR - 1, SERIES[arm][1]),
                  text(right + 4, top + BAR - 2.5, percent(share, 0), 10,
                       'font-weight="bold"' if arm == "adaptive" else "")]
    return parts


def grid(disk: str, bottom: float) -> list[str]:
    parts = [text(x_of(disk, 0), TOP - 14, DISKS[disk].title, 13, 'font-weight="bold"')]
    for share in 0, 0.25, 0.5, 0.75, 1:
        x, colour = x_of(disk, share), "#999999" if share in (0, 1) else "#e4e4e4"
        parts += [box(x - 0.5, TOP - 6, 1, bottom - TOP, colour),
                  text(x, bottom + 8, percent(share, 0), 11, 'text-anchor="middle"')]
    return parts


def shares_of(results: Results, disk: str, workload: str) -> dict[str, float]:
    """By arm."""
    return {cell.arm: share for cell in (Cell(disk, workload, arm) for arm in SERIES)
            if cell in results
            and (share := wait_removed(results, cell, results[cell].cold)) is not None}


def svg(results: Results) -> str:
    parts, y = [], TOP
    for workload, title in TITLES.items():
        panels = {disk: shares_of(results, disk, workload) for disk in PANELS}
        if height := BAR * max(map(len, panels.values())):
            parts += [text(PANELS[MAIN_DISK] - 6, y + height / 2 + 4, title, 13,
                           'text-anchor="end"')]
            parts += [part for disk, shares in panels.items() for part in bars(disk, y, shares)]
            y += height + GROUP_GAP
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + 20}" '
        'font-family="DejaVu Sans, Helvetica, sans-serif" fill="#222222">',
        box(0, 0, WIDTH, y + 20, "#ffffff"), *heading({cell.arm for cell in results}),
        *(part for disk in PANELS for part in grid(disk, y)), *parts, "</svg>\n"])
