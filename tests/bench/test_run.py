"""run.py's handling of the page and the chart, with scripts in place of the benchmarks."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import chart

TABLE = """\
| Workload | One worker | Two workers |
| --- | --- | --- |
| win<s | 2.00x | 4.00x |
| loss | 0.50x | - |"""


def run(folder: Path, programs: dict[str, str]) -> tuple[int, str]:
    (folder / "tests/bench").mkdir(parents=True)
    for name, script in programs.items():
        program = folder / "tests/bench" / f"bench_{name}"
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
    page = folder / "page.md"
    page.write_text(
        "".join(f"<!-- begin {name} -->\nold\n<!-- end {name} -->\n" for name in ["workloads", "b"])
    )
    command = [sys.executable, str(Path(__file__).with_name("run.py")), "--write"]
    done = subprocess.run([*command, "--build", folder, "--page", page], check=False)
    return done.returncode, page.read_text()


def test_only_sections_that_pass_are_written(tmp_path: Path) -> None:
    programs = {"scan": f"echo '## workloads\n{TABLE}'", "b": "echo wrong; exit 1", "c": "echo new"}
    status, page = run(tmp_path, programs)
    assert status == 1
    assert f"<!-- begin workloads -->\n\n{TABLE}\n\n<!-- end workloads -->" in page
    assert "<!-- begin b -->\nold\n" in page and "wrong" not in page
    assert "<!-- begin c -->\n\nnew\n" in page
    assert "win&lt;s" in (tmp_path / "page.svg").read_text()


def test_a_loss_is_drawn_as_large_as_the_same_win() -> None:
    drawing = ElementTree.fromstring(chart.draw({"Group": chart.read_rows(TABLE)}))
    *_, win, loss = drawing.iter("{http://www.w3.org/2000/svg}rect")
    assert (win.get("fill"), loss.get("fill")) == (chart.WIN, chart.LOSS)
    assert abs(float(win.attrib["width"]) - float(loss.attrib["width"])) < 0.2
    assert float(loss.attrib["x"]) < float(win.attrib["x"])
