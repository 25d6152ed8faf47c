"""Unpacking as an option of a request, a set, HTTP, the Python client and the command."""

import json
import os
import random
import subprocess
import sys
import threading
import urllib.request

import pytest
from carriers import KEY, KEY_END, RULES, TEXT, gaps, gzipped, mail, paths, tarred, zipped
from harness import BUILD, ROOT, code

PACKED = zipped({"a.env": TEXT, "b.pdf": "%PDF-1.7"})


def test_a_set_may_unpack_by_default(riffled, key_rules):
    daemon = riffled(rules={"keys": key_rules}, options={"set.keys.unpack": "yes"})
    assert daemon.ask("load", RULES.encode(), set="loaded", format="pat", unpack=True)["ok"]
    assert daemon.ask("load", set="loaded", add=[{"id": "x", "literal": "xyzzy"}])["ok"]
    for name in ("keys", "loaded"):
        assert paths(daemon.ask("scan", PACKED, set=name)) == [["a.env"]]
        declined = daemon.ask("scan", PACKED, set=name, unpack=False)
        assert declined["matches"] == [] and declined["packed"] == "zip"

    client = daemon.connect()
    stream = client.ask("open")["stream"]
    assert gaps(client.ask("feed", PACKED, stream=stream)) == [([], "unsupported")]


def test_a_stream_gets_the_hint_once(daemon):
    client = daemon.connect()
    assert code(client.ask("open", unpack=True)) == "bad_request"
    stream = client.ask("open")["stream"]
    replies = [client.ask("feed", PACKED, stream=stream) for _ in range(2)]
    assert [reply.get("packed") for reply in replies] == ["zip", None]


def test_http(daemon):
    url = "http://" + daemon.listening("tcp", "HTTP")[4:] + "/v1/scan/keys?unpack=true"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, PACKED) as answer:
        reply = json.load(answer)
    assert paths(reply) == [["a.env"]] and gaps(reply) == [(["b.pdf"], "unsupported")]


def test_the_python_client(daemon, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT / "clients/python"), *sys.path])
    import riffle

    with riffle.Client(daemon.address) as client:
        result = client.scan(PACKED, "keys", unpack=True)
        assert [(m.path, m.end) for m in result.matches] == [(("a.env",), KEY_END)]
        assert [gap.path for gap in result.incomplete] == [("b.pdf",)]
        assert not client.scanner("keys", unpack=True).scan(b"%PDF-1.7").clean
        assert client.scan(PACKED, "keys").packed == "zip"


def test_a_batch(daemon, unpack):
    items = [TEXT, gzipped(TEXT), b"", b"%PDF-1.7", tarred({"a": TEXT, "b": TEXT})]
    data, sizes = b"".join(items), [len(item) for item in items]
    reply = unpack(data, sizes=sizes, report="any")
    found = [(match["item"], match.get("path")) for match in reply["matches"]]
    assert found == [(0, None), (4, None), (1, ["gzip"])]
    assert [gap["item"] for gap in reply["incomplete"]] == [3]
    assert daemon.ask("scan", data, sizes=sizes)["packed"] == "gzip"


@pytest.mark.parametrize("unpacks", [False, True])
@pytest.mark.parametrize("sizes", [[1], [40000, 5], [2**62, 2**62, 9]])
def test_sizes_that_do_not_add_up(daemon, unpacks, sizes):
    assert code(daemon.ask("scan", TEXT, sizes=sizes, unpack=unpacks)) == "bad_request"


@pytest.fixture(scope="module")
def many():
    """A zip that several helpers share, with two keys in each of its 60 members."""
    noise = random.Random(3).randbytes
    return zipped({f"{i:02}": TEXT + noise(i * 500) + TEXT for i in range(60)})


@pytest.mark.threads
@pytest.mark.parametrize("threads", [1, 2, 3])
def test_the_workers_do_not_change_the_reply(unpack, many, threads):
    every = [[f"{i:02}"] for i in range(60) for _ in range(2)]
    assert paths(unpack(many, threads=threads)) == every
    assert paths(unpack(gzipped(many), threads=threads)) == [["gzip", *path] for path in every]
    assert paths(unpack(many, threads=threads, report="first")) == every[::2]
    assert paths(unpack(many, threads=threads, report="any")) == every[:1]
    assert unpack(many, threads=threads, count=True)["counts"] == {"key": 120}
    for most in (7, 8, 119, 120):
        reply = unpack(many, threads=threads, max_matches=most)
        assert paths(reply) == every[:most] and reply.get("truncated", False) == (most < 120)


@pytest.mark.parametrize("map_files", ["yes", "no"])
def test_descriptors(riffled, key_rules, tmp_path, map_files):
    daemon = riffled(rules={"keys": key_rules}, options={"daemon.map_files": map_files})
    data = zipped({"a": bytes(9 << 20), "b.gz": gzipped(TEXT)}, 0)
    (tmp_path / "a.zip").write_bytes(data)
    with open(tmp_path / "a.zip", "rb") as file:
        replies = [daemon.ask("scan", fd=file.fileno(), unpack=True)]
    out, into = os.pipe()
    with open(out, "rb") as reader, open(into, "wb") as writer:
        thread = threading.Thread(target=lambda: (writer.write(data), writer.close()))
        thread.start()
        replies.append(daemon.ask("scan", fd=reader.fileno(), unpack=True))
        thread.join()
    for reply in replies:
        assert paths(reply) == [["b.gz", "b"]] and not gaps(reply) and reply["bytes"] == len(data)


@pytest.fixture(params=["--rules", "--connect"])
def command(request, daemon, key_rules, tmp_path):
    """Runs `riffle scan` on a file named "in", by itself or through the daemon."""
    where = [request.param, key_rules if request.param == "--rules" else daemon.address]

    def run(data, *flags, piped=False):
        (tmp_path / "in").write_bytes(data)
        argv = [BUILD / "riffle", "scan", *where, *flags, "-" if piped else "in"]
        done = subprocess.run(
            argv, input=data if piped else b"", capture_output=True, cwd=tmp_path, check=False
        )
        return done.returncode, done.stdout.decode(), done.stderr.decode()

    return run


def test_the_command_shows_a_match_in_its_member(command):
    line = f'in!x.tar!a\\x1b:31:11: rule key "{KEY.decode()}": aws_key = {KEY.decode()}'
    status, out, err = command(gzipped(tarred({"a\x1b": TEXT}), "x.tar"), "-z")
    assert (status, out.splitlines()[-1], err) == (1, line, "")


@pytest.mark.parametrize("piped", [False, True])
def test_the_command_exits_with_2_for_a_gap(command, piped):
    status, out, err = command(mail({"p.zip": PACKED}), "--unpack", "--json", piped=piped)
    match = json.loads(out)
    assert (status, match["path"], match["end"]) == (2, ["p.zip", "a.env"], KEY_END)
    assert "!p.zip!b.pdf: incomplete: unsupported" in err


def test_the_command_hints(command):
    status, out, err = command(PACKED)
    assert (status, out) == (0, "") and "in: packed as zip" in err and "-z" in err
    assert command(b"nothing here", "-z") == (0, "", "")


def test_yara_rules_judge_each_layer(daemon, unpack):
    rules = b"""
    rule named { strings: $a = "aws_key" condition: $a and filename == "a.env" }
    rule archive { condition: uint16(0) == 0x4b50 }
    rule large { strings: $a = "AKIAQ7" condition: $a and filesize > 2MB and uint8(0) == 0x20 }
    """
    assert daemon.ask("load", rules, set="yara", format="yara")["ok"]
    data = gzipped(zipped({"d/a.env": TEXT, "b": b" " * (3 << 20) + TEXT}), "z")
    reply = unpack(data, set="yara")
    assert [(match["rule"], match["path"], match["end"]) for match in reply["matches"]][1:] == [
        ("named", ["z", "d/a.env"], len(TEXT)),
        ("large", ["z", "b"], (3 << 20) + len(TEXT)),
    ]
    assert paths(reply)[0] == ["z"] and not gaps(reply)
