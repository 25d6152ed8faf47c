#!/usr/bin/env python3
"""Runs the benchmarks in turn, and with --write puts their tables into the docs.

A section is the matrix, one of bench_scan's, or any other program built as tests/bench/bench_NAME.
Its place is between the comments `begin NAME` and `end NAME`, in whichever page has them.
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
import matrix

ROOT = Path(__file__).resolve().parents[2]
SCAN_SECTIONS = ["workloads", "small", "noise", "hostile", "growth", "engines"]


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
        if name not in programs:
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


def without_targets(text: str) -> str:
    """A table of targets is for whoever runs the benchmark, and not for the docs."""
    return "\n\n".join(
        part for part in text.strip().split("\n\n") if not part.startswith("| Target |")
    )


def write_pages(docs: Path, results: dict[str, str], hardware: str) -> None:
    """Each page that gets figures also gets the hardware, if it has a place for that."""
    unplaced = set(results) - {"versions"}
    for path in sorted(docs.glob("*.md")):
        page = path.read_text()
        names = [name for name in results if name != "versions" and find_place(page, name)]
        if not names:
            continue
        for name, text in {**results, "hardware": hardware}.items():
            if place := find_place(page, name):
                marked = f"<!-- begin {name} -->\n\n{without_targets(text)}\n\n<!-- end {name} -->"
                page = page[: place.start()] + marked + page[place.end() :]
        path.write_text(page)
        unplaced -= set(names)
        print(f"Wrote {', '.join(names)} to {path}", file=sys.stderr)
    if unplaced:
        print(f"No page has a place for {', '.join(sorted(unplaced))}", file=sys.stderr)


def run_matrix(folder: Path, build: Path, choice: matrix.Choice, picture: Path) -> dict[str, str]:
    """Returns the tables, or none after a failure."""
    print("\n## matrix\n", flush=True)
    try:
        cells = matrix.measure(folder, build, choice)
    except matrix.MatrixError as error:
        print(f"matrix: {error}", file=sys.stderr)
        return {}
    tables = matrix.report(cells)
    tables["matrix"] += (
        f"\n\nInputs are cut short where a pass would take over {choice.seconds * 1000:g} ms."
    )
    print(*tables.values(), f"The heat map is {picture}.", sep="\n\n", flush=True)
    picture.write_text(chart.draw(cells))
    return tables


def main() -> int:
    parser = argparse.ArgumentParser(description="Benchmark riffle beside its peers.")
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        help="holds workloads.json (default: ../shared/data, or else generated workloads)",
    )
    parser.add_argument("--section", help="run only these, with commas between")
    parser.add_argument("--write", action="store_true", help="update the docs and the heat map")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs")
    part = parser.add_argument_group("a part of the matrix, as globs with commas between")
    part.add_argument("--sets", default="*", help="the names of files in FOLDER/patterns")
    part.add_argument("--inputs", default="*", help="such as traffic,html")
    part.add_argument("--ways", default="*", help=f"of {', '.join(matrix.WAYS)}")
    part.add_argument(
        "--seconds", type=float, default=matrix.Choice.seconds, help="about the most for one pass"
    )
    parser.add_argument(
        "--build", type=Path, default=os.environ.get("RIFFLE_BUILD", ROOT / "build")
    )
    args = parser.parse_args()

    build = Path(args.build).resolve()
    programs = find_programs(build)
    if "scan" not in programs:
        parser.error(f"{build} has no benchmarks; build with ./dev bench, or -Dbench=enabled")
    known = ["matrix", *SCAN_SECTIONS] + [name for name in programs if name != "scan"]
    sections = args.section.split(",") if args.section else known
    if unknown := [name for name in sections if name not in known]:
        parser.error(f"unknown section '{unknown[0]}'; there are {', '.join(known)}")
    folder = args.folder or ROOT.parent / "shared/data"
    found = (folder / "workloads.json").is_file()
    if args.folder and not found:
        parser.error(f"{folder} has no workloads.json")

    choice = matrix.Choice(args.sets, args.inputs, args.ways, args.seconds)
    if args.write and (args.sets, args.inputs, args.ways) != ("*", "*", "*"):
        parser.error("--write takes the whole matrix")
    if args.section and "matrix" in sections and not found:
        parser.error("the matrix needs a folder with workloads.json and patterns/")

    hardware = describe_hardware()
    print(hardware, flush=True)
    results, passed = run_sections(sections, programs, folder if found else None, build)
    if "matrix" in sections and found:
        picture = args.docs / "performance.svg" if args.write else build / "matrix/heat-map.svg"
        tables = run_matrix(folder, build, choice, picture)
        results, passed = results | tables, passed and bool(tables)
    elif "matrix" in sections:
        print("The matrix is skipped, since it needs a folder of rules.", file=sys.stderr)
    if args.write:
        write_pages(args.docs, results, hardware)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
