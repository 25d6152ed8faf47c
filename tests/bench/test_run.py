"""run.py's handling of the pages and the matrix, with scripts in place of the benchmarks."""

import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import chart
import matrix_inputs

TABLE = "| Workload | One worker |\n| --- | --- |\n| win | 2.00x |"
TARGETS = "| Target | Result |\n| --- | --- |\n| Some | met |"
# riffle takes 400 MB/s on traffic and 50 on anything else, and Hyperscan 100.
CELLS = r"""shift 4; for input; do case $input in *traffic*) speed=400;; *) speed=50;; esac
printf '%s\t%s\t100\t300\t200\tsame\n' "$input" $speed; done"""


def places(*names: str) -> str:
    return "".join(f"<!-- begin {name} -->\nold\n<!-- end {name} -->\n" for name in names)


def run(folder: Path, programs: dict[str, str], *flags: str) -> int:
    """The folder serves as the build, the data and the docs."""
    for name in ["tests/bench", "patterns", "matrix/inputs"]:
        (folder / name).mkdir(parents=True)
    for name, script in {"bench_scan": "", **programs}.items():
        program = folder / "tests/bench" / name
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
    (folder / "workloads.json").write_text("[]")
    (folder / "patterns/a<b.pat").write_text("1:/needle/\n")
    (folder / "inputs").mkdir()
    (folder / "inputs/traffic.bin").write_text("hay")
    for name in matrix_inputs.FROM_PACKAGES:
        (folder / f"matrix/inputs/{name}.bin").write_text("hay")
    (folder / "performance.md").write_text(places("matrix", "matrix-sets", "workloads"))
    (folder / "other.md").write_text(places("b", "c"))
    command = [sys.executable, str(Path(__file__).with_name("run.py")), folder, "--write", *flags]
    return subprocess.run([*command, "--build", folder, "--docs", folder], check=False).returncode


def test_only_sections_that_pass_are_written(tmp_path: Path) -> None:
    programs = {
        "bench_scan": f"echo '## workloads\n{TABLE}\n\n{TARGETS}'",
        "bench_b": "echo wrong; exit 1",
        "bench_c": "echo new",
    }
    assert run(tmp_path, programs, "--section", "workloads,b,c") == 1
    page, other = (tmp_path / "performance.md").read_text(), (tmp_path / "other.md").read_text()
    assert f"<!-- begin workloads -->\n\n{TABLE}\n\n<!-- end workloads -->" in page
    assert "<!-- begin b -->\nold\n" in other and "wrong" not in other
    assert "<!-- begin c -->\n\nnew\n" in other


def test_the_matrix_gives_means_losses_and_a_heat_map(tmp_path: Path) -> None:
    assert run(tmp_path, {"matrix_cells": CELLS}, "--section", "matrix") == 0
    page = (tmp_path / "performance.md").read_text()
    assert "| A call for each 64 bytes | 0.62x | 90% of 10 | 0.50x, a<b on source |" in page
    assert "| 10,000 streams in turn | 4.00x | 0% of 1 |" in page and "| 300 / 200 |" in page
    drawing = ElementTree.parse(tmp_path / "performance.svg")
    fills = [path.get("fill") for path in drawing.iter("{http://www.w3.org/2000/svg}path")]
    assert fills.count(chart.colour(4)) == 7 + 1  # One more is in the legend.


def test_different_matches_fail_the_matrix(tmp_path: Path) -> None:
    assert run(tmp_path, {"matrix_cells": "exit 1"}, "--section", "matrix") == 1
    assert "<!-- begin matrix -->\nold\n" in (tmp_path / "performance.md").read_text()


def test_part_of_the_matrix_is_not_written(tmp_path: Path) -> None:
    assert run(tmp_path, {"matrix_cells": CELLS}, "--section", "matrix", "--ways", "block") == 2


def test_crafted_input_is_made_of_a_rule_s_own_matches(tmp_path: Path) -> None:
    rules = tmp_path / "set.pat"
    rules.write_text("1:/(?i)key=[^\\n]{20,30}[[:digit:]]end/\n")
    gaps, heads, misses = (path.read_bytes() for path in matrix_inputs.crafted(rules, tmp_path))
    assert gaps.startswith(b"key= key= ") and heads.startswith(b"key")
    assert re.match(rb"key=.{20,23}\den key=", misses)
