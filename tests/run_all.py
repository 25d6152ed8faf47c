"""Runs the Check programs, the pytest files and the fuzzers, and counts the tests."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from xml.etree import ElementTree

ROOT = Path(__file__).resolve().parent.parent
SANITIZER_OPTIONS = {
    "UBSAN_OPTIONS": "halt_on_error=1:print_stacktrace=1",
    "TSAN_OPTIONS": "halt_on_error=1",
}
SEED = int(os.environ.get("RIFFLE_SEED", "1"))
ROUNDS = int(os.environ.get("RIFFLE_ROUNDS", "1"))
TIMEOUT_S = 600 * ROUNDS
OUTCOMES = ("passed", "failed", "skipped")
PYTEST_NONE_SELECTED = 5


@dataclass
class Job:
    name: str
    command: list[str]
    environment: dict[str, str]
    count: Callable[[str], Counter[str]]  # From the job's output to its tests, by outcome.


def fixed_addresses() -> list[str]:
    """GCC 12's sanitizers crash at start under the wide address randomisation of new kernels."""
    prefix = ["setarch", "-R"]
    works = subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode == 0
    return prefix if works else []


def pytest_job(build: Path, files: list[Path], threads_only: bool) -> Job:
    """A job for some pytest files of one folder."""
    folder = files[0].parent.relative_to(ROOT / "tests")
    report = build / "reports" / f"{'-'.join(folder.parts)}.xml"
    report.unlink(missing_ok=True)
    command = [sys.executable, "-m", "pytest", "-q", "-rs", "-p", "no:cacheprovider"]
    command += ["-m", "threads"] if threads_only else []
    command += [f"--junitxml={report}", *sorted(map(str, files))]
    environment = {"RIFFLE_BUILD": str(build)}
    return Job(f"{build.name} {folder}/", command, environment, lambda _: count_pytest(report))


def build_jobs(build: Path, threads_only: bool) -> list[Job]:
    tests = json.loads((build / "meson-info/intro-tests.json").read_text())
    tests = [t for t in tests if not threads_only or "riffle:threads" in t["suite"]]
    targets = [os.path.relpath(t["cmd"][0], build) for t in tests]
    subprocess.run(["ninja", "--quiet", "-C", build, "riffle", "riffled", *targets], check=True)

    # The tests under ThreadSanitizer carry a mark, so most folders need not be started for it.
    files = [
        path
        for path in ROOT.glob("tests/**/test_*.py")
        if not threads_only or "mark.threads" in path.read_text()
    ]
    jobs = [
        pytest_job(build, [path for path in files if path.parent == folder], threads_only)
        for folder in sorted({path.parent for path in files})
    ]
    return jobs + [Job(f"{build.name} {t['name']}", t["cmd"], t["env"], count_check) for t in tests]


def fuzz_jobs(build: Path) -> list[Job]:
    jobs = []
    for seeds in sorted((ROOT / "tests/fuzz/seeds").iterdir()):
        program = build / "tests/fuzz" / f"fuzz_{seeds.name}"
        corpus = build / "corpus" / seeds.name
        shutil.rmtree(corpus, ignore_errors=True)
        corpus.mkdir(parents=True)
        flags = [f"-seed={SEED}", f"-runs={2000 * ROUNDS}", f"-artifact_prefix={build}/"]
        flags.append("-entropic=0")  # Its bookkeeping would take most of a short run.
        command = [str(program), *flags, str(corpus), str(seeds)]
        jobs.append(Job(program.name, command, {}, count_fuzzer))
    targets = [os.path.relpath(job.command[0], build) for job in jobs]
    subprocess.run(["ninja", "--quiet", "-C", build, *targets], check=True)
    return jobs


def count_check(output: str) -> Counter[str]:
    """Reads the closing line of a Check program."""
    found = re.search(r"^(\d+) passed, (\d+) failed, (\d+) skipped$", output, re.MULTILINE)
    return Counter(dict(zip(OUTCOMES, map(int, found.groups()), strict=True)) if found else {})


def count_fuzzer(output: str) -> Counter[str]:
    """A fuzzer is one test, which passes when all its runs are done."""
    return Counter(["passed" if re.search(r"^Done \d+ runs", output, re.MULTILINE) else "failed"])


def count_pytest(report: Path) -> Counter[str]:
    """Reads a JUnit report. A test counts once, and an error in a fixture is its failure."""
    marks: dict[tuple[str, str], set[str]] = {}
    for case in ElementTree.parse(report).iter("testcase") if report.exists() else ():
        name = (case.get("classname", ""), case.get("name", ""))
        marks.setdefault(name, set()).update(child.tag for child in case)
    return Counter(
        "failed" if tags & {"failure", "error"} else "skipped" if "skipped" in tags else "passed"
        for tags in marks.values()
    )


def run(job: Job, prefix: list[str]) -> Counter[str]:
    """Runs one job, prints how it went, and returns its counts."""
    began = monotonic()
    done = subprocess.run(
        ["timeout", str(TIMEOUT_S), *prefix, *job.command],
        env={**SANITIZER_OPTIONS, **os.environ, **job.environment},
        cwd=ROOT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        check=False,
    )
    output = done.stdout.decode(errors="replace")
    counts = job.count(output)
    if done.returncode == PYTEST_NONE_SELECTED and "deselected" in output:
        return counts
    # A job that crashed, or that ran no test, is a failure although it named none.
    if done.returncode != 0 or not counts.total():
        counts["failed"] = max(counts["failed"], 1)
    lines = [f"{'FAIL' if counts['failed'] else 'ok  '} {job.name} ({monotonic() - began:.0f} s)"]
    lines += [line for line in output.splitlines() if counts["failed"] or line[:7] == "SKIPPED"]
    print("\n     ".join(lines), flush=True)
    return counts


def main() -> int:
    address_build, thread_build, fuzz_build = (Path(name).resolve() for name in sys.argv[1:])
    jobs = build_jobs(address_build, False) + build_jobs(thread_build, True)
    jobs += fuzz_jobs(fuzz_build)
    prefix = fixed_addresses()
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        total = sum(pool.map(lambda job: run(job, prefix), jobs), Counter[str]())
    print(", ".join(f"{total[outcome]} {outcome}" for outcome in OUTCOMES))
    return 1 if total["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
