"""Draws the ratios of bench_scan's tables as SVG.

Bars start at 1x on a logarithmic axis, so a loss by half is as long as a win by double.
"""

import math
from dataclasses import dataclass
from html import escape

WIDTH, LEFT, RIGHT, TOP, ROW = 860, 200, 90, 76, 18
WIN, LOSS, INK, GRID = "#1f6fb2", "#d9480f", "#222", "#ddd"
MOST_RATIO = 16.0  # A larger win runs off the axis, so that it does not dwarf the losses.
LEAST_RATIO = 0.005  # What a table rounds to 0.00x.


@dataclass
class Row:
    name: str
    one_worker: float
    two_workers: float | None


def read_ratio(cell: str) -> float | None:
    return max(float(cell[:-1]), LEAST_RATIO) if cell.endswith("x") else None


def read_rows(markdown: str) -> list[Row]:
    """The rows of the first table."""
    table = markdown.strip().split("\n\n")[0]
    lines = [[cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines()]
    rows = []
    for cells in lines[2:]:
        named = dict(zip(lines[0], cells, strict=True))
        if ratio := read_ratio(named["One worker"]):
            rows.append(Row(named["Workload"], ratio, read_ratio(named.get("Two workers", ""))))
    return rows


@dataclass
class Axis:
    """From 2**low to 2**high."""

    low: int
    high: int

    def x(self, ratio: float) -> float:
        share = (math.log2(min(ratio, MOST_RATIO)) - self.low) / (self.high - self.low)
        return round(LEFT + share * (WIDTH - LEFT - RIGHT), 1)


def label(x: float, y: float, text: str, anchor: str = "start", style: str = "") -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}"{style}>{escape(text)}</text>'


def box(x: float, y: float, width: float, colour: str) -> str:
    return f'<rect x="{x:g}" y="{y - 10:g}" width="{width:.1f}" height="12" fill="{colour}"/>'


def ring(x: float, y: float) -> str:
    return f'<circle cx="{x:g}" cy="{y - 4:g}" r="4" fill="white" stroke="{INK}"/>'


def draw_axis(axis: Axis, bottom: int) -> list[str]:
    parts = []
    for power in range(axis.low, axis.high + 1):
        x, colour = axis.x(2.0**power), GRID if power else INK
        name = f"{2**power}x" if power >= 0 else f"1/{2**-power}"
        parts.append(f'<path d="M{x:g} {TOP - 6}V{bottom}" stroke="{colour}"/>')
        parts += [label(x, TOP - 10, name, "middle"), label(x, bottom + 16, name, "middle")]
    return parts


def draw_row(axis: Axis, row: Row, y: int) -> list[str]:
    level, tip = axis.x(1), axis.x(row.one_worker)
    won = row.one_worker >= 1
    parts = [
        label(LEFT - 12, y, row.name, "end"),
        box(min(level, tip), y, max(abs(tip - level), 1), WIN if won else LOSS),
        label(WIDTH - 12, y, f"{row.one_worker:.2f}x", "end", "" if won else f' fill="{LOSS}"'),
    ]
    if row.one_worker > MOST_RATIO:
        parts.append(f'<path d="M{tip:g} {y - 10}l8 6l-8 6z" fill="{WIN}"/>')
    if row.two_workers:
        parts.append(ring(axis.x(row.two_workers), y))
    return parts


def draw(groups: dict[str, list[Row]]) -> str:
    rows = [row for group in groups.values() for row in group]
    ratios = [0.5, 2.0] + [
        ratio for row in rows for ratio in (row.one_worker, row.two_workers) if ratio
    ]
    axis = Axis(
        math.floor(math.log2(min(ratios))), math.ceil(math.log2(min(max(ratios), MOST_RATIO)))
    )
    bold = ' font-weight="bold"'
    body, y = [], TOP
    for title, group in groups.items():
        if group:
            y += ROW + 6
            body.append(label(LEFT - 12, y, title, "end", bold))
        for row in group:
            y += ROW
            body += draw_row(axis, row, y)
    title = "Scan speed of riffle as a multiple of Hyperscan's"
    size = f'width="{WIDTH}" height="{y + 40}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {WIDTH} {y + 40}" '
        f'font-family="sans-serif" font-size="12" fill="{INK}">',
        f"<title>{title}</title>",
        f'<rect {size} fill="white"/>',
        label(LEFT, 22, title, style=bold + ' font-size="15"'),
        box(LEFT, 44, 12, LOSS),
        label(LEFT + 18, 44, "slower on one worker"),
        box(LEFT + 180, 44, 12, WIN),
        label(LEFT + 198, 44, "faster on one worker"),
        ring(LEFT + 366, 44),
        label(LEFT + 378, 44, "two workers"),
        *draw_axis(axis, y + 10),
        *body,
        "</svg>\n",
    ]
    return "\n".join(parts)
