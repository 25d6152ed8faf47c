"""Makes the matrix's inputs: ordinary data of many kinds, and input crafted from a set's rules.

Ordinary data comes from the data folder and from Debian's packages, which are downloaded and
unpacked but not installed. Every input is made once, and kept.
"""

import base64
import gzip
import random
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from re import _constants as ops
from re import _parser

ORDINARY_BYTES = 8 << 20
CRAFTED_BYTES = 2 << 20
CRAFTED_RULES = 2000  # A larger set is sampled.


def join(pieces: Iterable[bytes], most: int) -> bytes:
    data = bytearray()
    for piece in pieces:
        data += piece
        if len(data) >= most:
            break
    return bytes(data[:most])


def packaged(package: str, glob: str) -> list[bytes]:
    """The contents of a package's files whose names match."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            ["apt-get", "-qq", "download", package], cwd=folder, check=True, capture_output=True
        )
        root = Path(folder, "root")
        subprocess.run(["dpkg-deb", "-x", next(Path(folder).glob("*.deb")), root], check=True)
        paths = sorted(path for path in root.rglob(glob) if not path.is_symlink())
        return [path.read_bytes() for path in paths if path.is_file()]


def mailbox() -> Iterator[bytes]:
    """Generated messages, each with the start of a manual as text and all of it attached."""
    for number, page in enumerate(packaged("manpages-de", "*.gz")):
        head = (
            f"From sender{number}@example.com\nMessage-ID: <{number}@example.com>\n"
            f"Subject: Page {number}\nContent-Type: multipart/mixed; boundary=part\n\n--part\n\n"
        )
        middle = b"\n--part\nContent-Transfer-Encoding: base64\n\n"
        text = gzip.decompress(page)[1000:1600]
        yield head.encode() + text + middle + base64.encodebytes(page) + b"--part--\n\n"


def disk_image() -> Iterator[bytes]:
    """Small files, each in whole blocks of 4 KiB."""
    for file in packaged("tzdata", "*"):
        yield file.ljust((len(file) + 4095) // 4096 * 4096, b"\0")


def foreign_text() -> Iterator[bytes]:
    for pair in zip(packaged("manpages-ru", "*.gz"), packaged("manpages-ja", "*.gz"), strict=False):
        yield from map(gzip.decompress, pair)


FROM_PACKAGES: dict[str, Callable[[], Iterable[bytes]]] = {
    "source": lambda: packaged("python3-django", "*.py"),
    "binary": lambda: [file for file in packaged("coreutils", "*") if file.startswith(b"\x7fELF")],
    "compressed": lambda: packaged("manpages-fr", "*.gz") + packaged("manpages-de", "*.gz"),
    "json": lambda: packaged("python3-botocore", "*.json"),
    "html": lambda: packaged("git-doc", "*.html"),
    "minified": lambda: packaged("libjs-mathjax", "*.js"),
    "mail": mailbox,
    "utf8": foreign_text,
    "disk": disk_image,
}
FROM_DATA = {"traffic": "traffic.bin", "weblog": "access.log"}


def ordinary(data: Path | None, folder: Path) -> list[Path]:
    """The inputs that can be had, traffic first."""
    folder.mkdir(parents=True, exist_ok=True)
    makers: dict[str, Callable[[], Iterable[bytes]]] = {
        name: lambda path=data / "inputs" / file: [path.read_bytes()]
        for name, file in FROM_DATA.items()
        if data and (data / "inputs" / file).is_file()
    }
    paths = []
    for name, make in (makers | FROM_PACKAGES).items():
        path = folder / f"{name}.bin"
        if not path.exists():
            try:
                path.write_bytes(join(make(), ORDINARY_BYTES))
            except (OSError, subprocess.CalledProcessError) as error:
                print(f"matrix: the input '{name}' is left out: {error}", file=sys.stderr)
                continue
        paths.append(path)
    return paths


# ---- Crafted input ----

PRINTABLE = range(0x20, 0x7F)
POSIX_CLASSES = {b"space": rb"\s", b"digit": rb"\d", b"xdigit": rb"\da-f", b"upper": b"A-Z"}
CATEGORIES = {
    category: {c for c in PRINTABLE if re.match(escape, chr(c))}
    for escape, (op, members) in _parser.CATEGORIES.items()
    if op is ops.IN
    for _, category in members
}


def members_of(items: list) -> list[int]:
    members: set[int] = set()
    for op, value in items:
        if op is ops.LITERAL:
            members.add(value)
        elif op is ops.RANGE:
            members |= set(range(value[0], value[1] + 1))
        elif op is ops.CATEGORY:
            members |= CATEGORIES[value]
    if items[0][0] is ops.NEGATE:
        members = set(PRINTABLE) - members
    return sorted(members - set(b"\r\n")) or [0]


class Example:
    """A random match of a regex, ignoring its assertions, and where its wide gaps begin."""

    def __init__(self, tree: _parser.SubPattern, chance: random.Random):
        self.text, self.gaps, self.chance = bytearray(), [], chance
        self.add(tree)

    def add(self, tree: _parser.SubPattern) -> None:
        for op, value in tree:
            if op is ops.LITERAL:
                self.text.append(value)
            elif op is ops.IN:
                self.text.append(self.chance.choice(members_of(value)))
            elif op in (ops.ANY, ops.NOT_LITERAL):
                self.text.append(self.chance.choice([c for c in PRINTABLE if c != value]))
            elif op is ops.SUBPATTERN:
                self.add(value[-1])
            elif op is ops.BRANCH:
                self.add(self.chance.choice(value[1]))
            elif op in (ops.MAX_REPEAT, ops.MIN_REPEAT):
                least, most, body = value
                if self.text and 16 <= most < ops.MAXREPEAT:
                    self.gaps.append(len(self.text))
                for _ in range(min(most, least + self.chance.randrange(4))):
                    self.add(body)


def examples_of(rules: Path, chance: random.Random) -> list[Example]:
    """Rules that Python cannot parse are left out."""
    lines = [line for line in rules.read_bytes().splitlines() if b":/" in line]
    examples = []
    for line in chance.sample(lines, min(len(lines), CRAFTED_RULES)):
        regex = re.sub(rb"\(\?[-a-z]+\)", b"", line.partition(b":/")[2].rpartition(b"/")[0])
        regex = re.sub(rb"\[:(\w+):\]", lambda name: POSIX_CLASSES.get(name[1], b"a-z"), regex)
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = _parser.parse(regex)
        except re.error:
            continue
        examples += [Example(tree, chance) for _ in range(6)]
    return examples


def crafted(rules: Path, folder: Path) -> list[Path]:
    """Pieces of a set's own matches, in random order and on one line.

    misses: whole matches, less the last byte. heads: their first 3 to 16 bytes. gaps: all that
    comes before a wide bounded repeat, which keeps many copies of the repeat alive at once.
    """
    folder = folder / "crafted" / rules.stem
    if not folder.exists():
        chance = random.Random(1)
        examples = examples_of(rules, chance)
        kinds = {
            "misses": [one.text[:-1] for one in examples],
            "heads": [one.text[: chance.randint(3, 16)] for one in examples],
            "gaps": [one.text[: one.gaps[0]] for one in examples if one.gaps],
        }
        folder.mkdir(parents=True)
        for kind, pieces in kinds.items():
            if pieces:
                spaced = (piece + b" " for piece in chance.choices(pieces, k=CRAFTED_BYTES // 2))
                (folder / f"{kind}.bin").write_bytes(join(spaced, CRAFTED_BYTES))
    return sorted(folder.glob("*.bin"))
