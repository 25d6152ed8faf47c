"""Checks that each include follows the order in folders.txt, so that no folders form a circle."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

ROOT = Path(__file__).resolve().parents[2]
ORDER = Path(__file__).with_name("folders.txt")


def read_ranks(order: str) -> dict[str, int]:
    """Each folder's line in the order."""
    lines = [line.split() for line in order.splitlines() if not line.startswith("#")]
    return {folder: rank for rank, line in enumerate(lines) for folder in line}


def faults(root: Path, ranks: dict[str, int]) -> Iterator[str]:
    """Names each include that goes the wrong way, and each folder that has no place."""
    tops = {folder.split("/")[0] for folder in ranks}
    for path in sorted(path for top in tops for path in (root / top).rglob("*.[ch]")):
        name = path.relative_to(root)
        here = str(name.parent)
        if here not in ranks:
            yield f"{name}: the folder {here} is not in {ORDER.name}"
            continue
        for number, line in enumerate(path.read_text().splitlines(), 1):
            if found := re.match(r'\s*#\s*include "(.*)"', line):
                there = str(PurePosixPath(found[1]).parent)
                if there != here and ranks.get(there, ranks[here]) >= ranks[here]:
                    yield f"{name}:{number}: {here} may not include {found[1]}; see {ORDER.name}"


def main() -> int:
    found = list(faults(ROOT, read_ranks(ORDER.read_text())))
    for fault in found:
        print(fault, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
