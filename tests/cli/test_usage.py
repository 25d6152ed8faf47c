"""Help, and mistakes on the command line."""

import re

import pytest


def test_every_command_has_help_with_examples(cli):
    overview = cli("--help")
    commands = re.findall(r"^  ([a-z]+)  +[A-Z]", overview.out, re.MULTILINE)
    assert overview.status == 0
    assert {"scan", "explain", "check", "bench", "load", "reload", "stats"} <= set(commands)
    for command in commands:
        shown = cli(command, "--help")
        assert (shown.status, shown.err) == (0, "")
        assert f"riffle {command}" in shown.out.partition("Example")[2]


def test_version(cli):
    assert re.match(r"riffle \d+\.\d+\.\d+ ", cli("--version").out)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "Usage: riffle COMMAND"),
        ("scna x", "did you mean 'scan'?"),
        ("scan --rule words.txt", "did you mean '--rules'?"),
        ("scan -json", "did you mean '--json'?"),
        ("scan --zzz", "unknown flag '--zzz'\n"),
        ("scan --rules --json x", "--rules needs a value"),
        ("scan --json=1", "--json takes no value"),
        ("scan --set a --set b", "--set is given twice"),
        ("scan -r words.txt --threads -1", "a number from 1 to 1024, found '-1'"),
        ("scan -r words.txt --report some", "expects all, first or any, found 'some'"),
        ("scan -r words.txt --connect unix:x", "--connect is for a daemon"),
        ("scan -r words.txt --set a", "--set is for a daemon"),
        ("scan --var A=1 words.txt", "--var needs --rules"),
        ("check --var A=1 words.txt", "are for IDS rules"),
        ("scan --whole words.txt", "--whole needs --rules"),
        ("scan -r absent.txt words.txt", "absent.txt"),
        ("scan words.txt", "Start riffled"),
        ("explain", "--rules PATH"),
        ("bench -r words.txt", "too few arguments"),
        ("stats now", "unexpected argument 'now'"),
        ("stats --tls-ca ca.pem", "need --connect tls:"),
        ("load words.txt", "--set NAME"),
        ("load --set a --add {", "--add '{'"),
    ],
)
def test_a_mistake_is_named(cli, line, message):
    outcome = cli(*line.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
