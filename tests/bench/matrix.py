"""The matrix: riffle's speed over Hyperscan's, for each set of rules, input and way of calling."""

import statistics
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import matrix_inputs

# By the name that matrix_cells knows, or "crafted": the table's heading and the summary's.
WAYS = {
    "block": ("Block", "A large block, on bytes not seen before"),
    "starts": ("Starts", "A large block, with leftmost starts"),
    "stream": ("Stream", "One stream, in writes of 1,460 bytes"),
    "streams": ("Streams", "10,000 streams in turn"),
    "call1460": ("1,460 B", "A call for each 1,460 bytes"),
    "call256": ("256 B", "A call for each 256 bytes"),
    "call64": ("64 B", "A call for each 64 bytes"),
    "crafted": ("Crafted", "Input crafted from the rules"),
}
BEHIND = 0.95  # A ratio under this is a loss beyond the noise.


@dataclass
class Choice:
    """Which cells to measure, each as globs with commas between, and for how long."""

    sets: str = "*"
    inputs: str = "*"
    ways: str = "*"
    seconds: float = 0.06


@dataclass
class Cell:
    way: str
    rules: str
    input: str
    ours: float  # MB/s
    theirs: float
    our_state: int  # Bytes for each open stream.
    their_state: int

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs


class MatrixError(Exception):
    pass


def chosen(name: str, globs: str) -> bool:
    return any(fnmatch(name, glob) for glob in globs.split(","))


def measure_row(
    build: Path, way: str, rules: Path, inputs: list[Path], seconds: float
) -> list[Cell]:
    cache = build / "matrix/databases"
    cache.mkdir(parents=True, exist_ok=True)
    called = "block" if way == "crafted" else way
    command = [build / "tests/bench/matrix_cells", cache, called, str(seconds), rules, *inputs]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode:
        raise MatrixError(f"{rules.stem}, {way}: failed, or the matches differ\n{done.stdout}")
    cells = []
    for line in done.stdout.splitlines():
        path, ours, theirs, our_state, their_state, _ = line.split("\t")
        speeds, states = (float(ours), float(theirs)), (int(our_state), int(their_state))
        cells.append(Cell(way, rules.stem, Path(path).stem, *speeds, *states))
    return cells


def measure(data: Path, build: Path, choice: Choice) -> list[Cell]:
    """Shows each row on standard error as it comes. Every cell also goes to matrix/cells.tsv."""
    folder = build / "matrix/inputs"
    sets = sorted(
        path for path in (data / "patterns").glob("*.pat") if not path.stem.endswith("-beyond")
    )
    sets = [path for path in sets if chosen(path.stem, choice.sets)]
    ordinary = [
        path for path in matrix_inputs.ordinary(data, folder) if chosen(path.stem, choice.inputs)
    ]
    ways = [way for way in WAYS if chosen(way, choice.ways)]
    if not (sets and ordinary and ways):
        raise MatrixError(f"no set in {data / 'patterns'}, no input or no way of calling is chosen")
    cells = []
    for way in ways:
        for rules in sets:
            inputs = ordinary[:1] if way == "streams" else ordinary
            if way == "crafted":
                inputs = matrix_inputs.crafted(rules, folder)
            row = measure_row(build, way, rules, inputs, choice.seconds) if inputs else []
            ratios = "  ".join(f"{cell.input} {cell.ratio:.2f}" for cell in row)
            print(f"{way:9}{rules.stem:16}{ratios}", file=sys.stderr)
            cells += row
    lines = ["\t".join(map(str, vars(cell).values())) + "\n" for cell in cells]
    (build / "matrix/cells.tsv").write_text("".join(lines))
    return cells


def mean(cells: list[Cell]) -> str:
    return f"{statistics.geometric_mean(cell.ratio for cell in cells):.2f}x" if cells else "-"


def table(
    headings: list[str], rows: Iterable[list[str]], text_columns: tuple[int, ...] = (0,)
) -> str:
    rule = ["---" if i in text_columns else "---:" for i in range(len(headings))]
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, rule, *rows])


def grouped(cells: Iterable[Cell], field: str) -> dict[str, list[Cell]]:
    groups: dict[str, list[Cell]] = {}
    for cell in cells:
        groups.setdefault(getattr(cell, field), []).append(cell)
    return groups


def summary_row(way: str, cells: list[Cell]) -> list[str]:
    worst = min(cells, key=lambda cell: cell.ratio)
    behind = sum(cell.ratio < BEHIND for cell in cells) / len(cells)
    place = f"{worst.ratio:.2f}x, {worst.rules} on {worst.input}"
    return [WAYS[way][1], mean(cells), f"{behind:.0%} of {len(cells)}", place]


def set_row(rules: str, cells: list[Cell], ways: Iterable[str]) -> list[str]:
    by_way = grouped(cells, "way")
    blocks, streams = by_way.get("block"), by_way.get("streams")
    speed = f"{statistics.geometric_mean(cell.ours for cell in blocks):.0f}" if blocks else "-"
    state = f"{streams[0].our_state} / {streams[0].their_state}" if streams else "-"
    least = f"{min(cell.ratio for cell in cells):.2f}x"
    return [rules, *(mean(by_way.get(way, [])) for way in ways), least, speed, state]


def report(cells: list[Cell]) -> dict[str, str]:
    """The tables, by their places in the page."""
    by_way = grouped(cells, "way")
    headings = [WAYS[way][0] for way in by_way]
    every_input = [way for way in by_way if way not in ("streams", "crafted")]
    by_input = grouped((cell for cell in cells if cell.way in every_input), "input")
    return {
        "matrix": table(
            ["Way of calling", "Geometric mean", f"Cells under {BEHIND}x", "Worst cell"],
            (summary_row(way, some) for way, some in by_way.items()),
            text_columns=(0, 3),
        ),
        "matrix-sets": table(
            ["Rules", *headings, "Worst cell", "Block, MB/s", "Stream state, B"],
            (set_row(rules, some, by_way) for rules, some in grouped(cells, "rules").items()),
        ),
        "matrix-inputs": table(
            ["Input", *(WAYS[way][0] for way in every_input)],
            (
                [name, *(mean(grouped(some, "way").get(way, [])) for way in every_input)]
                for name, some in by_input.items()
            ),
        ),
    }
