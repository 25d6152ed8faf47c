"""riffle scan as a user of ripgrep or gitleaks would try it."""

import gzip
import json
import subprocess
from pathlib import Path

import pytest

TOKEN = "tok_abcdefghijkl"
RULE = "tok_[a-z]{4,}"
AWS_KEY = "AKIA" + "Q" * 16


@pytest.fixture(params=["local", "daemon"])
def rules(request, cli, riffled):
    """The flags that scan with RULE as the rule 1."""
    if request.param == "local":
        return ["-e", RULE]
    Path("r.regex").write_text(RULE)
    return ["-c", riffled(rules={"r": Path("r.regex").resolve()}).address]


def texts(outcome):
    return [finding["text"] for finding in outcome.objects]


def test_a_token_is_one_finding(cli, rules):
    Path("a.env").write_text(f"# é\né={TOKEN} tok_wxyz\n")
    outcome = cli("scan", *rules, "--findings", "a.env")
    common = {"file": "a.env", "rule": "1", "line": 2}
    assert outcome.status == 1
    assert outcome.objects == [
        {**common, "column": 4, "start": 8, "end": 24, "text": TOKEN},
        {**common, "column": 21, "start": 25, "end": 33, "text": "tok_wxyz"},
    ]
    assert len(cli("scan", *rules, "--json", "a.env").objects) == 10


@pytest.mark.parametrize(
    ("regex", "text", "found"),
    [
        (r"\d{4}", "123456 7890", ["123456", "7890"]),
        (r"\d", "12", ["1", "2"]),
        (r"\w+@\w+(\.\w+)+", "ab@c.co.uk x", ["ab@c.co.uk"]),
        ("[а-я]{2}", "ключ", ["ключ"]),
        ("bc|abcd", "abcd", ["abcd"]),
        ("(?s)<.*>", "<a>\n<b>", ["<a>", "<a>\n<b>"]),
        (r"^k\s*=[^;]+$", "k\n=a\nk =b\nc\n", ["k =b"]),
        ("-----BEGIN", "-----BEGIN", ["-----BEGIN"]),
    ],
)
def test_what_counts_as_one_finding(cli, regex, text, found):
    assert texts(cli("scan", "-e", regex, "--findings", "-", stdin=text.encode())) == found


def test_a_stream_gives_the_same_findings(cli, rules):
    """The file is over the size of one call, and tokens lie across the cuts between its pieces."""
    data = bytearray((b"." * 63 + b"\n") * (17 << 14))
    starts = [(4096 << shift) - 4096 - 9 for shift in range(1, 12)] + [len(data) - 30]
    for start in starts:
        data[start : start + len(TOKEN)] = TOKEN.encode()
    outcome = cli("scan", *rules, "--findings", "-", stdin=bytes(data))
    assert [(f["start"], f["line"], f["text"]) for f in outcome.objects] == [
        (start, data.count(b"\n", 0, start) + 1, TOKEN) for start in starts
    ]


def test_a_pipe_gives_a_finding_once_its_line_has_ended(cli):
    command = cli.argv("scan", "-e", RULE, "--findings", "-")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(f"{TOKEN}\ntok_abcd".encode())
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["text"] == TOKEN
        rest, _ = process.communicate(b"ef")
    assert json.loads(rest)["text"] == "tok_abcdef"


@pytest.mark.parametrize("form", [[], ["--findings"], ["--sarif"], ["--color=always"], ["-z"]])
def test_redact_hides_every_secret_of_a_line(cli, rules, form):
    outcome = cli("scan", *rules, "--redact", *form, "-", stdin=f"{TOKEN} tok_wxyz".encode())
    assert outcome.status == 1 and outcome.out.count("ruleId" if "--sarif" in form else "REDA") == 2
    assert "abcd" not in outcome.out + outcome.err and "wxyz" not in outcome.out + outcome.err


def test_sarif(cli, rules):
    Path("a b#.env").write_text(f"\né={TOKEN}\n")
    outcome = cli("scan", *rules, "--sarif", "./a b#.env", "absent")
    log = json.loads(outcome.out)
    (run,) = log["runs"]
    (result,) = run["results"]
    assert (outcome.status, log["version"]) == (2, "2.1.0")
    assert not run["invocations"][0]["executionSuccessful"]
    assert run["tool"]["driver"]["rules"][result["ruleIndex"]]["id"] == result["ruleId"] == "1"
    assert result["locations"][0]["physicalLocation"] == {
        "artifactLocation": {"uri": "a%20b%23.env"},
        "region": {
            **{"startLine": 2, "startColumn": 3, "endLine": 2, "endColumn": 19},
            **{"byteOffset": 4, "byteLength": 16, "snippet": {"text": TOKEN}},
        },
    }
    clean = cli("scan", *rules, "--sarif", "words.txt")
    assert (clean.status, json.loads(clean.out)["runs"][0]["results"]) == (0, [])


def test_a_finding_inside_an_archive_has_its_path(cli, rules):
    Path("a.gz").write_bytes(gzip.compress(f"{'x' * 99}\n {TOKEN}\n".encode()))
    (finding,) = cli("scan", *rules, "-z", "--findings", "a.gz").objects
    assert (len(finding["path"]), finding["line"], finding["column"]) == (1, 2, 2)
    assert finding["text"] == TOKEN


TREE = ["src/.git/config", "src/a.c", "src/a.min.js", "src/lib/test/b.c", "src/test", "src/x/c.c"]


@pytest.mark.parametrize(
    ("flags", "left_out"),
    [
        ([], []),
        (["--exclude-vcs"], [0]),
        (["--exclude", ".git"], [0]),
        (["--exclude", "*/.git/*"], [0]),
        (["--exclude", "*.js", "--exclude", "x/*"], [2, 5]),
        (["--exclude", "test"], [3, 4]),
        (["--exclude", "test/"], [3]),
        (["--exclude", "/test"], [4]),
        (["--exclude", "src/**/*.c"], [1, 3, 5]),
        (["--exclude", "**/lib/**"], [3]),
    ],
)
def test_names_and_exclusions(cli, flags, left_out):
    for name in TREE:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{TOKEN.upper()}\n" * 2)
    outcome = cli("scan", "-ile", RULE, *flags, "src")
    assert outcome.out.splitlines() == [name for i, name in enumerate(TREE) if i not in left_out]


def test_the_folders_above_an_operand_exclude_nothing(cli, tmp_path):
    outcome = cli("scan", "-l", "-e", "hers", "--exclude", tmp_path.parent.name, tmp_path)
    assert outcome.out == f"{tmp_path}/words.txt\n"
    assert cli("scan", "-l", "-e", "hers", "--exclude", "test*", tmp_path).out == outcome.out
    assert cli("scan", "-l", "-e", "hers", "--exclude", ".*", ".").out == "./words.txt\n"


def test_rules_from_every_source_join(cli):
    flags = ["--builtin", "-r", "words.txt", "-e", "x+", "-e", "y", "--findings", "-"]
    outcome = cli("scan", *flags, stdin=f"{AWS_KEY} he xx y".encode())
    assert [f["rule"] for f in outcome.objects] == ["aws-access-key", "1", "e1", "e2"]


def test_a_folder_of_rules_with_no_input_is_explained(cli):
    assert "takes . as a folder of rules" in cli("scan", "-r", ".").err
    assert cli("scan", "-r", ".", stdin=b"nothing").err == ""


def test_a_bad_regex_is_shown(cli):
    outcome = cli("scan", "-e", r"a\s(", "-")
    assert outcome.status == 2 and "-e:1:" in outcome.err
