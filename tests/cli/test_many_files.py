"""Small files go to the daemon without waiting for replies. What is printed must not show it."""

import gzip
import random
import signal
import subprocess

import pytest
from harness import BUILD, TIMEOUT_S


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    """Rules, and a folder of several windows of files with larger and odder ones among them."""
    top, chance = tmp_path_factory.mktemp("tree"), random.Random(1)
    (top / "rules.pat").write_text("1:/she/\n2:/he[a-z]{1,3}s\\b/\n3:/^x/\n")
    (top / "files").mkdir()
    for number in range(700):
        size = chance.choice([0, 1, 20, 20, 300, 300, 3000]) if number % 97 else 20_000
        words = chance.choices([b"x", b"..", b"\n", b" ", b"ushers"], [9, 90, 9, 9, 0.2], k=size)
        (top / "files" / f"{number:03}").write_bytes(b"".join(words) * (1 + 2 * (number == 388)))
    (top / "files" / '100 "odd"\n\udcff').write_bytes(b"she")
    (top / "files" / "200.gz").write_bytes(gzip.compress(b"ushers" * 9))
    return top


def scan(tree, *flags):
    command = [BUILD / "riffle", "scan", *flags, "files"]
    done = subprocess.run(command, cwd=tree, capture_output=True, timeout=TIMEOUT_S, check=False)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("flags", [[], ["--json"], ["--count"], ["-z", "--findings"]], ids=str)
def test_the_daemon_gives_what_a_local_scan_gives(riffled, tree, flags):
    daemon = riffled("--listen", "tcp:127.0.0.1:0", rules={"a": tree / "rules.pat"})
    expected = scan(tree, "--rules", "rules.pat", *flags)
    assert expected[0] == 1 and expected[1].count(b"\n") > 100
    for address in [daemon.address, daemon.listening("tcp")]:
        assert scan(tree, "--connect", address, *flags) == expected


def test_files_that_pass_a_limit_are_still_scanned_whole(riffled, tree):
    options = {"limits.max_payload": "5K", "limits.max_matches": 20}
    daemon = riffled(rules={"a": tree / "rules.pat"}, options=options)
    expected = scan(tree, "--rules", "rules.pat", "--json")
    assert scan(tree, "--connect", daemon.address, "--json") == expected


def test_replies_far_larger_than_their_requests_block_neither_side(riffled, tmp_path):
    (tmp_path / "rules.txt").write_text("a\n")
    (tmp_path / "files").mkdir()
    for number in range(8):
        (tmp_path / "files" / str(number)).write_bytes(b"a" * 3000 + b"." * 60_000)
    options = {"limits.max_buffered": "256K"}
    daemon = riffled(rules={"a": tmp_path / "rules.txt"}, options=options)
    status, out, _ = scan(tmp_path, "--connect", daemon.address, "--json")
    assert (status, out.count(b"\n")) == (1, 8 * 3000)


def test_a_daemon_that_never_answers_is_an_error(riffled, tree):
    daemon = riffled(rules={"a": tree / "rules.pat"})
    daemon.signal(signal.SIGSTOP)
    try:
        status, out, errors = scan(tree, "--connect", daemon.address, "--timeout", "1")
    finally:
        daemon.signal(signal.SIGCONT)
    assert (status, out) == (2, b"") and b"timed out" in errors
