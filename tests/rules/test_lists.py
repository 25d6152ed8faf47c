"""Published kinds of lists, through the command and the daemon."""

import bz2
import json
import lzma
import shutil
import subprocess

import pytest
from harness import BUILD

FILTERS = "[Adblock Plus 2.0]\n||ads.test^\n@@||ok.ads.test^\nsite.test##.banner\n"
TABLE = "domain;ip\nads.test;192.0.2.1\n"
PAGE = b"<!DOCTYPE html>\n<html><head><title>502</title></head>\n<body>Later</body></html>\n"
IDS = 'alert tcp any any -> any any (msg:"m"; content:"ads.test"; sid:7;)\n'


def riffle(*args, stdin=b""):
    command = [BUILD / "riffle", *map(str, args)]
    return subprocess.run(command, input=stdin, capture_output=True, timeout=120, check=False)


def ends(daemon, text):
    reply = daemon.ask("scan", set="feed", data=text)
    return [(match["rule"], match["end"]) for match in reply["matches"]]


def test_check_and_the_log_name_the_format(riffled, tmp_path):
    (path := tmp_path / "filters.txt").write_text(FILTERS)
    assert b"in the format indicators (Adblock): 2 rules" in riffle("check", path).stdout
    report = json.loads(riffle("check", "--json", path).stdout)
    assert report["files"] == [{"file": str(path), "format": "indicators", "rules": 2}]
    assert [skipped["line"] for skipped in report["skipped"]] == [4]
    daemon = riffled(rules={"feed": path})
    daemon.wait_for_log(r"; format indicators \(Adblock\)")
    assert ends(daemon, "x.ads.test ok.ads.test bads.test") == [("2", 10)]


@pytest.mark.parametrize("name", ["feed.txt", "feed.csv", "folder/feed.conf"])
def test_a_failed_download_leaves_the_old_rules(riffled, tmp_path, name):
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    path.write_text(TABLE if name.endswith("csv") else FILTERS)
    daemon = riffled(rules={"feed": tmp_path / name.split("/")[0]})
    answers = [
        PAGE,
        b'{"error":"quota"}',
        b"404: Not Found",
        lzma.compress(PAGE),
        bz2.compress(PAGE),
    ]
    for answer in answers:
        path.write_bytes(answer)
        assert not daemon.ask("reload")["ok"], answer
        assert ends(daemon, "ads.test") == [("2", 8)]


def test_load_goes_by_content_and_takes_a_column(riffled, tmp_path):
    daemon = riffled()
    load = ["load", "-c", daemon.address, "--set", "feed"]
    assert riffle(*load, "-", stdin=FILTERS.encode()).returncode == 0
    assert ends(daemon, "ads.test") == [("2", 8)]
    (path := tmp_path / "feed.csv").write_text(TABLE)
    assert riffle(*load, "--column", "ip", path).returncode == 0
    assert ends(daemon, "ads.test 192.0.2.1") == [("2", 18)]
    (path := tmp_path / "notes.md").write_text("some words\n")
    assert b"--format" in riffle(*load, path).stderr


def test_ids_rules_are_known_under_any_name(tmp_path):
    (path := tmp_path / "rules.txt").write_text(IDS)
    assert b'"rule":"7"' in riffle("scan", "-r", path, "--json", "-", stdin=b"ads.test").stdout
    piped = riffle("check", "/dev/stdin", stdin=IDS.encode())
    assert piped.returncode == 2 and b"--format ids" in piped.stderr


def test_a_folder_passes_over_what_is_no_list(tmp_path):
    (tmp_path / "ads.conf").write_text("address=/ads.test/\n")
    (tmp_path / "ads.txt.part").write_text("address=/half.test/\n")
    (tmp_path / "notes.csv").write_text("who,when\nme,today\n")
    report = json.loads(riffle("check", "--json", tmp_path).stdout)
    assert (report["rules"], len(report["warnings"])) == (1, 2)


@pytest.mark.skipif(not shutil.which("grep"), reason="needs grep")
def test_a_regex_list_matches_the_lines_that_grep_does(tmp_path):
    regexes = [r"^a\s*b$", r"a[^x]+c", r"\Ab\W", r"c\D\z", r"a[\s\d]{2}", r"b(?!\s)"]
    lines = [a + b + c for a in "ab c1" for b in ["", " ", "b"] for c in ["", *"abc.1"]]
    (data := tmp_path / "data").write_text("\n".join(lines) + "\n")
    (path := tmp_path / "r.regex").write_text("\n".join(regexes))
    output = riffle("scan", "-r", path, "--findings", data).stdout
    found = {(int(f["rule"]), f["line"]) for f in map(json.loads, output.splitlines())}
    wanted = set()
    for rule, regex in enumerate(regexes, 1):
        grep = subprocess.run(["grep", "-nP", regex, data], capture_output=True, check=True)
        wanted |= {(rule, int(line.split(b":")[0])) for line in grep.stdout.splitlines()}
    assert found == wanted
