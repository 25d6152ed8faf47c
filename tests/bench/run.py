#!/usr/bin/env python3
"""Runs the benchmarks in turn, and with --write puts their tables into docs/performance.md.

A section is one of bench_scan's, or any other program built as tests/bench/bench_NAME. Its place
in the page lies between the comments `begin NAME` and `end NAME`.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from pathlib import Path

import chart

ROOT = Path(__file__).resolve().parents[2]
SCAN_SECTIONS = ["workloads", "small", "noise", "hostile", "growth", "engines"]
CHART_TITLES = {
    "workloads": "Workloads",
    "small": "Small sets, the worst of five samples",
    "noise": "Random bytes",
    "hostile": "Near misses and floods",
}


def find_programs(build: Path) -> dict[str, Path]:
    """The benchmark programs, by what follows bench_ in their names."""
    return {
        path.name.removeprefix("bench_"): path
        for path in sorted((build / "tests/bench").glob("bench_*"))
        if path.is_file() and os.access(path, os.X_OK)
    }


def describe_hardware() -> str:
    fields: dict[str, str] = {}
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        name, _, value = line.partition(":")
        fields.setdefault(name.strip(), value.strip())
    flags = fields.get("flags", "").split()
    levels = {"avx512vbmi": "AVX-512 VBMI", "avx512bw": "AVX-512", "avx2": "AVX2"}
    facts = [fields.get("model name", platform.machine())]
    if "cpu family" in fields:
        facts[0] += f" (family {fields['cpu family']}, model {fields['model']})"
    facts.append(f"{len(os.sched_getaffinity(0))} CPUs")
    facts += ["virtual"] if "hypervisor" in flags else []
    facts += [f"up to {name}" for flag, name in levels.items() if flag in flags][:1]
    return f"Hardware: {', '.join(facts)}."


def run_program(command: list[str], build: Path) -> tuple[str, bool]:
    """Shows the program's output as it comes. Returns it, and whether the program succeeded."""
    began = time.monotonic()
    environment = {**os.environ, "RIFFLE_BUILD": str(build)}
    lines = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            lines.append(line)
    verdict = f"FAILED with status {process.returncode}" if process.returncode else "done"
    print(
        f"{Path(command[0]).name}: {verdict} in {time.monotonic() - began:.0f} s", file=sys.stderr
    )
    return "".join(lines), process.returncode == 0


def split_scan_output(output: str) -> dict[str, str]:
    """bench_scan names the versions, then starts each section with a heading."""
    versions, *parts = re.split(r"^## (\w+)\n", output, flags=re.MULTILINE)
    return {"versions": versions, **dict(zip(parts[::2], parts[1::2], strict=True))}


def run_sections(
    sections: list[str], programs: dict[str, Path], folder: Path | None, build: Path
) -> tuple[dict[str, str], bool]:
    """Returns the text of each section that succeeded, and whether all did."""
    data = [str(folder)] if folder else []
    results: dict[str, str] = {}
    passed = True
    if chosen := [name for name in sections if name in SCAN_SECTIONS]:
        command = [str(programs["scan"]), "--section", ",".join(chosen), *data]
        output, passed = run_program(command, build)
        if passed:
            results = split_scan_output(output)
    for name in sections:
        if name in SCAN_SECTIONS:
            continue
        print(f"\n## {name}\n", flush=True)
        output, succeeded = run_program([str(programs[name]), *data], build)
        passed = passed and succeeded
        if succeeded:
            results[name] = output
    return results, passed


def find_place(page: str, name: str) -> re.Match[str] | None:
    name = re.escape(name)
    return re.search(f"<!-- begin {name} -->\n(.*?)<!-- end {name} -->", page, re.DOTALL)


def read_place(page: str, name: str) -> str:
    place = find_place(page, name)
    return place[1].strip() if place else ""


def fill_place(page: str, name: str, text: str) -> str:
    """A section that has no place yet gets one at the end."""
    marked = f"<!-- begin {name} -->\n\n{text.strip()}\n\n<!-- end {name} -->"
    if place := find_place(page, name):
        return page[: place.start()] + marked + page[place.end() :]
    return f"{page}\n## {name}\n\n{marked}\n"


def write_page(path: Path, results: dict[str, str]) -> None:
    page = path.read_text()
    for name, text in results.items():
        page = fill_place(page, name, text)
    path.write_text(page)
    groups = {
        title: chart.read_rows(read_place(page, name)) for name, title in CHART_TITLES.items()
    }
    if any(groups.values()):
        path.with_suffix(".svg").write_text(chart.draw(groups))
    print(f"Wrote {', '.join(results)} to {path}", file=sys.stderr)


def main() -> int:
    parser = argparse.ArgumentParser(description="Benchmark riffle beside its peers.")
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        help="holds workloads.json (default: ../shared/data, or else generated workloads)",
    )
    parser.add_argument("--section", help="run only these, with commas between")
    parser.add_argument("--write", action="store_true", help="update the page and its chart")
    parser.add_argument("--page", type=Path, default=ROOT / "docs/performance.md")
    parser.add_argument(
        "--build", type=Path, default=os.environ.get("RIFFLE_BUILD", ROOT / "build")
    )
    args = parser.parse_args()

    build = Path(args.build).resolve()
    programs = find_programs(build)
    if "scan" not in programs:
        parser.error(f"{build} has no benchmarks; build with ./dev bench, or -Dbench=enabled")
    known = SCAN_SECTIONS + [name for name in programs if name != "scan"]
    sections = args.section.split(",") if args.section else known
    if unknown := [name for name in sections if name not in known]:
        parser.error(f"unknown section '{unknown[0]}'; there are {', '.join(known)}")
    folder = args.folder or ROOT.parent / "shared/data"
    found = (folder / "workloads.json").is_file()
    if args.folder and not found:
        parser.error(f"{folder} has no workloads.json")

    hardware = describe_hardware()
    if args.write and set(sections) != set(known):
        written = read_place(args.page.read_text(), "hardware")
        if written and written != hardware:
            parser.error("the page's figures come from other hardware; write all sections at once")
    print(hardware, flush=True)
    results, passed = run_sections(sections, programs, folder if found else None, build)
    if args.write and results:
        write_page(args.page, {"hardware": hardware, **results})
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
