"""Runs the riffle command in a temporary folder."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
from harness import BUILD


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def ends(self):
        return [(match["rule"], match["end"]) for match in self.objects]


class Command:
    path = BUILD / "riffle"

    def argv(self, *args):
        return [str(self.path), *map(str, args)]

    def __call__(self, *args, stdin=b"", **options):
        done = subprocess.run(
            self.argv(*args), input=stdin, capture_output=True, timeout=120, check=False, **options
        )
        outcome = Outcome(done.returncode, done.stdout.decode(), done.stderr.decode())
        assert "Sanitizer" not in outcome.err and "runtime error" not in outcome.err, outcome.err
        return outcome


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """The folder holds words.txt (he, she, his, hers), and no daemon is found by default."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RIFFLE_SOCKET", str(tmp_path / "absent.sock"))
    Path("words.txt").write_text("he\nshe\nhis\nhers\n")
    return Command()
