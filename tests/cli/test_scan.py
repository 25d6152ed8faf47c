"""riffle scan without a daemon."""

import contextlib
import json
import os
import pty
import signal
import subprocess
from pathlib import Path

import pytest

SCAN = ("scan", "--rules", "words.txt")
USHERS = [("1", 4), ("2", 4), ("4", 6)]


def test_json_has_a_line_for_each_match(cli):
    Path("-a").write_text("ushers")
    outcome = cli("scan", "--json", "--rules=words.txt", "--", "-a", "-", stdin=b"this")
    assert (outcome.status, outcome.err) == (1, "")
    assert outcome.objects == [
        *({"file": "-a", "rule": rule, "end": end} for rule, end in USHERS),
        {"file": "-", "rule": "3", "end": 4},
    ]


@pytest.mark.parametrize(
    ("flags", "data", "status", "out"),
    [
        ((), b"", 0, ""),
        ((), b"nothing", 0, ""),
        ((), b"a\r\n  this one\r\nb", 1, '-:2:4: rule 3 "his": this one\n'),
        ((), b"\x1b[2J\0his\xff\xc3\xa9", 1, '-:1:6: rule 3 "his": \\x1b[2J\\x00his\\xffé\n'),
        (
            (),
            b"x" * 50 + b"his" + b"y" * 50,
            1,
            f'-:1:51: rule 3 "his": ...{"x" * 40}his{"y" * 40}...\n',
        ),
        (("-i", "-j1"), b"HIS", 1, '-:1:1: rule 3 "HIS": HIS\n'),
        (("--quiet",), b"his", 1, ""),
        (("--count",), b"his his", 1, "-: rule 3: 2\n"),
        (("--count", "--json"), b"his his", 1, '{"file":"-","rule":"3","count":2}\n'),
        (("--report", "any", "--json"), b"ushers", 1, '{"file":"-","rule":"1","end":4}\n'),
        (("--whole", "--json"), b"she", 1, '{"file":"-","rule":"2","end":3}\n'),
    ],
)
def test_output(cli, flags, data, status, out):
    outcome = cli(*SCAN, *flags, stdin=data)
    assert (outcome.status, outcome.out, outcome.err) == (status, out, "")


def test_people_see_the_longest_form_of_a_growing_match(cli):
    Path("r.pat").write_text("7:/id=\\d+/\n")
    assert (
        cli("scan", "-r", "r.pat", stdin=b"an id=123.").out
        == '-:1:4: rule 7 "id=123": an id=123.\n'
    )
    assert len(cli("scan", "-r", "r.pat", "--json", stdin=b"an id=123.").ends) == 3


def test_tags_select_rules(cli):
    rules = [{"id": name, "literal": name, "tags": [name]} for name in "abc"]
    Path("r.json").write_text(json.dumps({"rules": rules}))
    scan = ("scan", "-r", "r.json", "--json", "-t", "a", "-t")
    assert cli(*scan, "c", stdin=b"abc").ends == [("a", 1), ("c", 3)]
    assert cli(*scan, "unknown", stdin=b"abc").status == 2


def test_an_undecided_rule_is_never_clean(cli):
    Path("r.pat").write_text("1:/^(a+)+\\1(?=b)(?!b)/\n")
    outcome = cli("scan", "-r", "r.pat", stdin=b"a" * 200 + b"b")
    assert outcome.status == 2
    assert "-: incomplete: rule 1: " in outcome.err


def test_no_rules_is_never_clean(cli):
    Path("none.txt").write_text("# nothing yet\n")
    assert cli("scan", "-r", "none.txt", stdin=b"x").status == 2


def test_ids_rules_take_a_file_as_the_payload(cli):
    Path("a.rules").write_text('alert tcp any any -> any any (msg:"Hi"; content:"his"; sid:9;)\n')
    assert cli("scan", "-r", "a.rules", stdin=b"this").out == "-: rule 9: Hi\n"
    assert cli("scan", "-r", "a.rules", stdin=b"that").status == 0


def test_folders_are_walked_in_order_and_oddities_are_named(cli):
    Path("d/sub").mkdir(parents=True)
    for name in ["d/z", "d/.hidden", "d/sub/a"]:
        Path(name).write_text("his")
    os.mkfifo("d/pipe")
    for link, target in [("d/link", "z"), ("d/self", "self"), ("d/sub/up", "..")]:
        os.symlink(target, link)
    outcome = cli(*SCAN, "--json", "d")
    assert [match["file"] for match in outcome.objects] == ["d/.hidden", "d/link", "d/sub/a", "d/z"]
    assert outcome.status == 1
    assert outcome.err.splitlines() == [
        "riffle: d/pipe: skipped: not a regular file",
        "riffle: d/self: skipped: a link to nothing",
        "riffle: d/sub/up: skipped: a link to a folder",
    ]


def test_the_output_is_not_scanned(cli):
    with open("out", "wb") as out:
        subprocess.run(cli.argv(*SCAN, "words.txt", "out"), stdout=out, check=False, timeout=120)
    assert {line.split(":")[0] for line in Path("out").read_text().splitlines()} == {"words.txt"}


@pytest.mark.parametrize("bad", ["absent", "dangling", "/proc/self/mem"])
def test_an_unreadable_file_is_an_error_and_the_rest_is_scanned(cli, bad):
    os.symlink("absent", "dangling")
    outcome = cli(*SCAN, "--json", bad, "-", stdin=b"ushers")
    assert (outcome.status, outcome.ends) == (2, USHERS)
    assert outcome.err.startswith(f"riffle: {bad}: ")


def test_odd_file_names_stay_text(cli):
    name = os.fsdecode(b'a"\n\x1b[1m\xff')
    Path(name).write_text("his")
    assert cli(*SCAN, "--json", name).objects[0]["file"] == 'a"\n\x1b[1m\xff'
    assert cli(*SCAN, name).out.startswith('a"\\x0a\\x1b[1m\\xff:1:1: ')


@pytest.mark.threads
def test_a_large_file_keeps_its_lines_and_the_matches_on_its_cuts(cli):
    line = b"s" + b"." * (2**16 - 4) + b"\nhi"  # "his" spans each multiple of 64 KiB.
    Path("big").write_bytes(line * 280)
    shown = cli(*SCAN, "big").out.splitlines()
    assert shown == [f'big:{n}:1: rule 3 "his": his{"." * 40}...' for n in range(2, 281)]
    piped = cli(*SCAN, "--json", stdin=line * 280)
    assert piped.ends == [("3", n * 2**16 + 1) for n in range(1, 280)]


def test_a_sudden_flood_of_matches_is_printed_in_full(cli):
    quiet, flood = 16 * 2**20 + 2**19, 220_000
    Path("flood").write_bytes(b"his".ljust(quiet) + b"he" * flood)
    lines = cli(*SCAN, "--json", "flood").out.splitlines()
    ends = [int(line[line.rindex(":") + 1 : -1]) for line in lines]
    assert ends == [3, *range(quiet + 2, quiet + 2 * flood + 1, 2)]


def test_a_match_in_a_pipe_is_printed_before_the_pipe_ends(cli):
    with subprocess.Popen(cli.argv(*SCAN), stdin=subprocess.PIPE, stdout=subprocess.PIPE) as scan:
        scan.stdin.write(b"this\n")
        scan.stdin.flush()
        assert scan.stdout.readline() == b'-:1:2: rule 3 "his": this\n'
    assert scan.returncode == 1


def test_a_closed_pipe_ends_an_endless_scan_quietly(cli):
    Path("nul.pat").write_text("1:/\\x00/\n")
    argv = cli.argv("scan", "-r", "nul.pat", "--json", "/dev/zero")
    with subprocess.Popen(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as scan:
        assert json.loads(scan.stdout.readline())["end"] == 1
        scan.stdout.close()
        assert scan.stderr.read() == b""
    assert scan.returncode == -signal.SIGPIPE


def test_a_full_disk_is_an_error(cli):
    with open("/dev/full", "wb") as full:
        done = subprocess.run(
            cli.argv(*SCAN, "words.txt"), stdout=full, stderr=subprocess.PIPE, check=False
        )
    assert done.returncode == 2
    assert b"cannot write the output" in done.stderr


@pytest.mark.parametrize(("no_color", "coloured"), [("", True), ("1", False)])
def test_a_terminal_gets_progress_colour_and_a_summary(cli, no_color, coloured):
    screen, terminal = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": no_color}
    with subprocess.Popen(
        cli.argv(*SCAN, "-"),
        stdin=subprocess.PIPE,
        stdout=terminal,
        stderr=terminal,
        env=environment,
    ) as scan:
        os.close(terminal)
        os.set_blocking(screen, False)
        shown = b""
        while b"\x1b[K" not in shown:
            scan.stdin.write(b"." * 2**16)
            with contextlib.suppress(BlockingIOError):
                shown += os.read(screen, 2**16)
        scan.stdin.write(b"\nthis\n")
        scan.stdin.close()
        os.set_blocking(screen, True)
        while b" file; " not in shown:
            shown += os.read(screen, 2**16)
    os.close(screen)
    assert (b"t\x1b[1;31mhis\x1b[m" in shown) == coloured
    assert b"1 match in 1 of 1 file; " in shown
