"""Runs the Check programs, the pytest files and the fuzzers, and counts the tests."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

ROOT = Path(__file__).resolve().parent.parent
SANITIZER_OPTIONS = {
    "UBSAN_OPTIONS": "halt_on_error=1:print_stacktrace=1",
    "TSAN_OPTIONS": "halt_on_error=1",
}
SEED = int(os.environ.get("RIFFLE_SEED", "1"))
ROUNDS = int(os.environ.get("RIFFLE_ROUNDS", "1"))
TIMEOUT_S = 600 * ROUNDS


@dataclass
class Job:
    name: str
    command: list[str]
    environment: dict[str, str]


def fixed_addresses() -> list[str]:
    """GCC 12's sanitizers crash at start under the wide address randomisation of new kernels."""
    prefix = ["setarch", "-R"]
    works = subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode == 0
    return prefix if works else []


def build_jobs(build: Path, threads_only: bool) -> list[Job]:
    tests = json.loads((build / "meson-info/intro-tests.json").read_text())
    tests = [t for t in tests if not threads_only or "riffle:threads" in t["suite"]]
    targets = [os.path.relpath(t["cmd"][0], build) for t in tests]
    subprocess.run(["ninja", "--quiet", "-C", build, "riffle", "riffled", *targets], check=True)

    pytest = [sys.executable, "-m", "pytest", "-q", "-rs", "-p", "no:cacheprovider"]
    pytest += ["-m", "threads"] if threads_only else []
    jobs = [
        Job(f"{build.name} {folder.name}/", [*pytest, str(folder)], {"RIFFLE_BUILD": str(build)})
        for folder in sorted({path.parent for path in ROOT.glob("tests/**/test_*.py")})
    ]
    return jobs + [Job(f"{build.name} {t['name']}", t["cmd"], t["env"]) for t in tests]


def fuzz_jobs(build: Path) -> list[Job]:
    jobs = []
    for seeds in sorted((ROOT / "tests/fuzz/seeds").iterdir()):
        program = build / "tests/fuzz" / f"fuzz_{seeds.name}"
        corpus = build / "corpus" / seeds.name
        shutil.rmtree(corpus, ignore_errors=True)
        corpus.mkdir(parents=True)
        flags = [f"-seed={SEED}", f"-runs={2000 * ROUNDS}", f"-artifact_prefix={build}/"]
        jobs.append(Job(program.name, [str(program), *flags, str(corpus), str(seeds)], {}))
    targets = [os.path.relpath(job.command[0], build) for job in jobs]
    subprocess.run(["ninja", "--quiet", "-C", build, *targets], check=True)
    return jobs


def count(output: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    for checks, failures, errors in re.findall(
        r"Checks: (\d+), Failures: (\d+), Errors: (\d+)", output
    ):
        counts["failed"] += int(failures) + int(errors)
        counts["passed"] += int(checks) - int(failures) - int(errors)
        counts["skipped"] += len(re.findall(r"^SKIPPED ", output, re.MULTILINE))
    if re.search(r"^Done \d+ runs", output, re.MULTILINE):
        counts["passed"] += 1
    summary = re.search(r"^\d+ \w+.* in [\d.]+s", output, re.MULTILINE)
    for number, word in re.findall(r"(\d+) (passed|failed|skipped)", summary[0] if summary else ""):
        counts[word] += int(number)
    return counts


def run(job: Job, prefix: list[str]) -> Counter[str]:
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
    counts = count(output)
    none_selected = done.returncode == 5 and "deselected" in output
    if none_selected:
        return counts
    if done.returncode != 0 or not counts:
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
    print(f"{total['passed']} passed, {total['failed']} failed, {total['skipped']} skipped")
    return 1 if total["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
