"""Draws the matrix as a heat map in SVG: a row for each set, and a square for each cell.

The colours go by the logarithm of the ratio, so a loss by half is as dark as a win by double.
"""

import math
from html import escape

from matrix import BEHIND, WAYS, Cell, grouped

LEFT, TOP, WIDTH, HEIGHT, GAP = 110, 150, 11, 16, 10
WIN, LOSS, EVEN, INK = (31, 111, 178), (217, 72, 15), (240, 240, 240), "#222"
DARKEST = 4.0  # This ratio, and its inverse, have the full colour.
LEGEND = [0.25, 0.5, 0.7, 1, 1.4, 2, 4]


def colour(ratio: float) -> str:
    share = min(abs(math.log(ratio, DARKEST)), 1)
    full = WIN if ratio >= 1 else LOSS
    return "#" + "".join(
        f"{round(a + share * (b - a)):02x}" for a, b in zip(EVEN, full, strict=True)
    )


def label(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:g}" y="{y:g}"{style}>{escape(text)}</text>'


def square(x: int, y: int, ratio: float) -> str:
    """A loss also has a dot, so that it shows without colour."""
    box = f'<path d="M{x} {y}h{WIDTH - 1}v{HEIGHT - 1}H{x}z" fill="{colour(ratio)}"/>'
    dot = f'<circle cx="{x + (WIDTH - 1) / 2:g}" cy="{y + (HEIGHT - 1) / 2:g}" r="1.5"/>'
    return box + (dot if ratio < BEHIND else "")


def draw_way(x: int, way: str, cells: list[Cell], rows: dict[str, int]) -> tuple[list[str], int]:
    """Returns the drawing and its width."""
    by_input = grouped(cells, "input")
    width = max(len(by_input) * WIDTH, 60)
    parts = [label(x, TOP - 70, WAYS[way][0], ' font-weight="bold"')]
    for column, (name, some) in enumerate(by_input.items()):
        left = x + column * WIDTH
        turned = f' font-size="9" transform="rotate(-90 {left + 8} {TOP - 4})"'
        parts.append(label(left + 8, TOP - 4, name, turned))
        parts += [square(left, rows[cell.rules], cell.ratio) for cell in some]
    return parts, width


def draw(cells: list[Cell]) -> str:
    rows = {name: TOP + i * HEIGHT for i, name in enumerate(grouped(cells, "rules"))}
    body = [label(LEFT - 6, y + 12, name, ' text-anchor="end"') for name, y in rows.items()]
    x = LEFT
    for way, some in grouped(cells, "way").items():
        parts, width = draw_way(x, way, some, rows)
        body += parts
        x += width + GAP
    for i, ratio in enumerate(LEGEND):
        body += [square(LEFT + 60 * i, 36, ratio), label(LEFT + 60 * i + 15, 48, f"{ratio:g}x")]
    title = "Scan speed of riffle as a multiple of Hyperscan's"
    width, height = max(x, LEFT + 60 * len(LEGEND)), TOP + len(rows) * HEIGHT + GAP
    size = f'width="{width}" height="{height}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {width} {height}" '
        f'font-family="sans-serif" font-size="12" fill="{INK}">',
        f"<title>{title}</title>",
        f'<rect {size} fill="white"/>',
        label(LEFT, 22, title, ' font-weight="bold" font-size="15"'),
        *body,
        "</svg>\n",
    ]
    return "\n".join(parts)
