"""YARA rules through the daemon's protocols, the command and the Python client."""

import http.client
import io
import json
import os
import socket
import struct
import subprocess
import zipfile

import pytest
import riffle
from harness import BUILD, ROOT, TIMEOUT_S, code, ends, wait_until

RULES = """
rule greeting : friendly short {
    meta:
        description = "Says \\"hello\\""
        author = "Caf\\xe9"
        sample = 1
        sample = -2
    strings:
        $a = "hello"
        $b = "w\\\\rld" xor
        $c = "!" private
    condition:
        all of them and filesize < 1MB
}
private rule is_text { condition: extension == ".txt" }
rule named { condition: is_text and filename == "notes.txt" }
"""
INPUT = b"hello " + bytes(byte ^ 1 for byte in b"w\\rld") + b"!"
GREETING = {
    "rule": "greeting",
    "end": len(INPUT),
    "namespace": "default",
    "tags": ["friendly", "short"],
    "meta": {"description": 'Says "hello"', "author": "Caf\\xe9", "sample": [1, -2]},
    "strings": [
        {"id": "$a", "start": 0, "length": 5, "text": "hello"},
        {"id": "$b", "start": 6, "length": 5, "text": "v]sme", "xor": 1},
    ],
}


def names(reply):
    return [rule for rule, _ in ends(reply)]


@pytest.fixture(scope="module")
def rules(tmp_path_factory):
    path = tmp_path_factory.mktemp("yara") / "rules.yar"
    path.write_text(RULES)
    return path


@pytest.fixture(scope="module")
def daemon(module_riffled, rules):
    listeners = [f"--{name}=tcp:127.0.0.1:0" for name in ["http", "clamd", "icap"]]
    return module_riffled(*listeners, rules={"default": rules})


def endpoint(daemon, service):
    _, host, port = daemon.listening("tcp", service).split(":")
    return host, int(port)


def command(*args, stdin=b"", **options):
    argv = [BUILD / "riffle", *map(str, args)]
    done = subprocess.run(argv, input=stdin, capture_output=True, check=False, **options)
    assert b"Sanitizer" not in done.stderr and b"runtime error" not in done.stderr
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def test_a_reply_says_why_a_rule_holds(daemon):
    assert daemon.ask("scan", INPUT)["matches"] == [GREETING]
    assert names(daemon.ask("scan", b"", name="a/notes.txt")) == ["named"]
    assert names(daemon.ask("scan", b"", name="notes.txt/a")) == []


def test_the_options_of_a_scan(daemon):
    both = {"payload": INPUT, "name": "notes.txt"}
    assert names(daemon.ask("scan", **both, tags=["short"])) == ["greeting"]
    assert code(daemon.ask("scan", **both, tags=["long"])) == "bad_request"
    assert names(daemon.ask("scan", **both, report="any")) == ["greeting"]
    assert daemon.ask("scan", **both, max_matches=1)["truncated"]
    batch = {"payload": INPUT * 2, "sizes": [len(INPUT), 0, 5, len(INPUT) - 5]}
    assert daemon.ask("scan", **batch)["matches"] == [{**GREETING, "item": 0}]
    counts = daemon.ask("scan", **batch, count=True, name="notes.txt")["counts"]
    assert counts == {"greeting": 1, "named": 4}
    assert code(daemon.ask("scan", INPUT, sizes=[1])) == "bad_request"


def test_a_stream_and_a_pipe_are_judged_at_their_end(daemon):
    client = daemon.connect()
    stream = client.ask("open", name="notes.txt")["stream"]
    for byte in INPUT:
        assert names(client.ask("feed", bytes([byte]), stream=stream)) == []
    assert ends(client.ask("close", stream=stream)) == [("greeting", 12), ("named", 12)]
    reader, writer = os.pipe()
    os.write(writer, INPUT)
    os.close(writer)
    assert client.ask("scan", fd=reader)["matches"] == [GREETING]
    os.close(reader)


def test_a_stream_is_kept_within_the_limit_on_memory(riffled, rules):
    client = riffled(rules={"default": rules}, options={"limits.max_buffered": "1M"}).connect()
    stream = client.ask("open")["stream"]
    codes = [code(client.ask("feed", bytes(100_000), stream=stream)) for _ in range(11)]
    assert codes[0] == "ok" and {"too_large", "overloaded"} & set(codes)


def test_http_clamd_and_icap(daemon):
    web = http.client.HTTPConnection(*endpoint(daemon, "HTTP"), timeout=TIMEOUT_S)
    web.request("POST", "/v1/scan/default?name=123", INPUT)
    assert json.load(web.getresponse())["matches"] == [GREETING]
    web.close()
    with socket.create_connection(endpoint(daemon, "clamd"), TIMEOUT_S) as clamd:
        clamd.sendall(b"zINSTREAM\0" + struct.pack(">I", len(INPUT)) + INPUT + bytes(4))
        assert clamd.recv(100) == b"stream: greeting FOUND\0"
    head = b"HTTP/1.1 200 OK\r\n\r\n"
    request = b"RESPMOD icap://localhost/default ICAP/1.0\r\nHost: localhost\r\n"
    request += b"Encapsulated: res-hdr=0, res-body=%d\r\n\r\n%s" % (len(head), head)
    with socket.create_connection(endpoint(daemon, "ICAP"), TIMEOUT_S) as icap:
        icap.sendall(request + b"%x\r\n%s\r\n0\r\n\r\n" % (len(INPUT), INPUT))
        assert b"Threat=greeting;" in icap.recv(4096)


def test_each_member_of_an_archive_is_an_input_with_its_own_name(daemon):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("docs/notes.txt", bytes(2 << 20) + INPUT)
        archive.writestr("b", INPUT + bytes(99))
    matches = daemon.ask("scan", packed.getvalue(), unpack=True)["matches"]
    found = [(m["path"], m["rule"], len(m["strings"])) for m in matches if "path" in m]
    assert found == [(["docs/notes.txt"], "named", 0), (["b"], "greeting", 2)]


def test_external_variables(riffled, words, tmp_path):
    text = 'rule t { condition: level > 2 and ratio < 1 and site == "12" and owner == "me" }'
    (tmp_path / "t.yar").write_text(text)
    (tmp_path / "riffled.conf").write_text(
        '[set t]\npath = t.yar\ndefine = level=3\ndefine = ratio=0.5\ndefine = site="12"\n'
    )
    daemon = riffled("--config", tmp_path / "riffled.conf", rules={"words": words})
    assert names(daemon.ask("scan", b"", set="t")) == []
    assert names(daemon.ask("scan", b"", set="t", define={"owner": "me"})) == ["t"]
    assert names(daemon.ask("scan", b"", set="t", define={"owner": "me", "ratio": 1.5})) == []
    for wrong in [{"level": "high"}, {"other": 1}, {"a=b": 1}, {"level": []}]:
        assert code(daemon.ask("scan", b"", set="t", define=wrong)) == "bad_request"
    assert code(daemon.ask("scan", b"", set="words", define={"owner": "me"})) == "bad_request"

    flags = [f"--define={pair}" for pair in ["level=3", "ratio=0.5", 'site="12"', "owner=me"]]
    assert command("scan", "-q", "--rules", tmp_path / "t.yar", *flags, "-")[0] == 1
    remote = ["--connect", daemon.address, "--set", "sent"]
    assert command("load", *remote, *flags[:3], tmp_path / "t.yar")[0] == 0
    assert [command("scan", "-q", *remote, *f, "-")[0] for f in [[], flags[3:]]] == [0, 1]


def test_a_folder_has_a_namespace_for_each_file(tmp_path):
    files = {
        "a.yar": 'include "sub/common.inc"\nrule same { condition: common and later }',
        "b.yara": "rule same { condition: true }\nrule later { condition: true }",
        "sub/c.yar": "global rule never { condition: false }\nrule same { condition: true }",
        "sub/common.inc": "private rule common { condition: true }",
        "README.md": "Not rules.",
    }
    (tmp_path / "sub").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    status, out, _ = command("scan", "--json", "--rules", tmp_path, "-")
    found = {(match["namespace"], match["rule"]) for match in map(json.loads, out.splitlines())}
    assert (status, found) == (1, {("a.yar", "same"), ("b.yara", "same"), ("b.yara", "later")})

    (tmp_path / "sub/common.inc").write_text('\ninclude "../a.yar"')
    status, _, err = command("check", tmp_path)
    assert status == 2 and "common.inc:2:9: " in err and "would include itself" in err


def test_lists_keep_their_folder(tmp_path):
    (tmp_path / "a.yar").write_text("rule always { condition: true }")
    (tmp_path / "LICENSE.txt").write_text("Do as you like.")
    assert command("scan", "--rules", tmp_path, "-")[:2] == (1, "-: rule always\n")
    (tmp_path / "words.txt").write_text("hello")
    status, _, err = command("scan", "--rules", tmp_path, "-")
    assert status == 0 and "a.yar" in err
    assert command("scan", "--format", "yara", "--rules", tmp_path, "-")[0] == 1


def test_a_request_cannot_include_a_file(daemon, rules):
    reply = daemon.ask("load", f'include "{rules}"'.encode(), set="other", format="yara")
    assert code(reply) == "invalid_rule" and "cannot include" in reply["error"]["message"]


def test_a_change_to_an_included_file_is_reloaded(riffled, tmp_path):
    (tmp_path / "index.yar").write_text('include "part.inc"')
    (tmp_path / "part.inc").write_text("rule old { condition: true }")
    options = {"daemon.watch": "yes", "daemon.watch_interval": "10ms"}
    daemon = riffled(rules={"default": tmp_path / "index.yar"}, options=options)
    client = daemon.connect()
    stream = client.ask("open")["stream"]
    (tmp_path / "part.inc").write_text("rule new { condition: true }")
    wait_until(lambda: names(daemon.ask("scan", b"")) == ["new"])
    assert names(client.ask("close", stream=stream)) == ["old"]
    (tmp_path / "part.inc").write_text("rule broken {")
    assert code(daemon.ask("reload")) == "invalid_rule"
    assert names(daemon.ask("scan", b"")) == ["new"]


@pytest.mark.parametrize("padding", [0, 200_000])
@pytest.mark.parametrize("local", [True, False])
def test_the_command_prints_a_verdict(daemon, rules, tmp_path, local, padding):
    (tmp_path / "notes.txt").write_bytes(INPUT + bytes(padding))
    scan = ["scan", *(["--rules", rules] if local else ["--connect", daemon.address]), "notes.txt"]
    assert command(*scan, cwd=tmp_path)[:2] == (
        1,
        'notes.txt: rule greeting [friendly, short]: Says "hello"\n'
        "    author: Caf\\xe9\n    sample: 1\n    sample: -2\n"
        "    $a at 0x0: hello\n    $b at 0x6, xor 0x01: v]sme\n"
        "notes.txt: rule named\n",
    )
    line = command(*scan, "--json", cwd=tmp_path)[1].splitlines()[0]
    assert json.loads(line) == {**GREETING, "file": "notes.txt", "end": len(INPUT) + padding}
    for form in [[], ["--json"], ["--findings"], ["--sarif"]]:
        out = command(*scan, "--redact", *form, cwd=tmp_path)[1]
        assert "greeting" in out and "v]sme" not in out


def test_explain_and_bench_name_the_slow_rule(tmp_path):
    (tmp_path / "t.yar").write_text(
        'rule quick { strings: $a = "rare words" condition: $a }\n'
        "rule slow { condition: for any i in (0..filesize) : (uint8(i) == 1) }"
    )
    (tmp_path / "input").write_bytes(bytes(100_000))
    out = command("explain", "t.yar", cwd=tmp_path)[1]
    assert "a loop runs over the whole input" in out and "rule slow" in out.split("Costliest")[1]
    out = command("bench", "--json", "--seconds", 1, "--rules", "t.yar", "input", cwd=tmp_path)[1]
    assert [rule["rule"] for rule in json.loads(out)["costly"]] == ["slow"]


def test_the_python_client(daemon, tmp_path):
    (tmp_path / "notes.txt").write_bytes(INPUT)
    with riffle.Client(daemon.address) as client:
        greeting, named = client.scanner().scan_file(tmp_path / "notes.txt").matches
        assert (named.rule, greeting.tags, greeting.meta) == (
            "named",
            ("friendly", "short"),
            GREETING["meta"],
        )
        text = r'rule t { strings: $a = "\\\x00\xff" condition: $a and on }'
        client.load("py", text, "yara", define={"on": False})
        assert client.scan(b"\\\0\xff", "py").clean
        (match,) = client.scanner("py", define={"on": True}).scan(b"\\\0\xff").matches
        assert match.strings[0].data == b"\\\0\xff"


def test_the_shared_collections_load_whole():
    collections = sorted((ROOT.parent / "shared/data/yara").glob("*/"))
    if not collections:
        pytest.skip("../shared/data is absent")
    for folder in collections:
        status, out, _ = command("check", "--json", folder)
        summary = json.loads(out)
        assert status == 0 and summary["rules"] > 1000 and not summary["skipped"]
